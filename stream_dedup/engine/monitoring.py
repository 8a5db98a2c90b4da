"""Under `monitor`, a page's finding becomes alerts only as far as it is news."""

from collections.abc import Iterator

from msgspec.structs import replace

from stream_dedup.engine import findings
from stream_dedup.engine.findings import Finding
from stream_dedup.mirrors.monitor.monitor import News
from stream_dedup.records import Match, PassageMatch


def to_report(finding: Finding, news: News) -> Iterator[Finding]:
    """The findings to raise alerts for. A watched page's becomes one on each of its copies."""
    matches = [match for match in finding.matches if match.id in news.report]
    passages = [match for match in finding.passages if match.id in news.report]
    if not news.is_watched:
        yield _with(finding, matches, passages)
        return
    id, url = finding.id, finding.url
    for copy in matches:
        original = Match(id, url, copy.similarity, copy.identical, copy.estimated)
        yield _with(replace(finding, id=copy.id, url=copy.url), [original], [])
    for part in passages:
        quoted = PassageMatch(id, url, part.words, part.share_of_match, part.share)
        yield _with(replace(finding, id=part.id, url=part.url), [], [quoted])


def _with(finding: Finding, matches: list[Match], passages: list[PassageMatch]) -> Finding:
    """All of these are watched pages, so the best is the original."""
    return replace(
        finding,
        kind=findings.ALERTED if matches else findings.WRITTEN,
        detail=0,
        matches=matches,
        alerts_passages=bool(passages),
        passages=passages,
    )
