"""The `crawled` events with which `scan --monitor` and `send --crawled` end what they read."""

import time
from collections.abc import Collection, Container, Iterable

from stream_dedup.formats.pages.urls import site_of_page
from stream_dedup.records import Document

_ScopedSite = tuple[str | int | None, str]
_OPS_OF_A_CRAWL = ("put", "append", "delete", "crawled")


class CrawlEnds:
    """Notes which sites were read. The `expected` ones count as crawled even if they were not."""

    def __init__(self, expected: Iterable[str]) -> None:
        self._expected = list(expected)
        # The latest time of each site that was read, and whether the input has ended its crawl.
        self._latest: dict[_ScopedSite, float | None] = {}
        self._ended: set[_ScopedSite] = set()

    def note(self, documents: Iterable[Document], rejected: Container[int] = ()) -> None:
        """Take the documents that were read, but for those at the `rejected` positions."""
        for position, document in enumerate(documents):
            site = site_of_page(document.url or "")
            if site and document.op in _OPS_OF_A_CRAWL and position not in rejected:
                key = document.scope, site
                self._latest[key] = _latest([self._latest.get(key), document.timestamp])
                (self._ended.add if document.op == "crawled" else self._ended.discard)(key)

    def events(self, first: Collection[str] = ()) -> list[Document]:
        """A `crawled` event for each crawl that is still open, with the sites in `first` ahead."""
        scopes = list(dict.fromkeys(scope for scope, _ in self._latest)) or [None]
        read = {site for _, site in self._latest}
        now = _latest(self._latest.values()) if self._latest else time.time() // 1
        unreached = {(scope, site): now for site in self._expected for scope in scopes}
        ends = self._latest | {key: now for key in unreached if key[1] not in read}
        return [
            Document(url, url=url, timestamp=ends[scope, site], op="crawled", scope=scope)
            for scope, site in sorted(ends, key=lambda key: key[1] not in first)
            if (scope, site) not in self._ended
            for url in [_home_page(site)]
        ]


def _home_page(site: str) -> str:
    """A URL whose site is this one. A site that names port 443 was reached by plain HTTP."""
    return f"{'http' if site.endswith(':443') else 'https'}://{site}/"


def _latest(times: Iterable[object]) -> float | None:
    return max((each for each in times if isinstance(each, int | float)), default=None)
