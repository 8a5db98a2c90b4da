"""The unit of stored state, on disk and on Kafka alike. docs/state-format.md has the whole format.

"SDUP" | format version, 2 bytes | xxh3-64 of the body, 8 bytes | body, in MessagePack
"""

import struct

import msgspec
import xxhash

from stream_dedup.errors import StateError
from stream_dedup.settings import OFF_WORDS, Settings, as_option, parse_shingle

FORMAT_VERSION = 2
_MAGIC = b"SDUP"
_PREFIX = struct.Struct("<4sHQ")
_REMEDY = "Restore it from a backup, or remove it to start with an empty index"

# Keys with their new values. None removes a key.
TableChanges = list[tuple[bytes, bytes | None]]


class Chunk(msgspec.Struct):
    sketch_settings: dict[str, str]
    # The event count and the clock when the chunk was made.
    progress: bytes
    slots: memoryview
    # State that is no part of an entry, by feature. One that is missing was off, and has none.
    tables: dict[str, TableChanges]


def sketch_settings(settings: Settings) -> dict[str, str]:
    """The settings without which stored entries mean nothing, by option name."""
    return {
        "shingle": "{}:{}".format(*parse_shingle(settings.shingle)),
        "num-hashes": str(settings.signature_length),
        "sketch": settings.sketch,
        "verify": settings.verify,
        **settings.extras,
    }


def damaged(cause: object) -> StateError:
    return StateError(f"the stored state is damaged: {cause}. {_REMEDY}")


def encode(chunk: Chunk) -> bytes:
    body = msgspec.msgpack.encode(chunk)
    return _PREFIX.pack(_MAGIC, FORMAT_VERSION, xxhash.xxh3_64_intdigest(body)) + body


def unwrap(data: bytes) -> tuple[int, memoryview]:
    """A chunk's format version and its body. Raises StateError if it is damaged or too new."""
    if len(data) < _PREFIX.size or data[: len(_MAGIC)] != _MAGIC:
        raise damaged("a part of it is not stream-dedup state")
    _, version, checksum = _PREFIX.unpack_from(data)
    if not 1 <= version <= FORMAT_VERSION:
        raise StateError(
            f"the stored state has format version {version}, and this release reads up to version "
            f"{FORMAT_VERSION}. Upgrade stream-dedup"
        )
    body = memoryview(data)[_PREFIX.size :]
    if xxhash.xxh3_64_intdigest(body) != checksum:
        raise damaged("a checksum does not match")
    return version, body


def check_settings(stored: dict[str, str], settings: Settings) -> None:
    """Raises StateError, with a remedy, if entries made with `stored` are of no use here."""
    ours = sketch_settings(settings)
    for name in stored.keys() - ours.keys() - OFF_WORDS.keys():
        raise StateError(
            f"the stored state was made with --{name}, which this release lacks. "
            "Upgrade stream-dedup"
        )
    if differing := [name for name in ours | stored if stored.get(name) != ours.get(name)]:
        then, now = (" ".join(as_option(name, of) for name in differing) for of in (stored, ours))
        hashes = stored.get("num-hashes", "")
        more = _bands_that_fit(settings, int(hashes)) if hashes.isdecimal() else ""
        raise StateError(
            f"the stored state was made with {then}, not {now}. "
            f"Run with {then}{more}, or start with new state"
        )


def _bands_that_fit(settings: Settings, hashes: int) -> str:
    """More advice, if the user's own bands and rows need more than so many hashes."""
    if (settings.bands or 1) * (settings.rows or 1) <= hashes:
        return ""
    rows = min(settings.rows or 1, hashes)
    return f" --bands {hashes // rows} --rows {rows}, since bands times rows cannot exceed that"
