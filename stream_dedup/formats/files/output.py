"""A file that a scan writes. An older file of its name stands until the new one is whole."""

import errno
import hashlib
import itertools
import os
import shutil
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

from stream_dedup.errors import StreamDedupError
from stream_dedup.formats.files.compression import zstd_module
from stream_dedup.formats.files.streams import BLOCK_BYTES

# Names of open descriptors: whoever holds the other end would not see a file that took their place.
_DESCRIPTORS = ("/dev/fd/", "/dev/std", "/proc/")
_LONGEST_STEM = 230


class OutputFile:
    """Writes to `location`, compressed as `name` says. `publish` moves that to `target`.

    A scan of files writes a hidden draft. A scan of a pipe may never end, so it writes the target
    itself, or `NAME.partial` while an older file has the name. Pipes and devices are just written.
    """

    def __init__(self, name: str, *, live: bool, append_to: Path | None = None) -> None:
        """`live` says that the input is a pipe, so that someone may follow the output."""
        self.name = name
        self.live = live
        self.is_file = is_file_name(name)
        self.target = target_of(name)
        self._encoder: Any = None
        self._compress = _compression(name)
        try:
            self.location = append_to or self._choose_location()
            self._file = self._open(keep=bool(append_to))
        except OSError as error:
            raise OSError(error.errno, error.strerror, name) from error
        # The bytes that were there before this scan's.
        self.start = self.size

    @property
    def size(self) -> int:
        """Bytes on disk."""
        return self.location.stat().st_size if self.is_file else 0

    @property
    def replaces_a_file(self) -> bool:
        """Whether `publish` would put it in place of one that holds something."""
        return self.location != self.target and _holds_something(self.target)

    @property
    def can_rewrite(self) -> bool:
        """Whether this is a draft that nobody reads yet, so that `rewrite` is safe."""
        return self.is_file and not self.live

    def write(self, content: bytes) -> None:
        """Add bytes at the end."""
        if self._compress and not self._encoder:
            self._encoder = self._compress(self._file, "wb")
        (self._encoder or self._file).write(content)

    def flush(self) -> None:
        """Let a reader see what was written."""
        if self._encoder and not self.can_rewrite:
            self._encoder.flush()
        self._file.flush()

    def sync(self) -> None:
        """Put all that was written on disk, in a form that can be read after a crash."""
        self._end_member()
        self._file.flush()
        if self.is_file:
            os.fsync(self._file.fileno())

    def start_with(self, earlier: Path, size: int) -> None:
        """Begin with the first `size` bytes of another output."""
        with earlier.open("rb") as file:
            while self.start < size and (block := file.read(min(BLOCK_BYTES, size - self.start))):
                self.start += self._file.write(block)
        self._file.flush()

    def end_line(self) -> bool:
        """Finish a last line that a crash cut off. Returns False where that cannot be done."""
        if self._compress:
            return False
        with self.location.open("rb") as file:
            file.seek(max(0, self.start - 1))
            if file.read() not in (b"", b"\n", b"\r", b"\0"):
                self.start += self._file.write(b"\n")
        return True

    def rewrite(self, change: Callable[[bytes], bytes]) -> None:
        """Pass all that was written through `change`, some whole lines at a time."""
        self.sync()
        with tempfile.TemporaryFile() as old:
            with self.location.open("rb") as file:
                shutil.copyfileobj(self._compress(file, "rb") if self._compress else file, old)
            old.seek(0)
            self._file.truncate(0)
            while lines := old.readlines(BLOCK_BYTES):
                self.write(change(b"".join(lines)))

    def close(self) -> None:
        """Write the rest to disk."""
        if not self._file.closed:
            with self._file:
                if self._compress and self.is_file and not self.size:
                    self.write(b"")  # an empty archive still has a header
                self.sync()

    def publish(self, at: Path | None = None) -> None:
        """Give the file its name, or the name `at`, in one step."""
        at = at or self.target
        if self.location == at:
            return
        try:
            self.location.replace(at)
        except OSError as error:
            if error.errno not in (errno.EBUSY, errno.EXDEV, errno.EPERM):
                raise
            # The name cannot be given to another file, as when it is mounted into a container.
            shutil.copyfile(self.location, at)
            self.location.unlink()
        self.location = at

    def discard(self) -> None:
        """Close, and remove a file that has not got its name."""
        with suppress(OSError):
            self.close()
        if self.location != self.target:
            self.location.unlink(missing_ok=True)

    def _choose_location(self) -> Path:
        if not self.is_file or (self.live and not _holds_something(self.target)):
            return self.target
        if self.target.exists() and not os.access(self.target, os.W_OK):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
        with suppress(FileNotFoundError, PermissionError), self.target.open("rb") as standing:
            self._lock(standing)
        folder, stem = self.target.parent, self.target.name
        if len(os.fsencode(stem)) > _LONGEST_STEM:
            stem = hashlib.sha256(os.fsencode(stem)).hexdigest()[:16]
        if self.target.exists() and not os.access(folder, os.W_OK):
            folder = Path(tempfile.mkdtemp())
        if not self.live:
            return folder / f".{stem}.draft"
        # A pipe's records may not come again, so what an earlier scan left is never overwritten.
        names = (f"{stem}.partial" + (f"-{n}" if n > 1 else "") for n in itertools.count(1))
        return next(folder / name for name in names if not os.path.lexists(folder / name))

    def _open(self, keep: bool) -> BinaryIO:
        if not self.is_file:
            return open(self.location, "wb")
        file = open(self.location, "ab")  # noqa: SIM115
        self._lock(file)
        if not keep:
            file.truncate(0)
        with suppress(OSError):  # a private output stays private
            shutil.copymode(self.target, self.location)
        return file

    def _lock(self, file: BinaryIO) -> None:
        """Lock the file until it is closed, where the system can. Raises if another scan has it."""
        if sys.platform == "win32":
            return
        import fcntl

        with suppress(OSError):
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                file.close()
                raise StreamDedupError(
                    f"another scan is writing {self.name}. Wait for it, or name another file"
                ) from None

    def _end_member(self) -> None:
        # All four kinds of archive may have several members, one after another.
        if self._encoder:
            encoder, self._encoder = self._encoder, None
            encoder.close()


def is_file_name(name: str) -> bool:
    """Whether an output is or will be an ordinary file, not a pipe or a device."""
    return not name.startswith(_DESCRIPTORS) and (os.path.isfile(name) or not os.path.exists(name))


def target_of(name: str) -> Path:
    """The file that an output's name stands for, through any symbolic links."""
    return Path(os.path.realpath(name) if is_file_name(name) else name)


def _holds_something(path: Path) -> bool:
    return path.is_file() and path.stat().st_size > 0


def _compression(name: str) -> Callable[[BinaryIO, str], Any] | None:
    """The function that opens a file with the compression that its name says, or None."""
    suffix = os.path.splitext(name)[1].lower()
    if suffix == ".gz":
        import gzip

        return lambda file, mode: gzip.GzipFile("", mode, 6, file, mtime=0)
    if suffix == ".bz2":
        import bz2

        return bz2.open
    if suffix == ".xz":
        import lzma

        return lzma.open
    if suffix in (".zst", ".zstd"):
        return lambda file, mode: zstd_module().open(file, mode)
    return None
