"""A page graph as small key-value entries, and back. Overlaps are worked out again from these."""

from collections.abc import Iterator, Mapping

import msgspec
from msgspec import msgpack

from stream_dedup.mirrors.entries import HEADER_KEY, reading_entries
from stream_dedup.mirrors.graph import Changed, PageGraph
from stream_dedup.mirrors.originals import oriented
from stream_dedup.mirrors.overlaps import Page, Site, Text

FORMAT = 1
# A key is one of these bytes, and then a name.
_PREFIXES: dict[Changed, bytes] = {
    "serial": HEADER_KEY,
    "page": b"p",
    "parts": b"o",
    "site": b"s",
    "verdict": b"v",
}
_KINDS = {prefix: kind for kind, prefix in _PREFIXES.items()}
# What a page copies in part: each original's id, and the two shares.
StoredParts = list[tuple[bytes, float, float]]


class StoredHeader(msgspec.Struct, array_like=True):
    format: int
    serial: int


class StoredPage(msgspec.Struct, array_like=True):
    url: bytes
    site: str
    serial: int
    thin: bool
    text: int | None
    measured: tuple[tuple[str, int, float], ...]


class StoredSite(msgspec.Struct, array_like=True):
    first: int
    last: int


def key_of(kind: Changed, name: str) -> bytes:
    """The key under which this part of a graph is stored."""
    return _PREFIXES[kind] + _to_bytes(name)


def all_keys(graph: PageGraph) -> list[bytes]:
    """The key of every entry."""
    keys = [HEADER_KEY] if graph.serial else []
    keys += [key_of("page", id) for id in graph.pages]
    partial = (page for page in graph.pages.values() if page.parts and page.sources())
    keys += [key_of("parts", page.id) for page in partial]
    for site in graph.sites.values():
        keys.append(key_of("site", site.name))
        reported = (overlap for overlap in site.overlaps.values() if overlap.reported)
        keys += sorted(key_of("verdict", overlap.name) for overlap in reported)
    return keys


def entry(graph: PageGraph, key: bytes) -> bytes | None:
    """The present value of a key, or None if it has gone."""
    kind, name = _KINDS.get(key[:1]), _to_text(key[1:])
    if kind == "serial":
        return msgpack.encode(StoredHeader(FORMAT, graph.serial))
    if kind == "page" and (page := graph.pages.get(name)):
        url, text = _to_bytes(page.url), page.text.number if page.text else None
        return msgpack.encode(
            StoredPage(url, page.site.name, page.serial, page.thin, text, page.measured)
        )
    if kind == "parts" and (page := graph.pages.get(name)) and (parts := page.sources()):
        return msgpack.encode(
            [(_to_bytes(part.original.id), part.share, part.share_of_original) for part in parts]
        )
    if kind == "site" and (site := graph.sites.get(name)):
        return msgpack.encode(StoredSite(site.first, site.last))
    if kind == "verdict" and (overlap := graph.overlap_named(name)) and overlap.reported:
        return msgpack.encode(overlap.reported)
    return None


def load(graph: PageGraph, entries: Mapping[bytes, bytes]) -> list[bytes]:
    """Fill an empty graph from entries. Raises StateError if they are damaged or too new.

    Returns the keys that must be written again, because other sites are watched now.
    """
    if not entries:
        return []
    with reading_entries(entries, "mirror evidence", FORMAT):
        graph.serial = msgpack.decode(entries[HEADER_KEY], type=StoredHeader).serial
        for name, value in _of_kind(entries, "site"):
            seen = msgpack.decode(value, type=StoredSite)
            graph.sites[name] = Site(name, name in graph.watch, seen.first, seen.last)
        _load_pages(graph, entries)
        outdated = _load_parts(graph, dict(_of_kind(entries, "parts")))
        graph.sweep()
        for name, value in _of_kind(entries, "verdict"):
            if overlap := graph.overlap_named(name):
                overlap.reported = msgpack.decode(value, type=int)
            else:
                outdated.append(key_of("verdict", name))
    return outdated


def _load_pages(graph: PageGraph, entries: Mapping[bytes, bytes]) -> None:
    members: dict[int, list[Page]] = {}
    for id, value in _of_kind(entries, "page"):
        saved = msgpack.decode(value, type=StoredPage)
        url, site = _to_text(saved.url), graph.sites[saved.site]
        page = Page(id, url, site, saved.serial, saved.thin, None, saved.measured)
        graph.enter(page)
        if saved.text is not None:
            members.setdefault(saved.text, []).append(page)
    for number, pages in members.items():
        text = Text(number)
        for page in sorted(pages, key=lambda page: page.site.rank):
            graph.overlaps.join(page, text)


def _load_parts(graph: PageGraph, saved: Mapping[str, bytes]) -> list[bytes]:
    """Returns the keys of those that a change of the watched sites has turned round, or ended."""
    parts = [
        oriented(graph.pages[id], graph.pages[_to_text(original)], *shares)
        for id, value in saved.items()
        for original, *shares in msgpack.decode(value, type=StoredParts)
    ]
    graph.link_parts(parts)
    keys = {id: key_of("parts", id) for id in (*saved, *(part.copy.id for part in parts))}
    return [key for id, key in keys.items() if entry(graph, key) != saved.get(id)]


def _of_kind(entries: Mapping[bytes, bytes], kind: Changed) -> Iterator[tuple[str, bytes]]:
    """The name and the value of each entry of one kind."""
    prefix = _PREFIXES[kind]
    return ((_to_text(key[1:]), value) for key, value in entries.items() if key[:1] == prefix)


def _to_bytes(text: str) -> bytes:
    return text.encode("utf-8", "surrogatepass")


def _to_text(data: bytes) -> str:
    return data.decode("utf-8", "surrogatepass")
