"""WARC records that a crawler split into segments, joined again, even across files."""

from collections.abc import Iterator
from dataclasses import dataclass

from stream_dedup.errors import RecordError
from stream_dedup.formats.pages.responses import MAX_PAGE_BYTES

Headers = dict[str, str]

_MOST_HELD_BYTES = 4 * MAX_PAGE_BYTES
_ENTRY_BYTES = 4_096


@dataclass
class _Partial:
    location: str
    headers: Headers
    blocks: list[bytes]
    held_bytes: int
    length: int
    segments: int = 1


class Segments:
    """Holds the segments of records until the last comes. Set `file` to the file being read."""

    def __init__(self) -> None:
        self.file = ""
        self._partials: dict[str, _Partial] = {}
        self._held_bytes = 0

    def join(self, number: int, headers: Headers, block: bytes) -> tuple[Headers, bytes] | None:
        """A record's headers and block once it is whole, else None. Raises RecordError."""
        if headers.get("warc-type", "").lower() == "continuation":
            return self._continue(headers, block)
        if "warc-segment-number" not in headers:
            return headers, block
        origin = headers.get("warc-record-id", "")
        if origin in self._partials or self._held_bytes + len(block) > _MOST_HELD_BYTES:
            raise RecordError("a segmented record begins while too many others are unfinished")
        size, length = _ENTRY_BYTES + len(block), int(headers["content-length"])
        location = f"{self.file}, record {number}"
        self._partials[origin] = _Partial(location, headers, [block], size, length)
        self._held_bytes += size
        return None

    def unfinished(self) -> Iterator[tuple[str, str]]:
        """The location of each record whose last segment never came, and the reason to give."""
        for origin in list(self._partials):
            partial = self._take(origin)
            url = partial.headers.get("warc-target-uri", "")
            reason = "the record is segmented, and its last segment is not in this input"
            yield partial.location, f"{url!r:.200}: {reason}; give the crawl's files in order"

    def _continue(self, headers: Headers, block: bytes) -> tuple[Headers, bytes] | None:
        origin = headers.get("warc-segment-origin-id", "")
        if not (partial := self._partials.get(origin)):
            raise RecordError("this continues a record whose start is not earlier in this input")
        partial.segments += 1
        partial.length += int(headers["content-length"])
        if headers.get("warc-segment-number", "").lstrip("0") != str(partial.segments):
            self._take(origin)
            raise RecordError(f"segment {partial.segments} of {partial.location} is missing")
        if partial.held_bytes - _ENTRY_BYTES <= MAX_PAGE_BYTES:  # past that it is refused anyway
            partial.blocks.append(block)
            partial.held_bytes += len(block)
            self._held_bytes += len(block)
        if self._held_bytes > _MOST_HELD_BYTES:
            self._take(origin)
            raise RecordError("too many segmented records are unfinished at once")
        if (total := headers.get("warc-segment-total-length")) is None:
            return None
        self._take(origin)
        if total.lstrip("0") != str(partial.length).lstrip("0"):
            raise RecordError(f"the segments hold {partial.length} bytes, not {total!r:.40}")
        return partial.headers, b"".join(partial.blocks)

    def _take(self, origin: str) -> _Partial:
        """Remove an unfinished record, and return it."""
        partial = self._partials.pop(origin)
        self._held_bytes -= partial.held_bytes
        return partial
