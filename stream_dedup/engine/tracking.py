"""Findings to each scope's mirror tracker and monitor, and their alerts to a batch's result."""

import math
from collections.abc import Mapping, Sequence
from typing import TypeVar

import xxhash
from msgspec.structs import replace

from stream_dedup.engine import findings, tables, validation
from stream_dedup.engine.alerting import Alerter, iso_time
from stream_dedup.engine.columns import Columns
from stream_dedup.engine.findings import Finding
from stream_dedup.engine.monitoring import to_report
from stream_dedup.engine.slices import Events
from stream_dedup.engine.tables import Entries, ScopedTable
from stream_dedup.engine.watching import watched_sites
from stream_dedup.formats.pages.urls import site_of_page
from stream_dedup.index.entry import DELETED, OPEN, QUERIED
from stream_dedup.mirrors.monitor.facts import PageFacts, facts_of
from stream_dedup.mirrors.monitor.judging import Moment
from stream_dedup.mirrors.monitor.monitor import Arrival, Monitor
from stream_dedup.mirrors.monitor.overview import read_overview
from stream_dedup.mirrors.monitor.results import Overview
from stream_dedup.mirrors.tracker import MirrorTracker
from stream_dedup.records import BatchResult, Match, MirrorAlert, SiteAlert
from stream_dedup.settings import Settings, units_per_word
from stream_dedup.sketch.compiled import Array

_OnSite = TypeVar("_OnSite", MirrorAlert, SiteAlert)
_UNINDEXED = (findings.WITHDRAWN, findings.EXPIRED)
_SENT_AGAIN = (validation.RESEND, validation.REPEAT)


class Tracking:
    """It must hear of every shard's findings, in the order of their events."""

    def __init__(
        self, settings: Settings, alerter: Alerter, stored: Mapping[str, Entries] | None = None
    ) -> None:
        """`stored` has the entries of an earlier one's `tables`."""
        self.watched, self._alerter = watched_sites(settings), alerter
        self._units_per_word, self._passages = units_per_word(settings.shingle), settings.passages
        features = {tables.MIRRORS: settings.mirrors, tables.MONITOR: settings.monitor}
        # Its state, by the name of each feature that is on.
        self.tables = {name: ScopedTable() for name, is_on in features.items() if is_on}
        self._trackers: dict[str | None, MirrorTracker] = {}
        self._monitors: dict[str | None, Monitor] = {}
        self._overview: tuple[int, Overview] | None = None
        parts = {name: tables.by_scope((stored or {}).get(name, {})) for name in self.tables}
        scopes = dict.fromkeys(scope for part in parts.values() for scope in (None, *part))
        for scope in scopes:
            self._open(scope, {name: part.get(scope, {}) for name, part in parts.items()})

    def _open(self, scope: str | None, stored: Mapping[str, Entries]) -> MirrorTracker:
        entries = stored.get(tables.MIRRORS, {})
        tracker = MirrorTracker.restore(self.watched, entries, passages=self._passages)
        self._trackers[scope] = tracker
        self.tables[tables.MIRRORS].add(scope, tracker)
        if tables.MONITOR in self.tables:
            monitor = Monitor(self.watched, tracker, stored.get(tables.MONITOR, {}))
            self._monitors[scope] = monitor
            self.tables[tables.MONITOR].add(scope, monitor.ledger)
        return tracker

    def facts_of(self, events: Events) -> dict[int, PageFacts]:
        """What `follow` needs to know of these, by position. Columns tell nothing."""
        if not self._monitors or isinstance(events, Columns):
            return {}
        return facts_of(events, self.watched)

    def overview(self) -> Overview:
        """The monitor's, with no pages. It is the same object until it may have changed."""
        revision = sum(monitor.revision for monitor in self._monitors.values())
        if not self._overview or self._overview[0] != revision:
            summaries = {scope: each.ledger.summary() for scope, each in self._monitors.items()}
            self._overview = revision, read_overview(summaries, pages=False)
        return self._overview[1]

    def follow(
        self, finding: Finding, events: Array, facts: PageFacts | None, result: BatchResult
    ) -> None:
        """Add the alerts that a finding gives. `events` is the batch's, and `facts` its event's."""
        if not self.tables or finding.flags & QUERIED:
            return
        tracker = self._trackers.get(finding.scope) or self._open(finding.scope, {})
        if finding.kind in _UNINDEXED:
            tracker.forget(finding.id)
        if monitor := self._monitors.get(finding.scope):
            self._tell_monitor(monitor, finding, events, facts or PageFacts(), result)
        elif finding.kind in findings.CONCLUDED:
            result.alerts += self._observe(finding, finding.matches)

    def _observe(self, finding: Finding, matches: Sequence[Match]) -> list[MirrorAlert]:
        timestamp, size = iso_time(finding.timestamp), finding.units // self._units_per_word
        tracker = self._trackers[finding.scope]
        alerts = tracker.observe(
            finding.id, finding.url, timestamp, size, matches, finding.passages
        )
        return _in_scope(alerts, finding.scope)

    def _tell_monitor(
        self,
        monitor: Monitor,
        finding: Finding,
        events: Array,
        facts: PageFacts,
        result: BatchResult,
    ) -> None:
        event = events[finding.position]
        time = float(event["received"]) if math.isnan(finding.timestamp) else finding.timestamp
        if finding.kind == findings.WITHDRAWN and finding.flags & DELETED:
            monitor.delete(finding.id)
        elif finding.kind in _UNINDEXED:
            monitor.unindex(finding.id)
        elif finding.kind == findings.CRAWLED:
            if site := site_of_page(finding.url or ""):
                alerts = monitor.end_crawl(site, Moment(iso_time(finding.timestamp), time))
                result.alerts += _in_scope(alerts, finding.scope)
        elif finding.kind in findings.CONCLUDED or _is_page_sent_again(finding, event["outcome"]):
            arrival = Arrival(
                *(finding.id, finding.url, finding.order, time),
                *(finding.units // self._units_per_word, finding.fingerprint, facts),
                [match.id for match in finding.matches],
                [match.id for match in finding.passages],
            )
            news = monitor.observe(arrival)
            for each in to_report(finding, news):
                result.alerts += self._alerter.page_alerts(each)
            if news.is_for_tracker:
                verdicts = self._observe(finding, [*finding.matches, *news.former_matches])
                result.alerts += (each for each in verdicts if each.site not in self.watched)


def _is_page_sent_again(finding: Finding, outcome: int) -> bool:
    """The index has dropped it, but it has come in this crawl, and its links may be new."""
    is_whole = finding.units > 0 and not finding.flags & OPEN
    return finding.kind == findings.REFUSED and outcome in _SENT_AGAIN and is_whole


def _in_scope(alerts: list[_OnSite], scope: str | None) -> list[_OnSite]:
    if scope is None:
        return alerts
    ids = (xxhash.xxh3_128_hexdigest(f"{each.alert_id} {scope}".encode()) for each in alerts)
    return [replace(each, alert_id=id, scope=scope) for each, id in zip(alerts, ids, strict=True)]
