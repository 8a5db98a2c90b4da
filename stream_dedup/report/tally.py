"""Sums up any number of alerts, and cuts their lists to what a page can hold."""

from bisect import bisect_right
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

from stream_dedup.records import Alert, DuplicateAlert, MirrorAlert, PassageAlert
from stream_dedup.report.charts import Bars, epoch_seconds, similarity_bars, time_bars
from stream_dedup.report.pairs import Pairs, SitePair

# What a browser still opens and filters without a pause.
MOST_MIRRORS = 500
MOST_GROUPS = 2_000
MOST_COPIES = 20_000
MOST_PROBLEMS = 20
MOST_EXAMPLES = 20
# Two sites with no verdict are listed from so many copied pages on.
LEAST_PAGES = 3
_YEAR = 366 * 86_400

# A page that only quotes a little of another is not counted against its site.
_FIND_COPIED_PAGES = """
    CREATE TABLE copied AS
        SELECT scope, site, original_site, id, url, time, original, original_url, similarity,
            NULL AS words
        FROM copies WHERE site != original_site AND NOT kept
    UNION ALL
        SELECT scope, site, original_site, id, url, time, original, original_url,
            max(share, original_share), words
        FROM passages WHERE site != original_site AND max(share, original_share) >= 0.5;
    CREATE INDEX copied_by_sites ON copied (scope, site, original_site, id);
"""


class Copy(NamedTuple):
    """A document as its latest alert describes it, and how like its group's original it is."""

    id: str
    url: str | None
    time: float | None
    similarity: float | None
    identical: bool
    kept: bool


class Passage(NamedTuple):
    """A document that shares a passage with its group's source, and what part of each is shared."""

    id: str
    url: str | None
    time: float | None
    words: int
    share: float
    original_share: float


class CopiedPage(NamedTuple):
    """With `words`, the two share a passage, and `similarity` is the larger of their shares."""

    url: str
    original: str
    time: float | None
    similarity: float | None
    words: int | None = None


_Row = TypeVar("_Row", Copy, Passage)


@dataclass
class Group(Generic[_Row]):
    """An original, the number of its copies, and the first of them."""

    scope: str
    original: str
    url: str | None
    size: int
    copies: list[_Row]


@dataclass
class Copier:
    """A site with `pages` copied from another. Of its `size` pairs of pages, some are `listed`."""

    scope: str
    site: str
    mirror_of: str
    verdict: MirrorAlert | None
    pages: int
    size: int
    listed: list[CopiedPage]


@dataclass
class Summary:
    """Counts and charts cover every alert; the lists are cut to what a page can hold."""

    alert_count: int
    copy_count: int
    identical_count: int
    group_count: int
    passage_count: int
    source_count: int
    mirror_count: int
    copier_count: int
    problem_count: int
    groups: list[Group[Copy]]
    sources: list[Group[Passage]]
    mirrors: list[Copier]
    # Those with no verdict among these alerts.
    copiers: list[Copier]
    problems: list[str]
    similarities: Bars | None
    timeline: Bars | None


