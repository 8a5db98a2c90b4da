"""The tracker's state as small key-value entries. Overlaps are worked out again from these."""

import msgspec

from stream_dedup.errors import StateError

FORMAT = 1
HEADER_KEY = b"h"
PAGE, SITE, VERDICT, PARTS = b"p", b"s", b"v", b"o"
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


def to_bytes(text: str) -> bytes:
    return text.encode("utf-8", "surrogatepass")


def to_text(data: bytes) -> str:
    return data.decode("utf-8", "surrogatepass")


def read_header(entries: dict[bytes, bytes]) -> StoredHeader:
    header = msgspec.msgpack.decode(entries[HEADER_KEY], type=StoredHeader)
    if header.format > FORMAT:
        raise StateError(
            f"the stored mirror evidence has format {header.format}, and this release reads up to "
            f"{FORMAT}: upgrade stream-dedup"
        )
    return header
