"""HTTP responses as crawlers store them: headers, chunks and compression, all within bounds."""

import io
import re
import zlib
from collections.abc import Iterable

from stream_dedup.errors import RecordError

MAX_PAGE_BYTES = 64 << 20
TOO_LARGE = f"the page is larger than {MAX_PAGE_BYTES >> 20} MiB"

_STATUS = re.compile(rb"\s*HTTP/[0-9.]+ +([0-9]{3})")
_END_OF_HEAD = re.compile(rb"\n\r?\n")
_CHUNK_SIZE = re.compile(rb"(?:\r?\n)?([0-9A-Fa-f]{1,16})[ \t]*(?:;[^\n]*)?\r?\n")
_MARKUP = re.compile(
    rb"(?:\xef\xbb\xbf)?\s*(?:<\?xml[^>]*>\s*)?(?:<!--.*?-->\s*)*+"
    rb"<(?:!doctype\s+html|html|head|body|title|meta|script|style|link|div|table|h1|p|a|br)[\s>/]",
    re.IGNORECASE | re.DOTALL,
)
_MOST_CODINGS = 4
_MAX_HEAD_BYTES = 8 << 20


def looks_like_html(head: bytes) -> bool:
    """Whether bytes of no declared type begin as a page does."""
    return _MARKUP.match(head[:4_096]) is not None


def parse_headers(lines: Iterable[bytes]) -> dict[str, str]:
    """Header lines by lower-case name. Of a repeated header the last holds."""
    parts: dict[str, list[str]] = {}
    name = ""
    for line in lines:
        text = line.decode("utf-8", "replace")
        if text[:1] in (" ", "\t") and name:
            parts[name].append(text.strip())  # a folded line continues its header
        elif ":" in text:
            name, _, value = text.partition(":")
            name = name.strip().lower()
            parts[name] = [value.strip()]
    return {name: " ".join(filter(None, lines)) for name, lines in parts.items()}


def split_response(data: bytes) -> tuple[int, dict[str, str], bytes]:
    """A stored response's status, headers and body as it was sent. Raises RecordError."""
    start = 0
    while status := _STATUS.match(data, start):
        blank_line = _END_OF_HEAD.search(data, status.end())
        head_end, start = blank_line.span() if blank_line else (len(data), len(data))
        if head_end > _MAX_HEAD_BYTES:
            raise RecordError(f"the HTTP headers are longer than {_MAX_HEAD_BYTES >> 20} MiB")
        # An interim response, such as 103 Early Hints, comes before the real one.
        if int(status[1]) >= 200 or start == len(data):
            lines = data[status.end() : head_end].split(b"\n")[1:]
            return int(status[1]), parse_headers(lines), data[start:]
    raise RecordError("the response does not begin with an HTTP status line")


def decode_body(body: bytes, headers: dict[str, str]) -> bytes:
    """Undo chunking and compression. Of a body that was cut short, what came is kept."""
    named = f"{headers.get('content-encoding', '')},{headers.get('transfer-encoding', '')}"
    codings = re.findall(r"[^\s,]+", named.lower())
    if len(codings) > _MOST_CODINGS:
        raise RecordError(f"the body is encoded {len(codings)} times over")
    for coding in reversed(codings):
        body = _unchunk(body) if coding == "chunked" else _decompress(body, coding)
        if len(body) > MAX_PAGE_BYTES:
            raise RecordError(f"{TOO_LARGE} once decompressed")
    return body


def _unchunk(body: bytes) -> bytes:
    # Many crawlers join the chunks and leave the header in place.
    if not _CHUNK_SIZE.match(body):
        return body
    joined, position = bytearray(), 0
    while (size := _CHUNK_SIZE.match(body, position)) and (length := int(size[1], 16)):
        position = min(size.end() + length, len(body))
        joined += body[size.end() : position]
    return bytes(joined) if size or len(body) - position < 20 else body


def _decompress(body: bytes, coding: str) -> bytes:
    """The body with one coding undone, cut just past MAX_PAGE_BYTES. An unknown one is ignored."""
    import brotli
    import zstandard

    limit = MAX_PAGE_BYTES + 1
    try:
        if coding in ("gzip", "x-gzip") and body.startswith(b"\x1f\x8b"):
            return _gunzip(body, limit)
        if coding == "zstd" and body.startswith(zstandard.FRAME_HEADER):
            return zstandard.ZstdDecompressor().stream_reader(io.BytesIO(body)).read(limit)
        # These two have no signature that would show a body stored already decompressed.
        if coding == "br" and not looks_like_html(body):
            return bytes(brotli.Decompressor().process(body, output_buffer_limit=limit))
        if coding == "deflate" and not looks_like_html(body):
            wrapped = body[:1] and body[0] & 0x0F == 8 and int.from_bytes(body[:2]) % 31 == 0
            return zlib.decompressobj(15 if wrapped else -15).decompress(body, limit)
    except (zlib.error, brotli.error, zstandard.ZstdError) as error:
        raise RecordError(f"the {coding} body is damaged ({error})") from None
    return body


def _gunzip(body: bytes, limit: int) -> bytes:
    import gzip

    plain = bytearray()
    with gzip.GzipFile(fileobj=io.BytesIO(body)) as stream:
        try:
            while len(plain) < limit and (piece := stream.read1(1 << 20)):
                plain += piece
        except (EOFError, gzip.BadGzipFile) as error:
            # A cut, a wrong checksum or trailing bytes: a browser shows what it has.
            if not plain:
                raise zlib.error(error) from None
    return bytes(plain)
