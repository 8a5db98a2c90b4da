"""The files that a command's paths stand for, in the order in which they are read."""

import os
import stat
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

STDIN = "-"

Identity = tuple[int, int]


class InputFile(NamedTuple):
    """A file to read. A pipe has no `size`; `root` is the folder that it was found under."""

    path: str
    size: int | None
    identity: Identity
    root: str | None = None

    @property
    def name(self) -> str:
        """The path as ids and messages show it."""
        if self.path == STDIN:
            return "stdin"
        return os.fsencode(self.path).decode(errors="backslashreplace")


def identity_of(status: os.stat_result) -> Identity:
    """What is the same for a file under any of its names."""
    return status.st_dev, status.st_ino


def list_files(
    paths: Iterable[str | os.PathLike[str]],
    skipped: Counter[str],
    ignored: Collection[Identity] = (),
) -> list[InputFile]:
    """Paths in the order given, and a folder's files by name, but for the `ignored`."""
    files: list[InputFile] = []
    for path in [os.fspath(path) for path in paths]:
        status = os.fstat(0) if path == STDIN else os.stat(path)
        if path != STDIN and stat.S_ISDIR(status.st_mode):
            files += _walk(path, skipped, ignored)
        else:
            size = status.st_size if stat.S_ISREG(status.st_mode) else None
            files.append(InputFile(path, size, identity_of(status)))
    return files


def _walk(root: str, skipped: Counter[str], ignored: Collection[Identity]) -> Iterator[InputFile]:
    waiting = _entries(root)
    while waiting:
        entry = waiting.pop()
        if entry.name.startswith("."):
            skipped["hidden files and folders"] += 1
            continue
        try:
            status = entry.stat()
            if identity_of(status) in ignored:
                continue
            if entry.is_dir(follow_symlinks=False):
                waiting += _entries(entry.path)
            elif stat.S_ISREG(status.st_mode):
                yield InputFile(
                    os.path.normpath(entry.path), status.st_size, identity_of(status), root
                )
            else:
                skipped["special files and links to folders"] += 1
        except OSError:
            # Opening it fails in its turn, and is reported there.
            yield InputFile(os.path.normpath(entry.path), 0, (0, 0), root)


def _entries(folder: str) -> list[os.DirEntry[str]]:
    with os.scandir(folder) as entries:
        return sorted(entries, key=lambda entry: entry.name, reverse=True)
