"""The unit of stored state, on disk and on Kafka alike.

"SDUP" | format version, 2 bytes | xxh3-64 of the body, 8 bytes | body, in MessagePack
"""

import struct

import msgspec
import xxhash

from stream_dedup.errors import StateError
from stream_dedup.settings import Settings, parse_shingle

FORMAT_VERSION = 1
_MAGIC = b"SDUP"
_PREFIX = struct.Struct("<4sHQ")
_REMEDY = "Restore it from a backup, or remove it to start with an empty index"


class Chunk(msgspec.Struct):
    sketch_settings: dict[str, str]
    # The event count and the clock when the chunk was made.
    progress: bytes
    slots: memoryview
    # Changes to the mirror tracker's entries. None says that it was off, and has none.
    mirrors: list[tuple[bytes, bytes | None]] | None


_decode = msgspec.msgpack.Decoder(Chunk).decode


def sketch_settings(settings: Settings) -> dict[str, str]:
    """The settings without which stored sketches mean nothing, by option name."""
    return {
        "shingle": "{}:{}".format(*parse_shingle(settings.shingle)),
        "num-hashes": str(settings.signature_length),
        "sketch": settings.sketch,
        "verify": settings.verify,
    }


def damaged(cause: object) -> StateError:
    return StateError(f"the stored state is damaged: {cause}. {_REMEDY}")


def encode(chunk: Chunk) -> bytes:
    body = msgspec.msgpack.encode(chunk)
    return _PREFIX.pack(_MAGIC, FORMAT_VERSION, xxhash.xxh3_64_intdigest(body)) + body


def decode(data: bytes, settings: Settings) -> Chunk:
    if len(data) < _PREFIX.size or data[: len(_MAGIC)] != _MAGIC:
        raise damaged("a part of it is not stream-dedup state")
    _, version, checksum = _PREFIX.unpack_from(data)
    if version != FORMAT_VERSION:
        raise StateError(
            f"the stored state has format version {version}, and this release reads version "
            f"{FORMAT_VERSION}. Upgrade stream-dedup"
        )
    body = memoryview(data)[_PREFIX.size :]
    if xxhash.xxh3_64_intdigest(body) != checksum:
        raise damaged("a checksum does not match")
    try:
        chunk = _decode(body)
    except msgspec.DecodeError as error:
        raise damaged(error) from None
    for name, wanted in sketch_settings(settings).items():
        if (stored := chunk.sketch_settings.get(name)) != wanted:
            raise StateError(
                f"the stored state was made with --{name} {stored}, not {wanted}. "
                f"Run with --{name} {stored}, or start with new state"
            )
    return chunk
