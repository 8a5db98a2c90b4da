"""The status and history of sites, as far as `site` alerts tell them."""

from collections import defaultdict

from stream_dedup.mirrors.monitor.results import Change, SiteStatus
from stream_dedup.records import SiteAlert
from stream_dedup.report.pairs import SitePair
from stream_dedup.report.times import epoch_seconds, format_iso


class Histories:
    """Collects `site` alerts. Each counts once, however often it comes."""

    def __init__(self) -> None:
        self._changes: defaultdict[SitePair, dict[str, Change]] = defaultdict(dict)

    def add(self, alert: SiteAlert, published: float | None) -> None:
        """Take an alert. If it has no time, that at which it was `published` stands in."""
        timestamp = format_iso(epoch_seconds(alert.timestamp, published)) or ""
        change = Change(alert.alert_id, timestamp, alert.status, alert.pages)
        changes = self._changes[alert.scope or "", alert.site, alert.mirror_of]
        changes.setdefault(alert.alert_id, change)

    def statuses(self) -> dict[SitePair, SiteStatus]:
        """Each pair's status. Its history is in order of time, or if one lacks that, as it came."""
        found = {}
        for pair, changes in self._changes.items():
            (scope, site, original), history = pair, list(changes.values())
            if all(change.timestamp for change in history):
                history.sort(key=lambda change: change.timestamp)
            last = history[-1]
            found[pair] = SiteStatus(
                site, original, scope or None, last.timestamp, last.pages, history
            )
        return found
