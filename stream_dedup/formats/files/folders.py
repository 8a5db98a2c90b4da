"""The files that a command's paths stand for, in the order in which they are read."""

import os
import stat
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

from stream_dedup.formats.files import datasets
from stream_dedup.formats.files.datasets import Partition

STDIN = "-"
_DATA_SET_NOTES = "notes and metadata of data sets"

Identity = tuple[int, int]


class InputFile(NamedTuple):
    """A file to read. A pipe has no `size`; `root` is the folder that it was found under."""

    path: str
    size: int | None
    identity: Identity
    root: str | None = None
    partition: tuple[Partition, ...] = ()

    @property
    def name(self) -> str:
        """The path as ids and messages show it."""
        if self.path == STDIN:
            return "stdin"
        return os.fsencode(self.path).decode(errors="backslashreplace")


def identity_of(status: os.stat_result) -> Identity:
    """A file's device and inode, which are the same under any of its names."""
    return status.st_dev, status.st_ino


def list_files(
    paths: Iterable[str | os.PathLike[str]],
    skipped: Counter[str],
    ignored: Collection[Identity] = (),
) -> list[InputFile]:
    """The named files in the order given, with each folder's files by name in its place.

    Those of a folder's files that hold no records are counted in `skipped`, by reason. The
    `ignored` are left out without a count.
    """
    files: list[InputFile] = []
    for path in [os.fspath(path) for path in paths]:
        status = os.fstat(0) if path == STDIN else os.stat(path)
        if path != STDIN and stat.S_ISDIR(status.st_mode):
            files += _folder_files(path, skipped, ignored)
        else:
            size = status.st_size if stat.S_ISREG(status.st_mode) else None
            files.append(InputFile(path, size, identity_of(status)))
    # `t/*/*.parquet` and `t/*` name the parts of a data set one by one.
    above = [file.root or os.path.dirname(file.path) for file in files]
    for n, partition in enumerate(datasets.partitions_of(above, varying=True)):
        if partition:
            files[n] = files[n]._replace(partition=partition + files[n].partition)
    return files


def _folder_files(
    root: str, skipped: Counter[str], ignored: Collection[Identity]
) -> list[InputFile]:
    counted = skipped[_DATA_SET_NOTES]
    files = list(_walk(root, skipped, ignored))
    has_metadata = skipped[_DATA_SET_NOTES] > counted
    if notes := datasets.notes_among([file.path for file in files], has_metadata):
        skipped[_DATA_SET_NOTES] += len(notes)
        files = [file for file in files if file.path not in notes]
    start = len(top) if (top := os.path.normpath(root)) != os.curdir else 0
    partitions = datasets.partitions_of([os.path.dirname(file.path)[start:] for file in files])
    return [file._replace(partition=each) for file, each in zip(files, partitions, strict=True)]


def _walk(root: str, skipped: Counter[str], ignored: Collection[Identity]) -> Iterator[InputFile]:
    waiting = _entries(root)
    while waiting:
        entry = waiting.pop()
        try:
            status = entry.stat()
        except OSError:
            status = None
        if status and identity_of(status) in ignored:
            continue
        if entry.name.startswith("."):
            skipped["hidden files and folders"] += 1
        elif datasets.is_metadata(entry.name):
            skipped[_DATA_SET_NOTES] += 1
        elif status and stat.S_ISREG(status.st_mode):
            yield InputFile(os.path.normpath(entry.path), status.st_size, identity_of(status), root)
        elif status and not entry.is_dir(follow_symlinks=False):
            skipped["special files and links to folders"] += 1
        else:
            try:
                waiting += _entries(entry.path)
            except OSError:  # opening it fails in its turn, and is reported there
                yield InputFile(os.path.normpath(entry.path), 0, (0, 0), root)


def _entries(folder: str) -> list[os.DirEntry[str]]:
    with os.scandir(folder) as entries:
        return sorted(entries, key=lambda entry: entry.name, reverse=True)


def versioned_tables(files: Iterable[InputFile]) -> list[str]:
    """The input folders that are Delta, Hudi or Iceberg tables, which keep their deleted rows."""
    roots = dict.fromkeys(file.root for file in files if file.root)
    return [root for root in roots if datasets.keeps_old_versions(root)]
