"""The sites that options name, and the paths by which two sites' pages are paired."""

import re
from collections.abc import Iterable

from stream_dedup.errors import SettingsError
from stream_dedup.formats.pages.urls import parse_address, site_of

# Tools that copy a site turn /a/ into /a/index.html, and /a into /a.html.
_SAVED_SUFFIX = re.compile(r"(?:/index)?(?:\.(?:x?html?|php))*/?$")


def named_site(host: str, option: str) -> str:
    """The site of a host name or a URL. Raises SettingsError, naming `option`, for all else."""
    if not (site := site_of(host)):
        raise SettingsError(f"{option} needs a host name such as one.example, not {host!r}")
    return site


def named_sites(values: Iterable[str], option: str) -> list[str]:
    """The sites of a repeatable option, each of whose values may be a comma-separated list."""
    return [named_site(host, option) for host in " ".join(values).replace(",", " ").split()]


def saved_path(url: str) -> str | None:
    """A URL's path, without the ending that saving the page may add. None if it is no address."""
    address = parse_address(url)
    return _SAVED_SUFFIX.sub("", address.path, count=1) if address else None
