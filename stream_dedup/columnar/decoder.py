"""Decodes a batch as `Decoder.decode_batch` does, but leaves ordinary documents in columns."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from stream_dedup.columnar.json_events import ROLES, read_events
from stream_dedup.engine.columns import EVENT, SPANS, UNREADABLE, Columns
from stream_dedup.engine.conversion import Converter
from stream_dedup.engine.engine import Engine
from stream_dedup.formats.events import MAX_RECORD_BYTES
from stream_dedup.formats.values.decoder import DecodedBatch, Decoder, Position
from stream_dedup.formats.values.parser import Headers
from stream_dedup.records import BatchResult, Document
from stream_dedup.sketch.compiled import Array
from stream_dedup.sketch.simd import PADDING

# After a batch that was mostly not ordinary, so many are not shown to the kernel.
_BATCHES_LEFT_OUT = 20


class ColumnDocuments(Sequence[Document]):
    """Documents that are made only when asked for. `others` are those that exist, by position."""

    def __init__(self, columns: Columns, others: dict[int, Document]) -> None:
        self.columns, self._others = columns, others

    def __len__(self) -> int:
        return len(self.columns.events)

    def __iter__(self) -> Iterator[Document]:
        return map(self._document, range(len(self)))

    def __getitem__(self, which: Any) -> Any:
        chosen = range(len(self))[which]
        if isinstance(chosen, range):
            return [self._document(position) for position in chosen]
        return self._document(chosen)

    def _document(self, position: int) -> Document:
        if position in self._others:
            return self._others[position]
        data, event = self.columns.data, self.columns.events[position]
        name, url, key, text = (
            data[event[f"{span}_start"] : event[f"{span}_end"]].tobytes() for span in SPANS
        )
        timestamp, received = (
            None if math.isnan(event[time]) else float(event[time])
            for time in ("timestamp", "received")
        )
        document = Document(name.decode(), text.decode(), url.decode() or None, timestamp)
        document.received, document.key = received, key or None
        return document


def add_documents(
    engine: Engine, documents: Sequence[Document], partitions: Sequence[int] | None = None
) -> BatchResult:
    """`Engine.add_batch`, but documents that are in columns stay there."""
    if not isinstance(documents, ColumnDocuments):
        return engine.add_batch(documents, partitions=partitions)
    if partitions is not None:
        documents.columns.events["source"] = partitions
    return engine.add_columns(documents.columns)


class ColumnDecoder:
    """An ordinary value is a JSON object with a text, an id or a key, and no doubtful time.

    Every other value goes to `careful`, and so does the batch that it samples for its warnings.
    """

    def __init__(self, careful: Decoder) -> None:
        self.careful = careful
        names = careful.plain_names
        self._names = [names.get(role, "").encode() for role in ROLES] if names else None
        self._batches_to_leave_out = 0

    def decode_batch(
        self,
        values: Sequence[bytes | None],
        *,
        keys: Sequence[bytes | None] | None = None,
        received: Sequence[float | None] | None = None,
        position: Position,
        headers: Callable[[int], Headers] = lambda _: (),
    ) -> DecodedBatch:
        """See `Decoder.decode_batch`. Changing one of the documents may have no effect."""
        careful = self.careful.decode_batch
        if not self._names or self.careful.is_sampling or self._batches_to_leave_out:
            self._batches_to_leave_out = max(0, self._batches_to_leave_out - 1)
            return careful(values, keys=keys, received=received, position=position, headers=headers)
        buffer, events = _read(values, keys or [None] * len(values), self._names)
        if received is not None:
            events["received"] = received
        unsure = np.flatnonzero(events["op"] == UNREADABLE).tolist()
        if not unsure:
            return DecodedBatch(_documents(buffer, events, {}), range(len(values)), {})
        if 2 * len(unsure) > len(values):
            self._batches_to_leave_out = _BATCHES_LEFT_OUT
        rest = careful(
            [values[index] for index in unsure],
            keys=keys and [keys[index] for index in unsure],
            received=None if received is None else [received[index] for index in unsure],
            position=lambda n: position(unsure[n]),
            headers=lambda n: headers(unsure[n]),
        )
        rejected = {unsure[n]: reason for n, reason in rest.rejected.items()}
        indices = np.delete(np.arange(len(values)), list(rejected))
        places = np.searchsorted(indices, [unsure[n] for n in rest.indices]).tolist()
        others = dict(zip(places, rest.documents, strict=True))
        documents = _documents(buffer, events[indices], others)
        return DecodedBatch(
            documents, indices.tolist(), rejected, {unsure[n] for n in rest.misfits}
        )


def warm_columns() -> None:
    """Load the kernel, so that it does not compile mid-stream."""
    _read([], [], [b""] * len(ROLES))


def _read(
    values: Sequence[bytes | None], keys: Sequence[bytes | None], names: list[bytes]
) -> tuple[bytearray, Array]:
    """One buffer with all that was given, and an EVENT for each value."""
    pieces = [value if value and len(value) <= MAX_RECORD_BYTES else b"" for value in values]
    pieces += [key or b"" for key in keys] + names
    starts = np.zeros(len(pieces) + 1, np.int64)
    np.cumsum(np.fromiter(map(len, pieces), np.int64, len(pieces)) + 1, out=starts[1:])
    buffer = bytearray(1).join([*pieces, bytes(PADDING)])
    events = np.zeros(len(values), EVENT)
    read_events(np.frombuffer(buffer, np.uint8), starts, events)
    return buffer, events


def _documents(buffer: bytearray, events: Array, others: dict[int, Document]) -> ColumnDocuments:
    """Put the careful decoder's documents in their places among the kernel's."""
    unreadable = {}
    if others:
        places = list(others)
        converted = Converter(len(others)).to_columns(list(others.values()))
        used = converted.events["content_end"].max() + PADDING
        for span in SPANS:
            converted.events[f"{span}_start"] += len(buffer)
            converted.events[f"{span}_end"] += len(buffer)
        buffer += converted.data[:used].data
        events[places] = converted.events
        unreadable = {places[n]: reason for n, reason in converted.unreadable.items()}
    data = np.frombuffer(memoryview(buffer).toreadonly(), np.uint8)
    return ColumnDocuments(Columns(data, events, unreadable), others)
