"""The status and history of sites, as far as `site` alerts tell them."""

from collections import defaultdict

from stream_dedup.mirrors.monitor.results import Change, SiteStatus
from stream_dedup.records import SiteAlert
from stream_dedup.report.charts import epoch_seconds, format_time
from stream_dedup.report.pairs import SitePair


class Histories:
    """An alert counts once, however often it comes."""

    def __init__(self) -> None:
        self._changes: defaultdict[SitePair, dict[str, Change]] = defaultdict(dict)

    def add(self, alert: SiteAlert, published: float | None) -> None:
        """`published` stands in for a time that the alert lacks."""
        time = epoch_seconds(alert.timestamp)
        time = published if time is None else time
        timestamp = "" if time is None else f"{format_time(time)}Z"
        change = Change(alert.alert_id, timestamp, alert.status, alert.pages)
        changes = self._changes[alert.scope or "", alert.site, alert.mirror_of]
        changes.setdefault(alert.alert_id, change)

    def statuses(self) -> dict[SitePair, SiteStatus]:
        """Changes are in the order of their times if all have one, and else as they came."""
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
