"""A pipe that can be compared with an earlier one, and then still be read from its start."""

import select
import sys
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from typing import BinaryIO

import xxhash

from stream_dedup.formats.files.folders import STDIN, InputFile
from stream_dedup.formats.files.streams import BLOCK_BYTES, Blocks, read_blocks


class Pipe:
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
        """Lengths, each an eighth above the last, with the hash of that many first bytes."""
        return [*self._hashes, (self._size, self._hasher.intdigest())]

    def starts_with(self, hashes: list[tuple[int, int]]) -> bool:
        """Whether it starts as the pipe that gave `hashes`. Waits only until it can tell."""
        hasher, done = xxhash.xxh3_64(), 0
        for size, expected in hashes:
            while done < size:
                if not (part := self._look_ahead(done, min(size - done, BLOCK_BYTES))):
                    return False
                hasher.update(part)
                done += len(part)
            if hasher.intdigest() != expected:
                return False
        return True

    def read(self, before_waiting: Callable[[int], None]) -> Blocks:
        """The blocks from the first byte. `before_waiting` gets the descriptor before each read."""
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


def stays_quiet(descriptor: int, seconds: float) -> bool:
    """Wait up to `seconds` for a pipe. True if nothing came; always False on Windows."""
    return sys.platform != "win32" and not select.select([descriptor], [], [], seconds)[0]
