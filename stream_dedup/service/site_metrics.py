"""The status of each copying site, as gauges."""

import logging
from collections import Counter
from collections.abc import Iterator
from datetime import datetime
from typing import TYPE_CHECKING, get_args

from msgspec.structs import asdict
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from stream_dedup.records import Status

if TYPE_CHECKING:
    from stream_dedup.mirrors.monitor.results import Overview

log = logging.getLogger(__name__)

_PAIR = ("site", "mirror_of", "scope")
# The others come and go while crawls are under way.
_LOGGED_CONCERNS = ("no_original", "empty")


class SiteMetrics(Collector):
    """The gauges of `--monitor`. Only the process that holds the monitor has values for them."""

    def __init__(self) -> None:
        self._overview: Overview | None = None

    def show(self, overview: "Overview | None") -> None:
        """Publish an overview that has been committed, and log its new warnings."""
        before, self._overview = self._overview, overview
        for concern in overview.concerns if overview and overview is not before else ():
            if concern.kind in _LOGGED_CONCERNS and not (before and concern in before.concerns):
                log.warning("%s", concern.message)

    def collect(self) -> Iterator[GaugeMetricFamily]:
        overview = self._overview
        mirrors, concerns = (overview.mirrors, overview.concerns) if overview else ((), ())
        status = _gauge("site_status", "1 for a copying site's present status.", *_PAIR, "status")
        pages = _gauge("site_pages", "A copying site's pages of each kind.", *_PAIR, "kind")
        checked = _gauge(
            "site_checked_timestamp_seconds", "When it was last compared with its original.", *_PAIR
        )
        for mirror in mirrors:
            pair = [mirror.site, mirror.mirror_of, mirror.scope or ""]
            for name in get_args(Status):
                status.add_metric([*pair, name], name == mirror.status)
            for kind, count in asdict(mirror.counts).items():
                pages.add_metric([*pair, kind], count)
            checked.add_metric(pair, datetime.fromisoformat(mirror.checked).timestamp())
        warnings = _gauge("monitor_warnings", "The warnings of `status`.", "site", "kind")
        for labels, count in Counter((each.site, each.kind) for each in concerns).items():
            warnings.add_metric(labels, count)
        yield from (status, pages, checked, warnings)


def _gauge(name: str, meaning: str, *labels: str) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"stream_dedup_{name}", meaning, labels=labels)
