"""Tells whether a file starts with an earlier file's records, though its bytes differ.

An archive or a table that has grown was written anew, so its first bytes say nothing.
"""

from collections.abc import Iterable

import msgspec
import xxhash

from stream_dedup.formats.files.batches import Batch
from stream_dedup.formats.files.detect import COMPRESSED_SUFFIXES
from stream_dedup.formats.files.sources import Source

# Past the first records only some are hashed, which keeps the cost out of sight.
_ALL_UP_TO = 1_024
_THEN_EVERY = 64


def grows_by_rewriting(source: Source) -> bool:
    """Whether adding records to a file of this kind changes the bytes that it had."""
    is_archive = source.name.lower().endswith(COMPRESSED_SUFFIXES)
    return is_archive or source.format in ("parquet", "arrow", "json")


class RecordHashes:
    """A running hash of one file's documents."""

    def __init__(self) -> None:
        self._hasher = xxhash.xxh3_64()
        self._count = 0
        self._after: dict[int, int] = {}

    @property
    def hashes(self) -> list[tuple[int, int]]:
        """Pairs of a count and the hash of so many documents: at powers of two, and of all."""
        return [*self._after.items(), (self._count, self._hasher.intdigest())]

    def add(self, batch: Batch, start: int = 0, end: int | None = None) -> None:
        """Take in the batch's documents, or those from `start` to `end`."""
        for n in range(start, len(batch.documents) if end is None else end):
            self._count += 1
            if self._count > _ALL_UP_TO and self._count % _THEN_EVERY:
                continue
            document = batch.documents[n]
            # An id that is a position differs from scan to scan.
            id = "" if str(document.id).startswith(batch.source.id_prefix) else document.id
            content = (id, document.op, document.text, document.html, document.tokens)
            self._hasher.update(msgspec.msgpack.encode(content))
            if self._count.bit_count() == 1:
                self._after[self._count] = self._hasher.intdigest()


def start_with(batches: Iterable[Batch], hashes: list[tuple[int, int]]) -> bool:
    """Whether the batches start with the documents that gave `hashes`. Stops when it can tell."""
    ours, waiting, done = RecordHashes(), hashes[::-1], 0
    for batch in batches:
        start = 0
        while waiting and (end := waiting[-1][0] - done) <= len(batch.documents):
            ours.add(batch, start, end)
            if ours.hashes[-1] != waiting.pop():
                return False
            start = end
        if not waiting:
            return True
        ours.add(batch, start)
        done += len(batch.documents)
    return False
