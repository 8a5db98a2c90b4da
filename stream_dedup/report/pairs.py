"""The pairs of documents that alerts name, in a temporary SQLite file, so that memory stays flat.

An alert is raised on the document that came later. That is the original if it is watched, or was
crawled again, so `conclude` turns such pairs round.
"""

import sqlite3
from collections.abc import Collection
from functools import lru_cache

from stream_dedup.formats.pages.urls import site_of_page
from stream_dedup.records import DuplicateAlert, Match, PassageAlert, PassageMatch

# A scope ("" for none), a site, and the site that it copies.
SitePair = tuple[str, str, str]

_ROWS_PER_INSERT = 5_000
# Of the starts of URLs that are cached, so that the cache stays small whatever the ids are.
_LONGEST_START = 300
_PAIR = "arrival, scope, time, id, url, site, original, original_url, original_site"
_TABLES = {
    # `best` is the similarity of the best match, and `has_twin` whether any match is identical.
    "alerts": f"{_PAIR}, similarity, identical, kept, best, has_twin",
    # Each match on another site of a document that may be an original, as if it were the copy.
    "claims": f"{_PAIR}, similarity, identical",
    # Each match of each passage alert.
    "quotes": f"{_PAIR}, words, share, original_share",
}

# Each document keeps its latest alert. A claim is upheld if its alert was raised on the original,
# and then takes that alert's place.
# With min() or max(), SQLite takes a group's other columns from the row that holds that value.
_CONCLUDE_COPIES = f"""
    CREATE TABLE copies AS SELECT max(arrival) AS latest, * FROM alerts GROUP BY scope, id;
    DROP TABLE alerts;
    CREATE UNIQUE INDEX copies_by_id ON copies (scope, id);
    CREATE TABLE upheld AS
        SELECT claims.* FROM claims
        JOIN copies AS claimant ON claimant.arrival = claims.arrival
        LEFT JOIN copies AS own ON own.scope = claims.scope AND own.id = claims.id
        WHERE coalesce(
            is_copier(claims.scope, claims.site, claims.original_site),
            -- A document that resembles a copy of some third site's is the end of a drift.
            own.id IS NULL OR (NOT own.kept AND own.original_site = claims.original_site)
        );
    DELETE FROM copies WHERE arrival IN (SELECT arrival FROM upheld);
    INSERT OR IGNORE INTO copies
        SELECT arrival, {_PAIR}, max(similarity), identical, 0, similarity, identical FROM upheld
        GROUP BY scope, id;
    CREATE INDEX copies_by_original ON copies (scope, original, arrival);
"""

_TURN_ROUND = """
    UPDATE quotes
    SET (id, url, site, share, original, original_url, original_site, original_share)
      = (original, original_url, original_site, original_share, id, url, site, share)
"""
# The source of a passage is that of the pair's first alert, unless the two sites say otherwise.
_CONCLUDE_PASSAGES = f"""
    CREATE TABLE firsts AS SELECT min(arrival), scope, id, original FROM quotes
        GROUP BY scope, min(id, original), max(id, original);
    {_TURN_ROUND} WHERE (scope, original, id) IN (SELECT scope, id, original FROM firsts);
    CREATE INDEX upheld_by_sites ON upheld (scope, site, original_site);
    {_TURN_ROUND} WHERE site != original_site AND coalesce(
        is_copier(scope, original_site, site),
        EXISTS (
            SELECT 1 FROM upheld WHERE (scope, site, original_site)
                = (quotes.scope, quotes.original_site, quotes.site)
        )
    );
    CREATE TABLE passages AS
        SELECT max(arrival) AS latest, * FROM quotes GROUP BY scope, id, original;
    DROP TABLE quotes;
    CREATE INDEX passages_by_original ON passages (scope, original, words DESC, arrival);
"""


