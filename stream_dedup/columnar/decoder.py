"""Decodes a batch as `Decoder.decode_batch` does, but leaves ordinary documents in columns."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from stream_dedup.columnar.documents import ColumnDocuments
from stream_dedup.columnar.field_tree import field_tree
from stream_dedup.columnar.json_events import RECORD, Prefixes, read_events
from stream_dedup.engine.columns import UNREADABLE
from stream_dedup.formats.advice import SAMPLE_SIZE
from stream_dedup.formats.events import STANDARD
from stream_dedup.formats.values.decoder import DecodedBatch, Decoder, DecodeSome, Position
from stream_dedup.sketch.compiled import Array, Bytes

# After a batch that was mostly not ordinary, so many are not shown to the kernel.
_BATCHES_LEFT_OUT = 20
_NO_PREFIXES = Prefixes.of([(b"", b"")])


class ColumnDecoder:
    """An ordinary value is strict JSON whose fields leave nothing to guess, or a tombstone.

    Every other value goes to `careful`, and so does the batch that it samples for its warnings.
    """

    def __init__(self, careful: Decoder) -> None:
        self.careful = careful
        is_bare_json = careful.value_format == "json" and not careful.envelope
        self._tree = field_tree(careful.fields) if is_bare_json else None
        self._batches_to_leave_out = 0

    def decode_batch(self, values: Sequence[bytes], *, position: Position) -> DecodedBatch:
        """`Decoder.decode_batch` for the values of a file."""

        def carefully(indices: Sequence[int]) -> DecodedBatch:
            chosen = [values[index] for index in indices]
            return self.careful.decode_batch(chosen, position=lambda n: position(indices[n]))

        if self._tree and self.careful.is_sampling and len(values) > SAMPLE_SIZE:
            self.careful.decode_batch(values[:SAMPLE_SIZE], position=position)  # for its warnings
        if not self.wants_batch():
            return self.careful.decode_batch(values, position=position)
        records = np.zeros(len(values), RECORD)
        records["offset"] = -1
        records["value_size"] = sizes = np.fromiter(map(len, values), np.int64, len(values))
        records["value_start"] = np.cumsum(sizes) - sizes
        data = np.frombuffer(bytearray().join(values), np.uint8)
        return self.decode_records(data, records, _NO_PREFIXES, np.nan, carefully)

    def decode_rows(self, rows: Any, id_prefix: str, carefully: DecodeSome) -> DecodedBatch:
        """The documents of a file's `TableRows`. Those with no id are named by their numbers."""
        from stream_dedup.columnar.arrow.file_rows import decode_rows

        if self.careful.is_sampling:
            return carefully(range(len(rows)))
        return decode_rows(rows, self.careful.fields, id_prefix, carefully)

    def wants_batch(self) -> bool:
        """Whether the next batch is for `decode_records`, and not all for `careful`. Ask once."""
        left_out = self._batches_to_leave_out
        self._batches_to_leave_out = max(0, left_out - 1)
        return not (self._tree is None or self.careful.is_sampling or left_out)

    def decode_records(
        self,
        data: Bytes,
        records: Array,
        prefixes: Prefixes,
        received: Array,
        carefully: DecodeSome,
    ) -> DecodedBatch:
        """The documents of each RECORD. Changing one of them may have no effect."""
        assert self._tree
        buffer, events = read_events(data, records, self._tree, prefixes)
        events["received"] = received
        if 2 * np.count_nonzero(events["op"] == UNREADABLE) > len(events):
            self._batches_to_leave_out = _BATCHES_LEFT_OUT
        return complete(buffer, events, carefully)


def complete(buffer: Bytes, events: Array, carefully: DecodeSome) -> DecodedBatch:
    """A batch of the events in a padded buffer. The UNREADABLE are decoded `carefully`."""
    unsure = np.flatnonzero(events["op"] == UNREADABLE).tolist()
    if not unsure:
        return DecodedBatch(ColumnDocuments.of(buffer, events, {}), range(len(events)), {})
    rest = carefully(unsure)
    rejected = {unsure[n]: reason for n, reason in rest.rejected.items()}
    indices = np.delete(np.arange(len(events)), list(rejected))
    places = np.searchsorted(indices, [unsure[n] for n in rest.indices]).tolist()
    others = dict(zip(places, rest.documents, strict=True))
    documents = ColumnDocuments.of(buffer, events.take(indices), others)
    misfits = {unsure[n] for n in rest.misfits}
    return DecodedBatch(documents, indices.tolist(), rejected, misfits)


def warm_columns() -> None:
    """Load the kernel, so that it does not compile mid-stream."""
    tree = field_tree(STANDARD)
    assert tree
    read_events(np.zeros(0, np.uint8), np.zeros(0, RECORD), tree, _NO_PREFIXES)
