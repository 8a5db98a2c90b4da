"""The sites that `watch` names, and the number by which an entry says that it is on one."""

from collections.abc import Callable

import xxhash

from stream_dedup.formats.pages.urls import site_of
from stream_dedup.mirrors.addresses import named_site
from stream_dedup.settings import Settings


def watched_sites(settings: Settings) -> frozenset[str]:
    """Normalised. Raises SettingsError for what is no host name."""
    return frozenset(named_site(host, "watch") for host in settings.watch)


def watch_marker(sites: frozenset[str]) -> Callable[[str], int] | None:
    """A function from a URL to its `watched_site_hash`, or None if no site is watched."""
    if not sites:
        return None
    marks: dict[str | None, int] = {
        site: xxhash.xxh32_intdigest(site.encode()) | 1 for site in sites
    }
    return lambda url: marks.get(site_of(url), 0) if url else 0
