"""Findings to the mirror tracker, and its alerts to a batch's result."""

from stream_dedup.engine import findings
from stream_dedup.engine.alerting import iso_time
from stream_dedup.engine.findings import Finding
from stream_dedup.engine.watching import watched_sites
from stream_dedup.mirrors.tracker import MirrorTracker
from stream_dedup.records import BatchResult
from stream_dedup.settings import Settings, units_per_word


class Tracking:
    """It must hear of every shard's findings, in the order of their events."""

    def __init__(self, settings: Settings) -> None:
        self.tracker = MirrorTracker(watched_sites(settings)) if settings.mirrors else None
        self._units_per_word = units_per_word(settings.shingle)

    def follow(self, finding: Finding, result: BatchResult) -> None:
        """Tell the mirror tracker, if there is one, and add its alerts."""
        if self.tracker is None:
            return
        if finding.kind in (findings.WITHDRAWN, findings.EXPIRED):
            self.tracker.forget(finding.id)
        elif finding.kind in (findings.ALERTED, findings.WRITTEN):
            size = finding.units // self._units_per_word
            result.alerts += self.tracker.observe(
                finding.id, finding.url, iso_time(finding.timestamp), size, finding.matches
            )
