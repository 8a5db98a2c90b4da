"""Tells whether an input starts with the bytes that an earlier scan read from it."""

import copy
import os
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack

import msgspec
import xxhash

from stream_dedup.errors import StreamDedupError
from stream_dedup.formats.files import record_hashes
from stream_dedup.formats.files.batches import Batch
from stream_dedup.formats.files.folders import STDIN, InputFile
from stream_dedup.formats.files.pipes import Pipe
from stream_dedup.formats.files.reader import FileReader
from stream_dedup.formats.files.streams import Blocks, read_blocks

# A file of more bytes than these samples hold is not read whole.
_SAMPLES = 64
_SAMPLE_BYTES = 1 << 16


class Fingerprint(msgspec.Struct, array_like=True):
    """The hashes by which a later scan recognises an input that this one has read."""

    path: bytes
    # Pairs of a length and the hash of that many first bytes: one for a file, many for a pipe.
    hashes: list[tuple[int, int]]
    # The same for its first records, if it is an archive or a table.
    records: list[tuple[int, int]] = []

    @property
    def size(self) -> int:
        """How many bytes it covers."""
        return self.hashes[-1][0] if self.hashes else 0


def sampled_hash(path: str, size: int) -> int | None:
    """A hash of a file's first `size` bytes, in constant time. None if it has not that many."""
    if size <= _SAMPLES * _SAMPLE_BYTES:
        parts = [(0, size)]
    else:
        last = size - _SAMPLE_BYTES
        parts = [(n * last // (_SAMPLES - 1), _SAMPLE_BYTES) for n in range(_SAMPLES)]
    hasher = xxhash.xxh3_64()
    for start, length in parts:
        if (sample := _read_part(path, start, length)) is None:
            return None
        hasher.update(sample)
    return hasher.intdigest()


def _read_part(path: str, start: int, length: int) -> bytes | None:
    try:
        with open(0 if path == STDIN else path, "rb", buffering=0, closefd=path != STDIN) as file:
            position = file.tell()  # stdin's is shared with its reader
            file.seek(start)
            part = file.read(length)
            file.seek(position)
    except OSError:
        return None
    return part if len(part) == length else None


class Inputs:
    """A scan's inputs, and the fingerprints of those that it has begun to read."""

    def __init__(self, files: list[InputFile], reader: FileReader, closing: ExitStack) -> None:
        self._reader = reader
        self._records: dict[str, record_hashes.RecordHashes] = {}
        self._files = {_full_path(file.path): file for file in files}
        self._closing = closing
        self._pipes: dict[str, Pipe] = {}
        self._begun: dict[str, list[tuple[int, int]]] = {}

    def add(self, batch: Batch) -> None:
        """Note that a batch has reached the detector, so that its input gets a fingerprint."""
        if not (file := batch.source.file) or not batch.documents:
            return
        if file.path not in self._begun:
            self._begun[file.path] = []
            if file.size is not None:
                self._begun[file.path] = [(file.size, sampled_hash(file.path, file.size) or 0)]
                if record_hashes.grows_by_rewriting(batch.source):
                    self._records[file.path] = record_hashes.RecordHashes()
        if file.path in self._records:
            self._records[file.path].add(batch)

    def fingerprints(self) -> list[Fingerprint]:
        """One for each input begun. A file's covers all its bytes, and a pipe's those read."""
        return [
            Fingerprint(
                _full_path(path),
                hashes or self._pipes[path].hashes,
                self._records[path].hashes if path in self._records else [],
            )
            for path, hashes in self._begun.items()
        ]

    def contain(self, earlier: list[Fingerprint]) -> bool:
        """Whether each input of an earlier scan is here by its name, as it was or longer."""
        return (
            bool(earlier)
            and all(fingerprint.path in self._files for fingerprint in earlier)
            and all(self._starts_with(self._files[each.path], each) for each in earlier)
        )

    def unchanged(self, earlier: list[Fingerprint]) -> Iterator[str]:
        """The names of the files that start with the very bytes of an earlier input."""
        for each in earlier:
            file = self._files.get(each.path)
            if file and file.size and sampled_hash(file.path, each.size) == each.hashes[-1][1]:
                yield file.name

    def are_just(self, earlier: list[Fingerprint]) -> bool:
        """Given that the inputs `contain` the earlier ones: whether nothing has been added."""
        sizes = {fingerprint.path: fingerprint.size for fingerprint in earlier}
        return all(file.size == sizes.get(path, 0) for path, file in self._files.items())

    def read_pipe(self, file: InputFile, before_waiting: Callable[[int], None]) -> Blocks:
        """A pipe's blocks. `before_waiting` gets its descriptor before each read."""
        return self._pipe(file).read(before_waiting)

    def piped(self, path: str) -> bool:
        """Whether one of the pipes gave exactly the bytes of the file at `path`."""
        for pipe in self._pipes.values():
            size, expected = pipe.hashes[-1]
            if size == os.path.getsize(path):
                hasher = xxhash.xxh3_64()
                for block in _file_blocks(path):
                    hasher.update(block)
                if hasher.intdigest() == expected:
                    return True
        return False

    def _pipe(self, file: InputFile) -> Pipe:
        if file.path not in self._pipes:
            self._pipes[file.path] = Pipe(file, self._closing)
        return self._pipes[file.path]

    def _starts_with(self, file: InputFile, fingerprint: Fingerprint) -> bool:
        if file.size is None:
            return self._pipe(file).starts_with(fingerprint.hashes)
        if sampled_hash(file.path, fingerprint.size) == fingerprint.hashes[-1][1]:
            return True
        if not fingerprint.records or file.path == STDIN:
            return False
        reader = copy.copy(self._reader)
        reader.skipped = Counter()
        try:
            return record_hashes.start_with(reader.read([file.path]), fingerprint.records)
        except StreamDedupError:  # the scan meets it too, and says so
            return False


def _full_path(path: str) -> bytes:
    return os.fsencode(path if path == STDIN else os.path.abspath(path))


def _file_blocks(path: str) -> Iterator[bytes]:
    with open(path, "rb") as file:
        yield from read_blocks(file.fileno(), lambda _: None)
