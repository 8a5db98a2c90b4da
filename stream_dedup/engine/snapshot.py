"""A snapshot in a folder: a checkpoint's chunks, each after its length, then a closing mark."""

import os
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, Self

import xxhash
from filelock import FileLock, Timeout

from stream_dedup.engine.chunks import damaged
from stream_dedup.engine.engine import Engine
from stream_dedup.engine.journal import Journal, restore
from stream_dedup.errors import StateError
from stream_dedup.settings import Settings

_LENGTH = struct.Struct("<I")
_LONGEST_CHUNK = 1 << 26


def _read_chunks(snapshot: BinaryIO) -> Iterator[bytes]:
    """The closing mark is a length of 0 and a checksum, which shows a missing or moved chunk."""
    checksum = xxhash.xxh3_64()
    while len(prefix := snapshot.read(_LENGTH.size)) == _LENGTH.size:
        (length,) = _LENGTH.unpack(prefix)
        if length == 0:
            if snapshot.read(checksum.digest_size + 1) != checksum.digest():
                raise damaged("the closing checksum does not match")
            return
        if length > _LONGEST_CHUNK or len(chunk := snapshot.read(length)) < length:
            break
        checksum.update(chunk)
        yield chunk
    raise damaged("the snapshot is cut short")


class StateDirectory:
    """Holds the folder's lock while it is open."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._folder = Path(path)
        self._snapshot = self._folder / "snapshot"
        self._lock = FileLock(self._folder / "lock", timeout=0)

    @contextmanager
    def _naming_the_folder(self) -> Iterator[None]:
        try:
            yield
        except Timeout:
            raise StateError(
                f"{self._folder} is in use by another process. Wait for it, or use another folder"
            ) from None
        except OSError as error:
            raise StateError(f"cannot keep state in {self._folder}: {error.strerror}") from None
        except StateError as error:
            raise StateError(f"{self._folder}: {error}") from None

    def __enter__(self) -> Self:
        with self._naming_the_folder():
            self._folder.mkdir(parents=True, exist_ok=True)
            self._lock.acquire()
        return self

    def __exit__(self, *_: object) -> None:
        self._lock.release()

    def load(self, settings: Settings, threads: int = 1) -> Engine:
        """The saved engine, or an empty one."""
        with self._naming_the_folder():
            if not self._snapshot.exists():
                return Engine(settings, threads)
            with self._snapshot.open("rb") as snapshot:
                return restore(settings, _read_chunks(snapshot), threads)

    def save(self, engine: Engine) -> None:
        """A crash leaves the old snapshot or the new one, whole."""
        draft, checksum = self._folder / "snapshot.draft", xxhash.xxh3_64()
        with self._naming_the_folder():
            try:
                with draft.open("wb") as snapshot:
                    for chunk in Journal(engine).checkpoint():
                        snapshot.writelines([_LENGTH.pack(len(chunk)), chunk])
                        checksum.update(chunk)
                    snapshot.writelines([_LENGTH.pack(0), checksum.digest()])
                    snapshot.flush()
                    os.fsync(snapshot.fileno())
                draft.replace(self._snapshot)
            finally:
                draft.unlink(missing_ok=True)
            if os.name == "posix":
                folder = os.open(self._folder, os.O_RDONLY)
                try:
                    os.fsync(folder)
                finally:
                    os.close(folder)
