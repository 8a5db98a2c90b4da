"""Runs the first stage over a slice of documents, in buffers that it reuses."""

from collections.abc import Callable, Sequence

import msgspec
import numpy as np

from stream_dedup.engine.plain import make_plain
from stream_dedup.engine.preparing import EVENT, NOT_PLAIN, Batch, prepare
from stream_dedup.errors import RecordError
from stream_dedup.index.entry import MAX_ENTRY_WORDS, header_field
from stream_dedup.records import Document
from stream_dedup.settings import Settings
from stream_dedup.sketch.compiled import Array, Bytes
from stream_dedup.sketch.simd import PADDING
from stream_dedup.sketch.workspace import new_workspace

# Few enough that texts and entries are still in cache for the second stage.
SLICE = 512
# MessagePack never uses this byte.
_PADDING = b"\xc1" * PADDING
_encode = msgspec.msgpack.Encoder().encode


class Preparer:
    """After `prepare`, its attributes describe the slice until the next call."""

    def __init__(self, settings: Settings, watch_mark: Callable[[str], int] | None) -> None:
        self._bands, self._rows = settings.banding
        self._watch_mark = watch_mark
        self._workspace = new_workspace(settings)
        self.batch = Batch(
            np.zeros(SLICE, EVENT),
            np.empty(SLICE * 128 + MAX_ENTRY_WORDS, np.uint64),
            np.zeros(SLICE * (self._bands + 1), np.uint32),
        )
        self.data: Bytes = None
        self.words = 0
        # For each prepared event, its place in the slice. Rejected documents have no event.
        self.positions: Sequence[int] = ()
        self.rejected: dict[int, str] = {}

    def prepare(self, documents: list[Document], now: float) -> "Preparer":
        self.positions, self.rejected = range(len(documents)), {}
        if not self._try(documents, now):
            documents = self._make_plain(documents)
            if not self._try(documents, now):
                raise AssertionError("the kernels refused a plain document")
        if self._watch_mark:
            self.set_headers("watch", [self._watch_mark(each.url or "") for each in documents])
        return self

    def set_headers(self, field: str, values: Sequence[int] | Array | int) -> None:
        """Set a field of every entry's header."""
        starts = self.batch.events["entry_at"][: len(self.positions)]
        fields, places = header_field(self.batch.entries, starts, field)
        fields[places] = values

    def _try(self, documents: list[Document], now: float) -> bool:
        try:
            self.data = np.frombuffer(_encode((documents, _PADDING)), np.uint8)
        except (TypeError, ValueError, OverflowError, RecursionError, msgspec.EncodeError):
            return False
        while True:
            count, self.words = prepare(
                self._workspace, self.data, now, self._bands, self._rows, self.batch
            )
            if count in (NOT_PLAIN, len(documents)):
                return count != NOT_PLAIN
            expected = self.words * len(documents) // count
            self.batch = self.batch._replace(
                entries=np.empty(2 * expected + MAX_ENTRY_WORDS, np.uint64)
            )

    def _make_plain(self, documents: list[Document]) -> list[Document]:
        plain = {}
        for position, document in enumerate(documents):
            try:
                plain[position] = make_plain(document)
            except RecordError as error:
                self.rejected[position] = str(error)
        self.positions = list(plain)
        return list(plain.values())
