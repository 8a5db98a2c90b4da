"""Pages saved as files, by `wget --mirror` or a browser: their addresses, and their assets."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

from stream_dedup.formats.pages.responses import looks_like_html
from stream_dedup.formats.pages.urls import site_of, site_of_page

_PAGE_SUFFIXES = (".html", ".htm", ".xhtml", ".shtml")
# Files that can begin with a tag and are no page. A .orig is the copy that wget -K keeps.
_OTHER_SUFFIXES = (".txt", ".md", ".js", ".css", ".svg", ".json", ".jsonl", ".csv", ".orig")
# wget keeps a query in the name, and Chrome adds .download to a script's.
_ASSET = re.compile(r"(?i)\.(?:css|m?js|map|svg|ico|woff2?|ttf|otf|eot)(?:\.download|[?@][^/]*)?$")
# A browser puts what Page.html needs in Page_files, or in that word of the user's language.
_ASSET_FOLDER = re.compile(
    r"(?i)(.+)[_.-](?:files?|filer|dateien|fichiers|archivos|arquivos|ficheiros|fitxers|bestanden"
    r"|pliki|soubory|súbory|elemei|tiedostot|dosyalar|datoteke|failid|fails|bylos|fajlovi)"
)
_SAVED_FROM = re.compile(r"<!-- saved from url=\([0-9]{4}\)(\S+) -->")
# On Windows wget writes + before a port.
_HOST_FOLDER = re.compile(
    r"(localhost|[0-9]{1,3}(?:\.[0-9]{1,3}){3}|(?:[\w-]+\.)+(?:[^\W\d_]{2,}|xn--[\w-]+))"
    r"(?:[:+]([0-9]{1,5}))?"
)
# Endings that make a folder's name look like a host's.
_NO_DOMAINS = (*_PAGE_SUFFIXES, ".bak", ".old", ".new", ".orig", ".tmp", ".git", ".js", ".php")
# There are over a thousand top-level domains. With any other, a folder may be `john.doe`.
_USUAL_HOST = re.compile(
    r"(?i)(?:localhost|\.(?:[0-9]+|[^\W\d_]{2}|xn--.*|com|org|net|edu|gov|mil|int|info|biz|xyz"
    r"|app|dev|online|top|shop|onion|example|test|invalid|local|internal))(?::[0-9]+)?$"
)


class SavedAddress(NamedTuple):
    """A page's URL, and the folder that gave its host if that may be no host at all."""

    url: str
    doubtful_folder: Path | None


def looks_like_page(file: Path, head: bytes) -> bool:
    """Whether a file is a page. wget saves /about with no ending, so its first bytes count too."""
    name = file.name.lower().partition("?")[0]
    if name.endswith(_PAGE_SUFFIXES):
        return True
    return not name.endswith(_OTHER_SUFFIXES) and looks_like_html(head)


def saved_from(page: str) -> str | None:
    """The address that a browser noted at the top of a page when it saved it."""
    found = _SAVED_FROM.search(page, 0, 8_192)
    return found[1] if found and site_of_page(found[1]) else None


class SavedSites:
    """Tells from the folders above a file what its address is, and whether it is an asset."""

    def __init__(self) -> None:
        self._holds_sites: dict[Path, bool] = {}
        self._holds_assets: dict[tuple[str, str], bool] = {}

    def address(self, root: Path, file: Path) -> SavedAddress | None:
        """The address of a file under `root`, or None if no folder from `root` down names a host.

        The tree does not record the scheme, so it is https unless the host is this machine.
        """
        hosts = [(folder, host) for folder in _folders(root, file) if (host := _host(folder.name))]
        while len(hosts) > 1 and self._is_above_sites(*hosts[0], inner_host=hosts[1][1]):
            del hosts[0]
        if not hosts:
            return None
        folder, host = hosts[0]
        path, mark, query = (
            Path(os.path.abspath(file)).relative_to(folder).as_posix().partition("?")
        )
        if path.rpartition("/")[2] == "index.html":
            path = path.removesuffix("index.html")
        scheme = "http" if re.match(r"(localhost|127(\.[0-9]+){3})(:|$)", host) else "https"
        url = f"{scheme}://{host}/{_quoted(path)}{mark}{_quoted(query)}"
        return SavedAddress(url, None if _USUAL_HOST.search(host) else folder)

    def is_asset(self, root: str, file: str) -> bool:
        """Whether a file under `root` only styles, drives or decorates a saved page."""
        folder, name = os.path.split(file)
        if (root, folder) not in self._holds_assets:
            below_root = list(_folders(Path(root), Path(file)))[1:]
            self._holds_assets[root, folder] = any(map(_belongs_to_page, below_root))
        return self._holds_assets[root, folder] or bool(
            _ASSET.search(name) and self.address(Path(root), Path(file))
        )

    def _is_above_sites(self, folder: Path, host: str, inner_host: str) -> bool:
        """Whether a folder that is named like a host only collects the folders of real ones."""
        if not _USUAL_HOST.search(inner_host):
            return False
        if folder not in self._holds_sites:
            self._holds_sites[folder] = _holds_sites(
                folder, strictly=bool(_USUAL_HOST.search(host))
            )
        return self._holds_sites[folder]


def _folders(root: Path, file: Path) -> Iterator[Path]:
    """The folders from `root` down to the file's."""
    root, file = Path(os.path.abspath(root)), Path(os.path.abspath(file))
    return (folder for folder in reversed(file.parents) if len(folder.parts) >= len(root.parts))


def _belongs_to_page(folder: Path) -> bool:
    found = _ASSET_FOLDER.fullmatch(folder.name)
    pages = [folder.parent / (found[1] + suffix) for suffix in _PAGE_SUFFIXES] if found else []
    return any(map(os.path.isfile, pages))


def _holds_sites(folder: Path, strictly: bool) -> bool:
    """Whether it has no page of its own and, `strictly`, no folder but those named like hosts."""
    with suppress(OSError), os.scandir(folder) as entries:
        return not any(
            strictly and not _host(entry.name)
            if entry.is_dir()
            else entry.name.lower().endswith(_PAGE_SUFFIXES)
            for entry in entries
            if not entry.name.startswith(".")
        )
    return False


def _host(folder: str) -> str | None:
    found = _HOST_FOLDER.fullmatch(folder)
    if not found or found[1].lower().endswith(_NO_DOMAINS):
        return None
    host = f"{found[1]}:{found[2]}" if found[2] else found[1]
    return host if site_of(host) else None


def _quoted(part: str) -> str:
    return quote(os.fsencode(part), safe="%/:@!$&'()*+,;=?")
