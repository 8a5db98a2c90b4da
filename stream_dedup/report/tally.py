"""Sums up any number of alerts. They wait in a temporary SQLite file, so memory stays flat."""

import sqlite3
from bisect import bisect_right
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import NamedTuple

from stream_dedup.records import Alert, MirrorAlert, PassageAlert
from stream_dedup.report.charts import Bars, similarity_bars, time_bars

# What a browser still opens and filters without a pause.
MOST_MIRRORS = 500
MOST_GROUPS = 2_000
MOST_COPIES = 20_000
MOST_PROBLEMS = 20
_ROWS_PER_INSERT = 5_000
_YEAR = 366 * 86_400

# With max(), SQLite takes a group's other columns from the row that holds the maximum.
_KEEP_LATEST = """
    CREATE TABLE copies AS SELECT max(rowid) AS arrival, * FROM alerts GROUP BY id;
    DROP TABLE alerts;
    CREATE INDEX by_original ON copies (original, arrival);
"""


class Copy(NamedTuple):
    """A document as its latest alert describes it, and how like its group's original it is."""

    id: str
    url: str | None
    time: float | None
    similarity: float | None
    identical: bool
    kept: bool


@dataclass
class Group:
    """An original, the number of its copies, and the first of them."""

    original: str
    url: str | None
    size: int
    copies: list[Copy]


@dataclass
class Summary:
    """Counts and charts cover every alert; the lists are cut to what a page can hold."""

    alert_count: int
    copy_count: int
    identical_count: int
    group_count: int
    mirror_count: int
    problem_count: int
    groups: list[Group]
    mirrors: list[MirrorAlert]
    problems: list[str]
    similarities: Bars | None
    timeline: Bars | None


class Tally:
    """A document or a pair of sites counts once, by its latest alert, so repeats do no harm."""

    def __init__(self) -> None:
        self.alert_count = 0
        self.problem_count = 0
        self._problems: list[str] = []
        self._mirrors: dict[tuple[str, str], MirrorAlert] = {}
        self._rows: list[tuple[object, ...]] = []
        self._database = sqlite3.connect("")
        self._database.executescript(
            "PRAGMA journal_mode = OFF; PRAGMA cache_size = -32000; CREATE TABLE alerts "
            "(original, original_url, id, url, time, similarity, identical, kept, best, has_twin)"
        )

    def add(self, alert: Alert, published: float | None = None) -> None:
        """`published` places a document with no time of its own on the timeline."""
        self.alert_count += 1
        if isinstance(alert, MirrorAlert):
            self._mirrors[alert.site, alert.mirror_of] = alert
            return
        assert not isinstance(alert, PassageAlert)  # `read_entry` gives none
        kept = alert.duplicate_of is None
        original = alert.matches[0].id if kept else alert.duplicate_of
        # --max-matches can cut the original from the list, and its similarity with it.
        match = next((match for match in alert.matches if match.id == original), None)
        time = epoch_seconds(alert.timestamp)
        self._rows.append(
            (
                original,
                match and match.url,
                alert.id,
                alert.url,
                published if time is None else time,
                match and match.similarity,
                bool(match and match.identical),
                kept,
                alert.matches[0].similarity,
                any(match.identical for match in alert.matches),
            )
        )
        if len(self._rows) >= _ROWS_PER_INSERT:
            self._flush()

    def add_problem(self, problem: str) -> None:
        """Count a record that was no alert."""
        self.problem_count += 1
        if len(self._problems) < MOST_PROBLEMS:
            self._problems.append(problem)

    def summarize(self) -> Summary:
        """Call once, after the last alert."""
        self._flush()
        self._database.executescript(_KEEP_LATEST)
        copy_count, identical_count, group_count = self._database.execute(
            "SELECT count(*), total(has_twin), count(DISTINCT original) FROM copies"
        ).fetchone()
        mirrors = sorted(self._mirrors.values(), key=lambda mirror: -mirror.pages)
        return Summary(
            alert_count=self.alert_count,
            copy_count=copy_count,
            identical_count=int(identical_count),
            group_count=group_count,
            mirror_count=len(mirrors),
            problem_count=self.problem_count,
            groups=self._largest_groups(),
            mirrors=mirrors[:MOST_MIRRORS],
            problems=self._problems,
            similarities=self._similarities() if copy_count else None,
            timeline=self._timeline(),
        )

    def close(self) -> None:
        """Remove the temporary file."""
        self._database.close()

    def _flush(self) -> None:
        self._database.executemany("INSERT INTO alerts VALUES (?,?,?,?,?,?,?,?,?,?)", self._rows)
        self._rows.clear()

    def _largest_groups(self) -> list[Group]:
        sizes = self._database.execute(
            "SELECT original, count(*) AS size FROM copies GROUP BY original "
            "ORDER BY size DESC, min(arrival) LIMIT ?",
            [MOST_GROUPS],
        ).fetchall()
        # Small groups are listed whole, and the large ones share what room is left.
        per_group = bisect_right(
            range(1, MOST_COPIES + 1),
            MOST_COPIES,
            key=lambda limit: sum(min(size, limit) for _, size in sizes),
        )
        groups = []
        for original, size in sizes:
            rows = self._database.execute(
                "SELECT original_url, id, url, time, similarity, identical, kept FROM copies "
                "WHERE original = ? ORDER BY arrival LIMIT ?",
                [original, per_group],
            ).fetchall()
            url = next((row[0] for row in rows if row[0]), None)
            groups.append(Group(original, url, size, [Copy(*row[1:]) for row in rows]))
        return groups

    def _similarities(self) -> Bars:
        # 0.29 * 100 falls just short of 29.
        counts = self._database.execute(
            "SELECT CAST(best * 100 + 1e-9 AS INTEGER), count(*) FROM copies GROUP BY 1"
        )
        return similarity_bars(dict(counts))

    def _timeline(self) -> Bars | None:
        query = self._database.execute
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


def epoch_seconds(timestamp: str | None) -> float | None:
    """An alert's time, or None where it has none that can be read."""
    if timestamp is None:
        return None
    try:
        moment = datetime.fromisoformat(timestamp)
    except ValueError:
        return None
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
