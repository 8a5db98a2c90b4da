"""An engine's state in a folder.

    snapshot          chunks, each after its length; then a length of 0 and a checksum of them all
    restore-point-*   an earlier snapshot, which the present one names
    lock

The chunks are a checkpoint of the engine, and then at most one note: bytes of the caller's that
are saved with the state or not at all.

    "SDNT" | note version, 2 bytes | xxh3-64 of the body, 8 bytes | body, in MessagePack
"""

import itertools
import os
import shutil
import struct
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Self

import msgspec
import xxhash
from filelock import FileLock, Timeout

from stream_dedup.engine.chunks import damaged
from stream_dedup.engine.engine import Engine
from stream_dedup.engine.journal import Journal, restore
from stream_dedup.engine.snapshot_file import (
    NOTE_MAGIC,
    SNAPSHOT,
    read_length,
    state_chunks,
    write_chunks,
)
from stream_dedup.errors import StateError
from stream_dedup.settings import Settings

_NOTE_VERSION = 1
_NOTE_PREFIX = struct.Struct("<4sHQ")
_RESTORE_POINT = "restore-point-"


class _Note(msgspec.Struct):
    content: bytes
    # The file's name. None stands for an empty index.
    restore_point: Annotated[str, msgspec.Meta(pattern=f"^{_RESTORE_POINT}[0-9a-f]+$")] | None


class StateDirectory:
    """Loads and saves an engine. Holds the folder's lock while it is open."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.folder = Path(path)
        self._snapshot = self.folder / SNAPSHOT
        self._lock = FileLock(self.folder / "lock", timeout=0)

    def __enter__(self) -> Self:
        with self._naming_the_folder():
            self.folder.mkdir(parents=True, exist_ok=True)
            self._lock.acquire()
        return self

    def __exit__(self, *_: object) -> None:
        self._lock.release()

    def load(self, settings: Settings, threads: int = 1) -> Engine:
        """The saved engine, or an empty one if the folder has none."""
        with self._naming_the_folder():
            return _load(self._snapshot if self._snapshot.exists() else None, settings, threads)

    def load_restore_point(self, settings: Settings, threads: int = 1) -> Engine:
        """The engine that the folder held before the last save with `new_restore_point`."""
        with self._naming_the_folder():
            name = self._restore_point()
            if name and not (self.folder / name).exists():
                raise damaged(f"the file {name} is missing")
            return _load(self.folder / name if name else None, settings, threads)

    def note(self) -> bytes:
        """The note of the last save, which is empty if it had none. Reads no index."""
        with self._naming_the_folder():
            return note.content if (note := self._read_note()) else b""

    def save(self, engine: Engine, note: bytes = b"", *, new_restore_point: bool = False) -> None:
        """Replace the snapshot. A crash leaves the old one or the new one, whole.

        A save without a note leaves no restore point. One with a note keeps the present restore
        point, or with `new_restore_point` makes one of the snapshot that it replaces.
        """
        with self._naming_the_folder():
            chunks: Iterable[bytes] = Journal(engine).checkpoint()
            kept = None
            if note:
                kept = self._copy_snapshot() if new_restore_point else self._restore_point()
                chunks = itertools.chain(chunks, [_encode_note(_Note(note, kept))])
            draft = self.folder / "snapshot.draft"
            try:
                write_chunks(draft, chunks)
                draft.replace(self._snapshot)
            finally:
                draft.unlink(missing_ok=True)
            sync_folder(self.folder)
            for restore_point in self.folder.glob(_RESTORE_POINT + "*"):
                if restore_point.name != kept:
                    restore_point.unlink()

    @contextmanager
    def _naming_the_folder(self) -> Iterator[None]:
        try:
            yield
        except Timeout:
            raise StateError(
                f"{self.folder} is in use by another process. Wait for it, or use another folder"
            ) from None
        except OSError as error:
            raise StateError(f"cannot keep state in {self.folder}: {error.strerror}") from None
        except StateError as error:
            raise StateError(f"{self.folder}: {error}") from None

    def _read_note(self) -> _Note | None:
        if not self._snapshot.exists():
            return None
        with self._snapshot.open("rb") as snapshot:
            while length := read_length(snapshot):
                start = snapshot.read(min(length, len(NOTE_MAGIC)))
                if start == NOTE_MAGIC:
                    return _decode_note(start + snapshot.read(length - len(start)))
                snapshot.seek(length - len(start), os.SEEK_CUR)
        return None

    def _restore_point(self) -> str | None:
        return note.restore_point if (note := self._read_note()) else None

    def _copy_snapshot(self) -> str | None:
        if not self._snapshot.exists():
            return None
        name = _RESTORE_POINT + uuid.uuid4().hex[:12]
        link_or_copy(self._snapshot, self.folder / name)
        return name


def link_or_copy(source: Path, copy: Path) -> None:
    """Keep a file that is about to be replaced: at no cost where the file system has hard links."""
    try:
        os.link(source, copy)
    except OSError:
        shutil.copy(source, copy)
        with copy.open("ab") as file:
            os.fsync(file.fileno())


def sync_folder(folder: Path) -> None:
    """Put a folder's new and renamed entries on disk."""
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _load(path: Path | None, settings: Settings, threads: int) -> Engine:
    if path is None:
        return Engine(settings, threads)
    with path.open("rb") as snapshot:
        return restore(settings, state_chunks(snapshot), threads)


def _encode_note(note: _Note) -> bytes:
    body = msgspec.msgpack.encode(note)
    return _NOTE_PREFIX.pack(NOTE_MAGIC, _NOTE_VERSION, xxhash.xxh3_64_intdigest(body)) + body


def _decode_note(chunk: bytes) -> _Note:
    try:
        _, version, checksum = _NOTE_PREFIX.unpack_from(chunk)
        if version != _NOTE_VERSION:
            raise StateError(
                f"the stored state has a note of format version {version}, and this release "
                f"reads version {_NOTE_VERSION}. Upgrade stream-dedup"
            )
        body = chunk[_NOTE_PREFIX.size :]
        if xxhash.xxh3_64_intdigest(body) != checksum:
            raise damaged("a checksum does not match")
        return msgspec.msgpack.decode(body, type=_Note)
    except (struct.error, msgspec.DecodeError) as error:
        raise damaged(error) from None