class Tally:
    """A document or a pair of sites counts once, by its latest alert, so repeats do no harm."""

    def __init__(self, watched: Collection[str] = (), site: str | None = None) -> None:
        """Pages of `watched` sites are originals. Given a `site`, only the copies on it count."""
        self.alert_count = 0
        self.problem_count = 0
        self._site = site
        self._problems: list[str] = []
        self._mirrors: dict[SitePair, MirrorAlert] = {}
        self._pairs = Pairs(watched)
        self._query = self._pairs.database.execute

    def add(self, alert: Alert, published: float | None = None) -> None:
        """`published` places a document with no time of its own on the timeline."""
        self.alert_count += 1
        if isinstance(alert, DuplicateAlert | PassageAlert):
            time = epoch_seconds(alert.timestamp)
            self._pairs.add(alert, published if time is None else time)
        elif isinstance(alert, MirrorAlert):
            self._mirrors[getattr(alert, "scope", "") or "", alert.site, alert.mirror_of] = alert

    def add_problem(self, problem: str) -> None:
        """Count a record that was no alert."""
        self.problem_count += 1
        if len(self._problems) < MOST_PROBLEMS:
            self._problems.append(problem)

    def summarize(self) -> Summary:
        """Call once, after the last alert."""
        self._pairs.conclude(self._mirrors, self._site)
        copy_count, identical_count = self._query(
            "SELECT count(*), total(has_twin) FROM copies"
        ).fetchone()
        copiers = self._copiers()
        mirrors = [each for each in copiers if each.verdict]
        others = [each for each in copiers if not each.verdict]
        self._list_pages(mirrors[:MOST_MIRRORS] + others[:MOST_MIRRORS])
        return Summary(
            alert_count=self.alert_count,
            copy_count=copy_count,
            identical_count=int(identical_count),
            group_count=self._count("(SELECT DISTINCT scope, original FROM copies)"),
            passage_count=self._count("passages"),
            source_count=self._count("(SELECT DISTINCT scope, original FROM passages)"),
            mirror_count=len(mirrors),
            copier_count=len(others),
            problem_count=self.problem_count,
            groups=self._largest_groups("copies", Copy, Copy._fields, "arrival"),
            sources=self._largest_groups(
                "passages", Passage, Passage._fields, "words DESC, arrival"
            ),
            mirrors=mirrors[:MOST_MIRRORS],
            copiers=others[:MOST_MIRRORS],
            problems=self._problems,
            similarities=self._similarities() if copy_count else None,
            timeline=self._timeline(),
        )

    def close(self) -> None:
        """Remove the temporary file."""
        self._pairs.database.close()

    def _count(self, rows: str) -> int:
        return int(self._query(f"SELECT count(*) FROM {rows}").fetchone()[0])

    def _largest_groups(
        self, table: str, make: Callable[..., _Row], columns: Sequence[str], order: str
    ) -> list[Group[_Row]]:
        largest = self._query(
            f"SELECT scope, original, count(*) AS size FROM {table} GROUP BY scope, original "
            "ORDER BY size DESC, min(arrival) LIMIT ?",
            [MOST_GROUPS],
        ).fetchall()
        per_group = fair_limit([size for *_, size in largest], MOST_COPIES)
        groups = []
        for scope, original, size in largest:
            rows = self._query(
                f"SELECT original_url, {', '.join(columns)} FROM {table} "
                f"WHERE scope = ? AND original = ? ORDER BY {order} LIMIT ?",
                [scope, original, per_group],
            ).fetchall()
            url = next((row[0] for row in rows if row[0]), None)
            groups.append(Group(scope, original, url, size, [make(*row[1:]) for row in rows]))
        return groups

    def _copiers(self) -> list[Copier]:
        """The most pages first. A verdict counts those so far, and page alerts add the rest."""
        self._pairs.database.executescript(_FIND_COPIED_PAGES)
        found = {
            pair: Copier(*pair, verdict, verdict.pages, 0, [])
            for pair, verdict in self._mirrors.items()
            if self._site in (None, verdict.site)
        }
        for scope, site, original, pages, size in self._query(
            "SELECT scope, site, original_site, count(DISTINCT id), count(*) FROM copied "
            "GROUP BY scope, site, original_site"
        ):
            if copier := found.get(pair := (scope, site, original)):
                copier.pages, copier.size = max(copier.pages, pages), size
            elif pages >= LEAST_PAGES:
                found[pair] = Copier(*pair, None, pages, size, [])
        return sorted(found.values(), key=lambda copier: -copier.pages)

    def _list_pages(self, copiers: Sequence[Copier]) -> None:
        limit = fair_limit([copier.size for copier in copiers], MOST_COPIES)
        for copier in copiers:
            rows = self._query(
                "SELECT coalesce(url, id), coalesce(original_url, original), time, similarity, "
                "words FROM copied WHERE scope = ? AND site = ? AND original_site = ? "
                "ORDER BY id LIMIT ?",
                [copier.scope, copier.site, copier.mirror_of, limit],
            )
            copier.listed = [CopiedPage(*row) for row in rows]
            if (verdict := copier.verdict) and copier.size < verdict.pages:
                known, time = {page.url for page in copier.listed}, epoch_seconds(verdict.timestamp)
                examples = [each for each in verdict.examples if each.url not in known]
                for each in examples[:MOST_EXAMPLES]:
                    copier.listed.append(CopiedPage(each.url, each.original, time, each.similarity))
                    copier.size += 1

    def _similarities(self) -> Bars:
        # 0.29 * 100 falls just short of 29.
        counts = self._query(
            "SELECT CAST(best * 100 + 1e-9 AS INTEGER), count(*) FROM copies GROUP BY 1"
        )
        return similarity_bars(dict(counts))

    def _timeline(self) -> Bars | None:
        query = self._query
        query("CREATE INDEX by_time ON copies (time)")
        (timed,) = query("SELECT count(time) FROM copies").fetchone()
        if not timed:
            return None
        early, late = (
            query(
                "SELECT time FROM copies WHERE time NOT NULL ORDER BY time LIMIT 1 OFFSET ?", [rank]
            ).fetchone()[0]
            for rank in (timed // 20, timed - 1 - timed // 20)
        )
        # A stray 1970 or 9999 must not squeeze everything else into one bar.
        margin = max(_YEAR, 3 * (late - early))
        usual = "FROM copies WHERE time BETWEEN ? AND ?"
        bounds = [early - margin, late + margin]
        first, last = query(f"SELECT min(time), max(time) {usual}", bounds).fetchone()
        return time_bars((time for (time,) in query(f"SELECT time {usual}", bounds)), first, last)


def fair_limit(sizes: Sequence[int], room: int) -> int:
    """The most that each list may hold: small ones stay whole, and large ones share the rest."""
    return bisect_right(
        range(1, room + 1), room, key=lambda limit: sum(min(size, limit) for size in sizes)
    )
