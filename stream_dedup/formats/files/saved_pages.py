"""Pages saved as files, and the addresses that a `wget --mirror` tree gives them."""

import os
import re
from pathlib import Path
from urllib.parse import quote

from stream_dedup.formats.pages.responses import looks_like_html
from stream_dedup.formats.pages.urls import site_of

_PAGE_SUFFIXES = (".html", ".htm", ".xhtml", ".shtml")
# Files that can begin with a tag and are no page. A .orig is the copy that wget -K keeps.
_OTHER_SUFFIXES = (".txt", ".md", ".js", ".css", ".svg", ".json", ".jsonl", ".csv", ".orig")
# On Windows wget writes + before a port.
_HOST_FOLDER = re.compile(
    r"(localhost|[0-9]{1,3}(?:\.[0-9]{1,3}){3}|(?:[\w-]+\.)+(?:[^\W\d_]{2,}|xn--[\w-]+))"
    r"(?:[:+]([0-9]{1,5}))?"
)
# Endings that make a folder's name look like a host's.
_NO_DOMAINS = (*_PAGE_SUFFIXES, ".bak", ".old", ".new", ".orig", ".tmp", ".git", ".js", ".php")


def looks_like_page(file: Path, head: bytes) -> bool:
    """By its name or, since wget saves /about and /p.php?id=1 under just those, its first bytes."""
    name = file.name.lower().partition("?")[0]
    if name.endswith(_PAGE_SUFFIXES):
        return True
    return not name.endswith(_OTHER_SUFFIXES) and looks_like_html(head)


def page_url(root: Path, file: Path) -> str | None:
    """The address of a file under `root`, or None if no folder from `root` down names a host.

    The tree does not record the scheme, so it is https unless the host is this machine.
    """
    root, file = Path(os.path.abspath(root)), Path(os.path.abspath(file))
    if not file.is_relative_to(root):
        return None
    parts = (root.name, *file.relative_to(root).parts)
    hosts = [_host(folder) for folder in parts[:-1]]
    start = next((depth for depth, host in enumerate(hosts) if host), None)
    if start is None:
        return None
    host = hosts[start] or ""
    path, mark, query = "/".join(parts[start + 1 :]).partition("?")
    if path.rpartition("/")[2] == "index.html":
        path = path.removesuffix("index.html")
    scheme = "http" if re.match(r"(localhost|127(\.[0-9]+){3})(:|$)", host) else "https"
    return f"{scheme}://{host}/{_quoted(path)}{mark}{_quoted(query)}"


def _host(folder: str) -> str | None:
    found = _HOST_FOLDER.fullmatch(folder)
    if not found or found[1].lower().endswith(_NO_DOMAINS):
        return None
    host = f"{found[1]}:{found[2]}" if found[2] else found[1]
    return host if site_of(host) else None


def _quoted(part: str) -> str:
    return quote(os.fsencode(part), safe="%/:@!$&'()*+,;=?")
