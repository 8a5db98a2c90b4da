"""A file as blocks of bytes: read and cut into lines, in bounded memory."""

import io
import itertools
import os
import re
import select
import sys
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from stream_dedup.errors import StreamDedupError
from stream_dedup.formats.events import MAX_RECORD_BYTES

BLOCK_BYTES = 1 << 20
# A record that is too large is passed over up to here; past it, the file is given up.
_ENDLESS_BYTES = 4 * MAX_RECORD_BYTES
# How much of a record that is not kept whole goes to the rejects.
EXCERPT_BYTES = 1_024

Blocks = Iterator[bytes]


class BrokenFile(StreamDedupError):
    """The rest of a file cannot be read. What came before stands."""

    def __init__(self, reason: str, line: int | None = None, raw: bytes = b"") -> None:
        super().__init__(reason)
        self.line = line
        self.raw = raw


class Lines(NamedTuple):
    """Whole lines with their endings, from line `first`; or the start of one that is too long."""

    first: int
    lines: list[bytes]
    too_long: bool = False


def read_blocks(descriptor: int, count: Callable[[int], None]) -> Blocks:
    """Full blocks from a file or a busy pipe, and whatever there is when a pipe pauses.

    `count` is called with each block's size.
    """
    while True:
        parts: list[bytes] = []
        size, ended = 0, False
        while size < BLOCK_BYTES and not ended and (not parts or _readable(descriptor, 0)):
            try:
                parts.append(os.read(descriptor, BLOCK_BYTES - size))
            except BlockingIOError:  # the parent process left the pipe non-blocking
                _readable(descriptor, None)
                continue
            except OSError as error:
                raise BrokenFile(f"cannot read on: {error.strerror}") from error
            size += len(parts[-1])
            ended = not parts[-1]
        if size:
            count(size)
            yield b"".join(parts)
        if ended:
            return


def _readable(descriptor: int, timeout: float | None) -> bool:
    return sys.platform != "win32" and bool(select.select([descriptor], [], [], timeout)[0])


def peek(blocks: Blocks, enough: Callable[[bytes], object]) -> tuple[bytes, Blocks]:
    """A stream's first bytes, read until `enough` accepts them, and the stream from its start."""
    head = b""
    while len(head) < BLOCK_BYTES and not enough(head):
        block, blocks = take(blocks)
        if not block:
            break
        head += block
    return head, itertools.chain([head] if head else [], blocks)


def shows_magic(head: bytes) -> bool:
    """Whether enough has come for any magic number. A short line of text need not wait."""
    return len(head) >= 10 or (b"\n" in head and head.isascii())


def take(blocks: Blocks) -> tuple[bytes, Blocks]:
    """The next block, or b"" at the end, and the rest. BrokenFile waits until the rest is read."""
    try:
        return next(blocks, b""), blocks
    except BrokenFile as error:
        return b"", _failing(error)


def _failing(error: BrokenFile) -> Blocks:
    yield from ()
    raise error


def without_endless_blanks(blocks: Blocks) -> Blocks:
    """The same blocks, but raises BrokenFile on endless white space, before it costs time."""
    held: list[bytes] = []
    size = 0
    for block in blocks:
        held.append(block)
        size += len(block)
        if len(block) < EXCERPT_BYTES or not block.isspace():
            yield from held
            held, size = [], 0
        elif size > MAX_RECORD_BYTES:
            raise BrokenFile(f"nothing but white space for {MAX_RECORD_BYTES >> 20} MiB; giving up")
    yield from held


def without_endless_filler(blocks: Blocks) -> Blocks:
    """The same blocks, but raises BrokenFile on an endless run of one byte. For binary formats."""
    size = 0
    for block in blocks:
        size = size + len(block) if block == block[:1] * len(block) else 0
        check_not_endless(size)
        yield block


def check_not_endless(size: int) -> None:
    """Raise BrokenFile if `size` bytes of one record are too many to skip."""
    if size > _ENDLESS_BYTES:
        raise BrokenFile(f"a record has not ended after {_ENDLESS_BYTES >> 20} MiB; giving up")


def ends_lines_with_cr(head: bytes) -> bool:
    """Whether lines end as on a classic Mac, which some spreadsheets still write."""
    first_ending = re.search(rb"\n|\r[^\r\n]", head)
    return bool(first_ending and first_ending[0] != b"\n" and head.count(b"\r") > head.count(b"\n"))


def end_of_lines(content: bytes | bytearray, bare_cr: bool) -> int:
    """Where the last whole line ends. A CR at the very end may be half of a CRLF."""
    return 1 + max(content.rfind(b"\n"), content.rfind(b"\r", 0, -1) if bare_cr else -1)


def count_lines(content: bytes | bytearray, bare_cr: bool, stop: int | None = None) -> int:
    """How many lines end before `stop`."""
    count = content.count(b"\n", 0, stop)
    if bare_cr:
        count += content.count(b"\r", 0, stop) - content.count(b"\r\n", 0, stop)
    return count


def split_lines(blocks: Blocks, bare_cr: bool = False) -> Iterator[Lines]:
    """Each block's finished lines, as soon as the block comes."""
    endings = (b"\n", b"\r") if bare_cr else (b"\n",)
    number = 1
    unfinished: list[bytes] = []
    size = 0
    try:
        for block in blocks:
            lines = block.splitlines(keepends=True) if bare_cr else io.BytesIO(block).readlines()
            tail = b"" if lines[-1].endswith(endings) else lines.pop()
            if lines:
                if size + len(lines[0]) > MAX_RECORD_BYTES:
                    yield Lines(number, [_excerpt(unfinished)], too_long=True)
                    number += 1
                    del lines[0]
                else:
                    lines[0] = b"".join([*unfinished, lines[0]])
                unfinished, size = [], 0
                yield Lines(number, lines)
                number += len(lines)
            unfinished.append(tail)
            size += len(tail)
            if size > MAX_RECORD_BYTES:
                unfinished = [_excerpt(unfinished)]
                check_not_endless(size)
    except BrokenFile as error:
        raise BrokenFile(str(error), number, _excerpt(unfinished)) from error
    if size:
        yield Lines(number, [b"".join(unfinished)], too_long=size > MAX_RECORD_BYTES)


def _excerpt(parts: list[bytes]) -> bytes:
    return b"".join(part[:EXCERPT_BYTES] for part in parts)[:EXCERPT_BYTES]


def read_whole(blocks: Blocks) -> bytes:
    """The bytes of a file that is one document. Raises BrokenFile if it is too large."""
    parts, size = [], 0
    for block in blocks:
        parts.append(block)
        size += len(block)
        if size > MAX_RECORD_BYTES:
            raise BrokenFile(
                f"the file is larger than {MAX_RECORD_BYTES >> 20} MiB, too large for one "
                "document; if each line is one, set --format lines",
                raw=_excerpt(parts),
            )
    return b"".join(parts)


class BlockFile(io.RawIOBase):
    """Blocks as a file."""

    def __init__(self, blocks: Blocks) -> None:
        self._blocks = blocks
        self._block = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self._block = self._block or memoryview(next(self._blocks, b""))
        size = min(len(buffer), len(self._block))
        buffer[:size], self._block = self._block[:size], self._block[size:]
        return size
