"""A snapshot: an engine's state as one run of bytes. Loads no kernel.

It is chunks, each after its length; then a length of 0 and a checksum of them all. The chunks are
a checkpoint of the engine and then a note, which format 1 lacks.
"""

import os
import struct
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, BinaryIO

import msgspec
import xxhash

from stream_dedup.engine import chunks
from stream_dedup.engine.chunks import damaged
from stream_dedup.engine.tables import Entries, read_table
from stream_dedup.errors import StateError

SNAPSHOT = "snapshot"
RESTORE_POINT = "restore-point-"
_NOTE = chunks.SEAL._replace(magic=b"SDNT", version=1)
_LENGTH = struct.Struct("<I")


class Note(msgspec.Struct):
    """What is saved with the index, or not at all."""

    # What `scan` remembers of its runs.
    content: bytes = b""
    # The name of an earlier snapshot in the same folder. None stands for an empty index.
    restore_point: Annotated[str, msgspec.Meta(pattern=f"^{RESTORE_POINT}[0-9a-f]+$")] | None = None
    # The fields of the engine's Settings that are not at their defaults, if they are known.
    settings: dict[str, Any] | None = None
    numbered_rows: int = 0


def is_state_folder(path: str) -> bool:
    """Whether it is a folder that holds a snapshot."""
    with suppress(OSError), Path(path, SNAPSHOT).open("rb") as snapshot:
        return snapshot.read(_LENGTH.size + len(chunks.SEAL.magic)).endswith(chunks.SEAL.magic)
    return False


def peek_at_table(folder: str, name: str) -> Entries:
    """A table of a state folder. It needs no lock, since a save replaces the snapshot whole."""
    try:
        with Path(folder, SNAPSHOT).open("rb") as snapshot:
            return read_table(state_chunks(snapshot), name)
    except FileNotFoundError:
        return {}
    except StateError as error:
        raise StateError(f"{folder}: {error}") from None


def write_snapshot(snapshot: BinaryIO, checkpoint: Iterable[bytes], note: Note) -> None:
    checksum = xxhash.xxh3_64()
    for part in (checkpoint, [_NOTE.encode(note)]):
        for chunk in part:
            snapshot.writelines([_LENGTH.pack(len(chunk)), chunk])
            checksum.update(chunk)
    snapshot.writelines([_LENGTH.pack(0), checksum.digest()])


def state_chunks(snapshot: BinaryIO) -> Iterator[bytes]:
    """Yields each chunk but the note. The closing checksum shows one that is missing or moved."""
    checksum = xxhash.xxh3_64()
    for length in _lengths(snapshot):
        chunk = snapshot.read(length)
        checksum.update(chunk)
        if not chunk.startswith(_NOTE.magic):
            yield chunk
    if snapshot.read(checksum.digest_size + 1) != checksum.digest():
        raise damaged("the closing checksum does not match")


def read_note(snapshot: BinaryIO) -> Note:
    """An empty one if it has none. Reads no index."""
    for length in _lengths(snapshot):
        start = snapshot.read(min(length, len(_NOTE.magic)))
        if start == _NOTE.magic:
            return _NOTE.decode(start + snapshot.read(length - len(start)), Note)
        snapshot.seek(length - len(start), os.SEEK_CUR)
    return Note()


def _lengths(snapshot: BinaryIO) -> Iterator[int]:
    """From the start on, the length of each chunk, which the caller reads or skips."""
    size = snapshot.seek(0, os.SEEK_END)
    snapshot.seek(0)
    while True:
        prefix = snapshot.read(_LENGTH.size)
        length = int.from_bytes(prefix, "little")
        if len(prefix) < _LENGTH.size or length > size - snapshot.tell():
            raise damaged("the snapshot is cut short")
        if not length:
            return
        yield length
