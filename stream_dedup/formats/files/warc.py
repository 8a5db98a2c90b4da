"""WARC and WET files as page events.

The framing is read here, not by a WARC library, so that it works on a pipe, says when a file is
cut short and finds the next record after a damaged one.
"""

import re
import zlib
from collections import Counter, OrderedDict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import BinaryIO, NamedTuple

from stream_dedup.errors import RecordError
from stream_dedup.formats.files.segments import Segments
from stream_dedup.formats.pages.charset import decode_html, decode_plain
from stream_dedup.formats.pages.responses import (
    MAX_PAGE_BYTES,
    TOO_LARGE,
    decode_body,
    looks_like_html,
    parse_headers,
    split_response,
)
from stream_dedup.formats.pages.urls import normalize_url, site_of_page

_VERSION = re.compile(rb"WARC/[0-9]+\.[0-9]+\r?\n\Z")
_LENGTH = re.compile(r"[0-9]{1,18}")
_MAX_HEAD_BYTES = 1 << 20
_CAPTURES = ("response", "resource", "revisit", "conversion")
_HTML_TYPES = ("text/html", "application/xhtml+xml")
_UNKNOWN_TYPES = ("", "unknown/unknown", "application/unknown", "*/*")
_GONE = (404, 410)
REVISITS_SKIPPED = "revisits of pages not in this input"
_CUT_SHORT = "the file is truncated in the middle of this record; those before it were read"


class _Content(NamedTuple):
    """One field of a page's event: `html`, `text`, or `op` for a delete."""

    field: str
    value: str


class EarlierPages:
    """The latest pages, compressed, for the revisit records that stand for them."""

    _ENTRY_BYTES = 300

    def __init__(self, capacity: int = 128 << 20) -> None:
        self._room = capacity
        self._by_digest: OrderedDict[str, tuple[str, str, bytes]] = OrderedDict()
        self._digests: dict[str, str] = {}

    def remember(self, url: str, digest: str | None, content: _Content) -> None:
        """Keep a page, and forget the least recently used ones when room runs out."""
        digest = digest or url
        self._drop(digest)
        packed = zlib.compress(content.value.encode(), 1)
        self._by_digest[digest] = url, content.field, packed
        self._digests[url] = digest
        self._room -= self._ENTRY_BYTES + len(url) + len(digest) + len(packed)
        while self._room < 0:
            self._drop(next(iter(self._by_digest)))

    def with_digest(self, digest: str) -> _Content | None:
        """The page that has this payload digest, if it is still kept."""
        if digest not in self._by_digest:
            return None
        self._by_digest.move_to_end(digest)
        _, field, packed = self._by_digest[digest]
        return _Content(field, zlib.decompress(packed).decode())

    def at(self, url: str) -> _Content | None:
        """The latest page of this normalised URL, if it is still kept."""
        return self.with_digest(self._digests[url]) if url in self._digests else None

    def _drop(self, digest: str) -> None:
        if entry := self._by_digest.pop(digest, None):
            url, _, packed = entry
            self._room += self._ENTRY_BYTES + len(url) + len(digest) + len(packed)
            if self._digests.get(url) == digest:
                del self._digests[url]


@dataclass
class Crawl:
    """What later records need of earlier ones, which may be in another file."""

    pages: EarlierPages = field(default_factory=EarlierPages)
    segments: Segments = field(default_factory=Segments)
    # Whether a response of 404 or 410 is a delete, or is skipped like any other error.
    deletes_gone_pages: bool = False


def read_warc(
    stream: BinaryIO, skipped: Counter[str], crawl: Crawl
) -> Iterator[tuple[int, dict[str, str] | RecordError]]:
    """Each page of a decompressed file with its record's number. The rest counts in `skipped`."""
    for number, record in enumerate(_records(stream), 1):
        try:
            if isinstance(record, RecordError):
                raise record
            if not (whole := crawl.segments.join(number, *record)):
                continue
        except RecordError as error:
            yield number, error
            continue
        headers, block = whole
        if headers.get("warc-type", "").lower() not in _CAPTURES:
            continue
        url = _without_brackets(headers.get("warc-target-uri", ""))
        try:
            content = _content(url, headers, block, crawl)
        except RecordError as error:
            yield number, RecordError(f"{url!r:.200}: {error}")
            continue
        if isinstance(content, str):
            skipped[content] += 1
            continue
        event = {"url": url, content.field: content.value}
        if date := headers.get("warc-date"):
            event["timestamp"] = date
        yield number, event


