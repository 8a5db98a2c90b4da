"""An engine's state in a snapshot, and in a folder.

snapshot          see `snapshot_file`
restore-point-*   an earlier snapshot, which the present one names
lock
"""

import os
import shutil
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, Self

from filelock import FileLock, Timeout

from stream_dedup.engine.chunks import damaged, settings_of_chunk
from stream_dedup.engine.engine import Engine
from stream_dedup.engine.journal import Journal, restore
from stream_dedup.engine.snapshot_file import (
    RESTORE_POINT,
    SNAPSHOT,
    Note,
    read_note,
    state_chunks,
    write_snapshot,
)
from stream_dedup.errors import StateError
from stream_dedup.settings import Settings


def write_engine(
    snapshot: BinaryIO, engine: Engine, note: bytes = b"", restore_point: str | None = None
) -> None:
    """Write a snapshot. Other threads' calls to the engine wait for it."""
    with engine.turn():
        whole = Note(note, restore_point, engine.settings.given, engine.numbered_rows)
        write_snapshot(snapshot, Journal(engine, follows_changes=False).checkpoint(), whole)


def read_engine(snapshot: BinaryIO, settings: Settings, threads: int = 1) -> Engine:
    """Raises StateError for a snapshot that is damaged, or of no use under these settings."""
    engine = restore(settings, state_chunks(snapshot), threads)
    engine.numbered_rows = read_note(snapshot).numbered_rows
    return engine


def saved_settings(snapshot: BinaryIO) -> Mapping[str, Any]:
    """The fields of Settings that a snapshot was saved with. Format 1 knew only a few."""
    settings = read_note(snapshot).settings
    if settings is None:
        settings = settings_of_chunk(next(state_chunks(snapshot), b""))
    for name in settings.keys() - Settings.__dataclass_fields__.keys():
        raise StateError(f"the stored state has the setting {name!r}. Upgrade stream-dedup")
    return settings


@contextmanager
def open_snapshot(folder: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """To read a folder and leave it as it is. A save replaces the file whole, so needs no lock."""
    try:
        with Path(folder, SNAPSHOT).open("rb") as snapshot:
            yield snapshot
    except (FileNotFoundError, NotADirectoryError):
        raise StateError(f"{folder} is no folder with saved state") from None
    except OSError as error:
        raise StateError(f"cannot read the state in {folder}: {error.strerror}") from None
    except StateError as error:
        raise StateError(f"{folder}: {error}") from None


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
            name = self._read_note().restore_point
            if name and not (self.folder / name).exists():
                raise damaged(f"the file {name} is missing")
            return _load(self.folder / name if name else None, settings, threads)

    def note(self) -> bytes:
        """The note of the last save, which is empty if it had none. Reads no index."""
        with self._naming_the_folder():
            return self._read_note().content

    def save(self, engine: Engine, note: bytes = b"", *, new_restore_point: bool = False) -> None:
        """Replace the snapshot. A crash leaves the old one or the new one, whole.

        A save without a note leaves no restore point. One with a note keeps the present restore
        point, or with `new_restore_point` makes one of the snapshot that it replaces.
        """
        with self._naming_the_folder():
            kept = None
            if note and new_restore_point:
                kept = self._copy_snapshot()
            elif note:
                kept = self._read_note().restore_point
            draft = self.folder / "snapshot.draft"
            try:
                with draft.open("wb") as snapshot:
                    write_engine(snapshot, engine, note, kept)
                    snapshot.flush()
                    os.fsync(snapshot.fileno())
                draft.replace(self._snapshot)
            finally:
                draft.unlink(missing_ok=True)
            sync_folder(self.folder)
            for restore_point in self.folder.glob(RESTORE_POINT + "*"):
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

    def _read_note(self) -> Note:
        if not self._snapshot.exists():
            return Note()
        with self._snapshot.open("rb") as snapshot:
            return read_note(snapshot)

    def _copy_snapshot(self) -> str | None:
        if not self._snapshot.exists():
            return None
        name = RESTORE_POINT + uuid.uuid4().hex[:12]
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
        return read_engine(snapshot, settings, threads)
