"""The framing of a snapshot, which `snapshot` describes. Loads no kernel."""

import os
import struct
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

import xxhash

from stream_dedup.engine.chunks import damaged
from stream_dedup.engine.tables import Entries, read_table
from stream_dedup.errors import StateError

SNAPSHOT = "snapshot"
NOTE_MAGIC = b"SDNT"
_LENGTH = struct.Struct("<I")


def peek_at_table(folder: str, name: str) -> Entries:
    """A table of a state folder. It needs no lock, since a save replaces the snapshot whole."""
    try:
        with Path(folder, SNAPSHOT).open("rb") as snapshot:
            return read_table(state_chunks(snapshot), name)
    except FileNotFoundError:
        return {}
    except StateError as error:
        raise StateError(f"{folder}: {error}") from None


def write_chunks(path: Path, chunks: Iterable[bytes]) -> None:
    checksum = xxhash.xxh3_64()
    with path.open("wb") as snapshot:
        for chunk in chunks:
            snapshot.writelines([_LENGTH.pack(len(chunk)), chunk])
            checksum.update(chunk)
        snapshot.writelines([_LENGTH.pack(0), checksum.digest()])
        snapshot.flush()
        os.fsync(snapshot.fileno())


def state_chunks(snapshot: BinaryIO) -> Iterator[bytes]:
    """Yields each chunk but the note. The closing checksum shows one that is missing or moved."""
    checksum = xxhash.xxh3_64()
    while length := read_length(snapshot):
        chunk = snapshot.read(length)
        checksum.update(chunk)
        if not chunk.startswith(NOTE_MAGIC):
            yield chunk
    if snapshot.read(checksum.digest_size + 1) != checksum.digest():
        raise damaged("the closing checksum does not match")


def read_length(snapshot: BinaryIO) -> int:
    """The length of the next chunk, which is all in the file, or 0 at the end."""
    prefix = snapshot.read(_LENGTH.size)
    length = int.from_bytes(prefix, "little")
    left = os.fstat(snapshot.fileno()).st_size - snapshot.tell()
    if len(prefix) < _LENGTH.size or length > left:
        raise damaged("the snapshot is cut short")
    return length