class Pairs:
    """Collects pairs. After `conclude`, `database` has the tables `copies` and `passages`.

    `copies` has a row for each document, and `passages` one for each pair, by its latest alert.
    """

    def __init__(self, watched: Collection[str]) -> None:
        self._watched = watched
        self._arrival = 0
        self._rows: dict[str, list[tuple[object, ...]]] = {table: [] for table in _TABLES}
        self.database = sqlite3.connect("")
        self.database.executescript("PRAGMA journal_mode = OFF; PRAGMA cache_size = -32000")
        for table, columns in _TABLES.items():
            self.database.execute(f"CREATE TABLE {table} ({columns})")

    def add(self, alert: DuplicateAlert | PassageAlert, time: float | None) -> None:
        """Keep the pairs of one alert, which was raised at `time`."""
        self._arrival += 1
        when, document = (self._arrival, alert.scope or "", time), _named(alert)
        if isinstance(alert, DuplicateAlert):
            self._add_duplicate(alert, when, document)
        else:
            self._rows["quotes"] += (
                (*when, *document, *_named(match), match.words, match.share, match.share_of_match)
                for match in alert.matches
            )
        if self._arrival % _ROWS_PER_INSERT == 0:
            self._flush()

    def conclude(self, verdicts: Collection[SitePair], site: str | None) -> None:
        """Call once, after the last alert. Given a `site`, only the copies on it are kept."""

        def is_copier(scope: str, one: str, other: str) -> bool | None:
            """Whether the one site copies the other, or the other way round, if that is known."""
            if one in self._watched or other in self._watched:
                return one not in self._watched
            if (scope, one, other) in verdicts:
                return True
            return False if (scope, other, one) in verdicts else None

        self._flush()
        self.database.create_function("is_copier", 3, is_copier, deterministic=True)
        self.database.executescript(_CONCLUDE_COPIES + _CONCLUDE_PASSAGES)
        for table in ("copies", "passages") if site else ():
            self.database.execute(f"DELETE FROM {table} WHERE site IS NOT ?", [site])

    def _add_duplicate(
        self, alert: DuplicateAlert, when: tuple[object, ...], document: tuple[str | None, ...]
    ) -> None:
        kept, best, site = alert.duplicate_of is None, alert.matches[0], document[-1]
        original = best.id if alert.duplicate_of is None else alert.duplicate_of
        # --max-matches can cut the original from the list, and its similarity with it.
        match = best if best.id == original else _match_with(original, alert.matches)
        self._rows["alerts"].append(
            (
                *when,
                *document,
                *(_named(match) if match else (original, None, _site(original))),
                match and match.similarity,
                # sqlite3 binds an int several times faster than a bool.
                int(match is not None and match.identical),
                int(kept),
                best.similarity,
                int(any(match.identical for match in alert.matches)),
            )
        )
        if site and (kept or site in self._watched):
            self._rows["claims"] += (
                (*when, *other, *document, match.similarity, match.identical)
                for match in alert.matches
                if (other := _named(match))[-1] not in (None, site)
            )

    def _flush(self) -> None:
        for table, rows in self._rows.items():
            if rows:
                places = ",".join("?" * len(rows[0]))
                self.database.executemany(f"INSERT INTO {table} VALUES ({places})", rows)
                rows.clear()


def _named(
    document: DuplicateAlert | PassageAlert | Match | PassageMatch,
) -> tuple[str, str | None, str | None]:
    """Its id, URL and site."""
    return document.id, document.url, _site(document.url or document.id)


def _match_with(id: str, matches: list[Match]) -> Match | None:
    return next((match for match in matches if match.id == id), None)


def _site(name: str) -> str | None:
    """As `site_of_page`, but it parses each `https://host/` once, and most ids never."""
    if ":" not in name:
        return None
    start = name[: name.find("/", len("https://"), _LONGEST_START) + 1]
    return _site_of_start(start) or site_of_page(name)


_site_of_start = lru_cache(maxsize=65_536)(site_of_page)
