"""Tells whether an input starts with the bytes that an earlier scan read from it."""

import os
import re
import select
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import BinaryIO

import msgspec
import xxhash

from stream_dedup.formats.files.folders import STDIN, InputFile
from stream_dedup.formats.files.streams import BLOCK_BYTES, Blocks, read_blocks

# A file of more bytes than these samples hold is not read whole.
_SAMPLES = 64
_SAMPLE_BYTES = 1 << 16
# A JSON array grows before its closing bracket.
_ARRAY_END = re.compile(rb"(?<=\})\s*\]\s*\Z")


class Fingerprint(msgspec.Struct, array_like=True):
    """Pairs of a length and the hash of that many first bytes: one for a file, many for a pipe."""

    path: bytes
    hashes: list[tuple[int, int]]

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


class _Pipe:
    """Bytes that come only once. What a comparison takes from them waits in a temporary file."""

    def __init__(self, file: InputFile, closing: ExitStack) -> None:
        self.descriptor = 0
        if file.path != STDIN:
            self.descriptor = closing.enter_context(open(file.path, "rb")).fileno()  # noqa: SIM115
        self._closing = closing
        self._blocks = read_blocks(self.descriptor, lambda _: None)
        self._held: BinaryIO | None = None
        self._held_bytes = 0
        self._hasher = xxhash.xxh3_64()
        self._hashes: list[tuple[int, int]] = []
        self._size = 0
        self._next_hash_at = 1

    @property
    def hashes(self) -> list[tuple[int, int]]:
        """Of what was read. Each length is an eighth more than the last, so a change shows soon."""
        return [*self._hashes, (self._size, self._hasher.intdigest())]

    def starts_with(self, fingerprint: Fingerprint) -> bool:
        """Waits for no more of the pipe than it takes to tell."""
        hasher, done = xxhash.xxh3_64(), 0
        for size, expected in fingerprint.hashes:
            while done < size:
                if not (part := self._look_ahead(done, min(size - done, BLOCK_BYTES))):
                    return False
                hasher.update(part)
                done += len(part)
            if hasher.intdigest() != expected:
                return False
        return True

    def read(self, before_waiting: Callable[[int], None]) -> Blocks:
        """The pipe from its first byte."""
        if self._held:
            self._held.seek(0)
            while block := self._held.read(BLOCK_BYTES):
                yield self._hashed(block)
            self._held.close()
        before_waiting(self.descriptor)
        for block in self._blocks:
            yield self._hashed(block)
            before_waiting(self.descriptor)

    def _look_ahead(self, start: int, most: int) -> bytes:
        held = self._held = self._held or self._closing.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        held.seek(start)
        if start == self._held_bytes:
            self._held_bytes += held.write(next(self._blocks, b""))
            held.seek(start)
        return held.read(most)

    def _hashed(self, block: bytes) -> bytes:
        rest = memoryview(block)
        while rest:
            part = rest[: self._next_hash_at - self._size]
            self._hasher.update(part)
            self._size += len(part)
            rest = rest[len(part) :]
            if self._size == self._next_hash_at:
                self._hashes.append((self._size, self._hasher.intdigest()))
                self._next_hash_at += self._size // 8 + 1
        return block


class Inputs:
    """A scan's inputs, and the fingerprints of those that it has begun to read."""

    def __init__(self, files: list[InputFile], closing: ExitStack) -> None:
        self._files = {_full_path(file.path): file for file in files}
        self._closing = closing
        self._pipes: dict[str, _Pipe] = {}
        self._begun: dict[str, Fingerprint | None] = {}

    def begin(self, file: InputFile) -> None:
        """Call when records of a file reach the detector."""
        if file.path in self._begun:
            return
        self._begun[file.path] = None
        if file.size is not None:
            size = _size_that_stays(file)
            hashes = [(size, sampled_hash(file.path, size) or 0)]
            self._begun[file.path] = Fingerprint(_full_path(file.path), hashes)

    def fingerprints(self) -> list[Fingerprint]:
        """A file's covers all of it, and a pipe's what has been read."""
        return [
            known or Fingerprint(_full_path(path), self._pipes[path].hashes)
            for path, known in self._begun.items()
        ]

    def contain(self, earlier: list[Fingerprint]) -> bool:
        """Whether each input of an earlier scan is here by its name, as it was or longer."""
        return (
            bool(earlier)
            and all(fingerprint.path in self._files for fingerprint in earlier)
            and all(self._starts_with(self._files[each.path], each) for each in earlier)
        )

    def are_just(self, earlier: list[Fingerprint]) -> bool:
        """Whether inputs that contain the earlier ones are files with nothing added."""
        sizes = {fingerprint.path: fingerprint.size for fingerprint in earlier}
        return all(
            file.size is not None and _size_that_stays(file) == sizes.get(path, 0)
            for path, file in self._files.items()
        )

    def read_pipe(self, file: InputFile, before_waiting: Callable[[int], None]) -> Blocks:
        """A pipe's blocks. `before_waiting` gets its descriptor before each read."""
        return self._pipe(file).read(before_waiting)

    def piped(self, path: str) -> bool:
        """Whether a pipe gave just the bytes of this file."""
        for pipe in self._pipes.values():
            size, expected = pipe.hashes[-1]
            if size == os.path.getsize(path):
                hasher = xxhash.xxh3_64()
                for block in _file_blocks(path):
                    hasher.update(block)
                if hasher.intdigest() == expected:
                    return True
        return False

    def _pipe(self, file: InputFile) -> _Pipe:
        if file.path not in self._pipes:
            self._pipes[file.path] = _Pipe(file, self._closing)
        return self._pipes[file.path]

    def _starts_with(self, file: InputFile, fingerprint: Fingerprint) -> bool:
        if file.size is None:
            return self._pipe(file).starts_with(fingerprint)
        return sampled_hash(file.path, fingerprint.size) == fingerprint.hashes[-1][1]


def stays_quiet(descriptor: int, seconds: float) -> bool:
    """Waits for a pipe to bring something, and says whether it did not. Windows cannot tell."""
    return sys.platform != "win32" and not select.select([descriptor], [], [], seconds)[0]


def _full_path(path: str) -> bytes:
    return os.fsencode(path if path == STDIN else os.path.abspath(path))


def _size_that_stays(file: InputFile) -> int:
    size = file.size or 0
    length = min(size, 64)
    found = _ARRAY_END.search(_read_part(file.path, size - length, length) or b"")
    return size - len(found[0]) if found else size


def _file_blocks(path: str) -> Iterator[bytes]:
    with open(path, "rb") as file:
        yield from read_blocks(file.fileno(), lambda _: None)
