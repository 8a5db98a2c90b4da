"""An index with all that its kernels need, and the loop that gives them room."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import xxhash

from stream_dedup.engine import findings
from stream_dedup.engine.applying import REPORTING, Report
from stream_dedup.engine.findings import Finding
from stream_dedup.errors import SettingsError
from stream_dedup.index.entry import MAX_ENTRY_WORDS
from stream_dedup.index.store import Store
from stream_dedup.settings import MAX_DOCS, Settings
from stream_dedup.sketch.workspace import new_workspace


def watched_sites(settings: Settings) -> frozenset[str]:
    if not settings.watch:
        return frozenset()
    from stream_dedup.formats.pages.urls import site_of

    sites = {host: site_of(host) for host in settings.watch}
    for host, site in sites.items():
        if site is None:
            raise SettingsError(f"watch needs a host name such as one.example, not {host!r}")
    return frozenset(filter(None, sites.values()))


def _watch_marker(sites: frozenset[str]) -> Callable[[str], int] | None:
    """From a URL to a number for its site, or 0 if that is not watched."""
    if not sites:
        return None
    from stream_dedup.formats.pages.urls import site_of

    marks: dict[str | None, int] = {
        site: xxhash.xxh32_intdigest(site.encode()) | 1 for site in sites
    }
    return lambda url: marks.get(site_of(url), 0) if url else 0


class Driver:
    def __init__(self, settings: Settings) -> None:
        self.store = Store(settings)
        self.workspace = new_workspace(settings)
        self.watch_mark = _watch_marker(watched_sites(settings))
        reporting = np.zeros(1, REPORTING)
        reporting["most_matches"] = MAX_DOCS if settings.mirrors else settings.max_matches
        reporting["everything"] = settings.mirrors
        self._report = Report(
            reporting, np.empty(1 << 18, np.uint8), np.empty(MAX_ENTRY_WORDS, np.uint64)
        )

    def report_all_matches(self) -> None:
        self._report.settings["most_matches"] = MAX_DOCS

    def run(
        self, step: Callable[..., tuple[int, int]], count: int, *arguments: Any
    ) -> Iterator[Finding]:
        """Call a kernel such as `apply` until it has done `count` events."""
        done = 0
        while True:
            before = done
            done, size = step(
                self.workspace, self.store.index, self._report, *arguments, done, count
            )
            if size:
                yield from findings.decode(self._report.out.data[findings.ARRAY_AT : size])
            if done == count:
                return
            if not self.store.make_room() and done == before:
                self._report = self._report._replace(
                    out=np.empty(2 * len(self._report.out), np.uint8)
                )