def _records(stream: BinaryIO) -> Iterator[tuple[dict[str, str], bytes] | RecordError]:
    """Each record's headers and block, the block cut just past the size of the largest page."""
    lost = False
    while line := stream.readline(_MAX_HEAD_BYTES):
        if not _VERSION.search(line):
            if line.strip() and not lost:
                lost = True
                cut = b"WARC/1.".startswith(line[:7]) and not line.endswith(b"\n")
                yield RecordError(
                    _CUT_SHORT if cut else "no WARC record begins here; passing on to the next one"
                )
            continue
        lost = False
        try:
            headers = _read_headers(stream)
            block = _read_block(stream, headers.get("content-length", ""))
        except RecordError as error:
            lost = True
            yield error
        else:
            yield headers, block


def _read_headers(stream: BinaryIO) -> dict[str, str]:
    lines, room = [], _MAX_HEAD_BYTES
    while (line := stream.readline(room)) not in (b"\r\n", b"\n"):
        room -= len(line)
        if not room:
            raise RecordError(f"the WARC headers are longer than {_MAX_HEAD_BYTES >> 20} MiB")
        if not line:
            raise RecordError(_CUT_SHORT)
        lines.append(line)
    return parse_headers(lines)


def _read_block(stream: BinaryIO, length: str) -> bytes:
    if not _LENGTH.fullmatch(length):
        raise RecordError(f"the record's Content-Length is {length!r:.40}, not a number")
    pieces, done = [], 0
    while done < int(length):
        piece = stream.read(min(int(length) - done, 1 << 20))
        if not piece:
            raise RecordError(_CUT_SHORT)
        if done <= MAX_PAGE_BYTES:
            pieces.append(piece)
        done += len(piece)
    return b"".join(pieces)


def _content(url: str, headers: dict[str, str], block: bytes, crawl: Crawl) -> _Content | str:
    """A capture's content or its deletion, or the reason that it has neither."""
    if not site_of_page(url):
        return "records without a web address"
    kind, oversized = headers["warc-type"].lower(), len(block) > MAX_PAGE_BYTES
    status, http, body = 200, {"content-type": headers.get("content-type", "")}, block
    if kind == "revisit" and not block.strip():
        http = {}
    elif kind in ("response", "revisit"):
        status, http, body = split_response(block)
    if kind == "revisit" and status == 304:
        status = 200
    if crawl.deletes_gone_pages and status in _GONE and not _is_robots_file(url):
        return _Content("op", "delete")
    content_type = http.get("content-type", "")
    media_type = re.split("[;,]", content_type)[0].strip().lower()
    if reason := _why_no_page(url, status, media_type):
        return reason
    if kind == "revisit":
        return _revisited(url, headers, crawl.pages) or REVISITS_SKIPPED
    if oversized:
        raise RecordError(TOO_LARGE)
    body = decode_body(body, http)
    if kind == "conversion" and media_type not in _HTML_TYPES:
        return _Content("text", decode_plain(body, content_type))
    if media_type in _HTML_TYPES or (media_type in _UNKNOWN_TYPES and looks_like_html(body)):
        content = _Content("html", decode_html(body, content_type))
    elif media_type == "text/plain" and "\0" not in (text := decode_plain(body, content_type)):
        content = _Content("text", text)
    else:
        return "non-text responses"
    crawl.pages.remember(normalize_url(url), headers.get("warc-payload-digest"), content)
    return content


def _why_no_page(url: str, status: int, media_type: str) -> str | None:
    if 300 <= status < 400:
        return "redirects"
    if status >= 400:
        return "error pages"
    if status not in (200, 203):
        return "empty or partial responses"
    if media_type not in (*_HTML_TYPES, *_UNKNOWN_TYPES, "text/plain"):
        return "non-text responses"
    return "robots.txt files" if _is_robots_file(url) else None


def _is_robots_file(url: str) -> bool:
    return url.endswith("/robots.txt")


def _revisited(url: str, headers: dict[str, str], earlier: EarlierPages) -> _Content | None:
    digest = headers.get("warc-payload-digest")
    if digest and not headers.get("warc-profile", "").endswith("server-not-modified"):
        return earlier.with_digest(digest)
    return earlier.at(
        normalize_url(_without_brackets(headers.get("warc-refers-to-target-uri", url)))
    )


def _without_brackets(uri: str) -> str:
    """wget writes addresses in angle brackets."""
    return uri.removeprefix("<").removesuffix(">") if uri.startswith("<") else uri
