"""Sums up any number of alerts, and cuts their lists to what a page can hold."""

from collections.abc import Collection, Iterator, Sequence

from stream_dedup.mirrors.monitor.results import SiteStatus
from stream_dedup.records import Alert, AnswerAlert, MirrorAlert, SiteAlert
from stream_dedup.report.capacity import (
    MOST_COPIES,
    MOST_GROUPS,
    MOST_MIRRORS,
    MOST_PROBLEMS,
    fair_limit,
)
from stream_dedup.report.charts import Bars, similarity_bars, time_bars
from stream_dedup.report.pairs import Pairs, SitePair
from stream_dedup.report.site_alerts import Histories
from stream_dedup.report.summary import CopiedPage, Copier, Copy, Group, Member, Passage, Summary
from stream_dedup.report.times import epoch_seconds, format_iso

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
_EVERY_PAIR = """
        SELECT iif(kept, 'kept', 'duplicate') AS kind, time, scope, id, url, site, original,
            original_url, original_site, similarity, NULL AS words, NULL AS share,
            NULL AS share_of_original
        FROM copies
    UNION ALL
        SELECT 'passage', time, scope, id, url, site, original, original_url, original_site, NULL,
            words, share, original_share
        FROM passages
"""


class Tally:
    """Alerts in, a `Summary` out. A document or a pair of sites counts once, by its last alert."""

    def __init__(self, watched: Collection[str] = (), site: str | None = None) -> None:
        """Pages of `watched` sites are originals. Given a `site`, only the copies on it count."""
        self.alert_count = self.answer_count = self.problem_count = 0
        self.problems: list[str] = []
        self._site = site
        self._mirrors: dict[SitePair, MirrorAlert] = {}
        self._histories = Histories()
        self._pairs = Pairs(watched)
        self._query = self._pairs.database.execute

    def add(self, alert: Alert, published: float | None = None) -> None:
        """Take an alert. If it has no time, that at which it was `published` stands in."""
        if isinstance(alert, AnswerAlert):
            self.answer_count += 1
            return
        self.alert_count += 1
        if isinstance(alert, MirrorAlert):
            self._mirrors[alert.scope or "", alert.site, alert.mirror_of] = alert
        elif isinstance(alert, SiteAlert):
            self._histories.add(alert, published)
        else:
            self._pairs.add(alert, epoch_seconds(alert.timestamp, published))

    def add_problem(self, problem: str) -> None:
        """Count a record that was no alert."""
        self.problem_count += 1
        if len(self.problems) < MOST_PROBLEMS:
            self.problems.append(problem)

    def summarize(self) -> Summary:
        """What the page shows of the alerts. Call it once, after the last."""
        statuses = self._histories.statuses()
        self._pairs.conclude(self._mirrors.keys() | statuses.keys(), self._site)
        copy_count, identical_count = self._query(
            "SELECT count(*), total(has_twin) FROM copies"
        ).fetchone()
        copiers = self._copiers(statuses)
        mirrors = [each for each in copiers if each.verdict or each.status]
        others = [each for each in copiers if not (each.verdict or each.status)]
        self._list_pages(mirrors[:MOST_MIRRORS] + others[:MOST_MIRRORS])
        return Summary(
            alert_count=self.alert_count,
            answer_count=self.answer_count,
            copy_count=copy_count,
            identical_count=int(identical_count),
            group_count=self._count("(SELECT DISTINCT scope, original FROM copies)"),
            passage_count=self._count("passages"),
            source_count=self._count("(SELECT DISTINCT scope, original FROM passages)"),
            mirror_count=len(mirrors),
            copier_count=len(others),
            problem_count=self.problem_count,
            groups=self._largest_groups("copies", Copy, "arrival"),
            sources=self._largest_groups("passages", Passage, "words DESC, arrival"),
            mirrors=mirrors[:MOST_MIRRORS],
            copiers=others[:MOST_MIRRORS],
            statuses=[each for each in statuses.values() if self._site in (None, each.site)],
            problems=self.problems,
            similarities=self._similarities() if copy_count else None,
            timeline=self._timeline(),
        )

    def rows(self) -> Iterator[Sequence[object]]:
        """After `summarize`: a header, then every pair of documents, listed or not."""
        rows = self._query(_EVERY_PAIR)
        yield [name for name, *_ in rows.description]
        for kind, time, *rest in rows:
            yield kind, format_iso(time), *rest

    def close(self) -> None:
        """Remove the temporary file."""
        self._pairs.database.close()

    def _count(self, rows: str) -> int:
        return int(self._query(f"SELECT count(*) FROM {rows}").fetchone()[0])

    def _largest_groups(self, table: str, member: type[Member], order: str) -> list[Group[Member]]:
        """The originals with the most rows in a table, each with its first rows in that `order`."""
        largest = self._query(
            f"SELECT scope, original, count(*) AS size FROM {table} GROUP BY scope, original "
            "ORDER BY size DESC, min(arrival) LIMIT ?",
            [MOST_GROUPS],
        ).fetchall()
        per_group = fair_limit([size for *_, size in largest], MOST_COPIES)
        groups = []
        for scope, original, size in largest:
            rows = self._query(
                f"SELECT original_url, {', '.join(member._fields)} FROM {table} "
                f"WHERE scope = ? AND original = ? ORDER BY {order} LIMIT ?",
                [scope, original, per_group],
            ).fetchall()
            url = next((row[0] for row in rows if row[0]), None)
            groups.append(Group(scope, original, url, size, [member(*row[1:]) for row in rows]))
        return groups

    def _copiers(self, statuses: dict[SitePair, SiteStatus]) -> list[Copier]:
        """The copying sites, by most pages. Page alerts add those that came after a verdict."""
        self._pairs.database.executescript(_FIND_COPIED_PAGES)
        found = {
            pair: Copier(*pair, verdict, pages=verdict.pages)
            for pair, verdict in self._mirrors.items()
            if self._site in (None, verdict.site)
        }
        for scope, site, original, pages, size in self._query(
            "SELECT scope, site, original_site, count(DISTINCT id), count(*) FROM copied "
            "GROUP BY scope, site, original_site"
        ):
            if copier := found.get(pair := (scope, site, original)):
                copier.pages, copier.size = max(copier.pages, pages), size
            elif pages >= LEAST_PAGES or pair in statuses:
                found[pair] = Copier(*pair, pages=pages, size=size)
        for pair in found.keys() & statuses.keys():
            found[pair].status = statuses[pair].status
        return sorted(found.values(), key=lambda copier: -copier.pages)

    def _list_pages(self, copiers: Sequence[Copier]) -> None:
        """Fill in each one's `listed`, from page alerts and failing those from its verdict."""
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
