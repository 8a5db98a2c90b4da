"""A shard's documents for one round, sketched."""

from collections.abc import Sequence

import msgspec
import numpy as np

from stream_dedup.engine.alerting import rejection
from stream_dedup.engine.driver import Driver
from stream_dedup.engine.findings import ACCEPTED, REPEAT
from stream_dedup.engine.preparer import SLICE, Preparer
from stream_dedup.engine.shards.kernels import resolve_piece
from stream_dedup.index.arrays import NONE
from stream_dedup.index.entry import HEADER, MAX_ENTRY_WORDS, read_id
from stream_dedup.records import Document
from stream_dedup.sketch.compiled import Words

EVENT_NOTE = np.dtype(
    [
        ("words", "<i4"),
        ("position", "<i4"),  # among the proposed documents
        ("parent", "<i4"),  # the event of this proposal that last wrote its id, or NONE
        ("received", "<f8"),
    ]
)
_NOTHING = np.empty(0, np.uint64)


class Proposal(msgspec.Struct):
    sketch_settings: dict[str, str]
    # The shard's event count and clock, from which a new shard catches up.
    progress: bytes
    entries: bytes = b""
    # An EVENT_NOTE for each entry.
    notes: bytes = b""
    # Documents that have no entry, by position.
    rejected: dict[int, str] = {}
    repeats: list[int] = []


class ProposalBuilder:
    """Sketches documents into a proposal. Pieces extend entries, but the index stays as it is."""

    def __init__(
        self, engine: Driver, preparer: Preparer, partition: int, proposal: Proposal
    ) -> None:
        self._engine, self._preparer, self._partition = engine, preparer, partition
        self._proposal = proposal
        self._entries: list[Words] = []
        self._notes: list[tuple[int, int, int]] = []
        self._last_written: dict[str, int] = {}

    def build(self, documents: Sequence[Document]) -> Proposal:
        has_pieces = any(each.op == "append" or each.seq is not None for each in documents)
        for start in range(0, len(documents), SLICE):
            # No clock of this machine may enter: another must be able to make the same proposal.
            self._preparer.prepare(list(documents[start : start + SLICE]), 0.0)
            self._preparer.set_headers("partition", self._partition)
            for position, reason in self._preparer.rejected.items():
                self._proposal.rejected[start + position] = reason
            (self._add_one_by_one if has_pieces else self._add_all)(start)
        notes = [(*note, documents[note[1]].received or 0.0) for note in self._notes]
        self._proposal.entries = b"".join(self._entries)
        self._proposal.notes = np.array(notes, EVENT_NOTE).tobytes()
        return self._proposal

    def _add_all(self, start: int) -> None:
        prepared = self._preparer
        starts = prepared.batch.events["entry_at"][: len(prepared.positions)]
        sizes = np.diff(starts, append=prepared.words).tolist()
        self._entries.append(prepared.batch.entries[: prepared.words].copy())
        self._notes += [
            (size, start + at, NONE) for size, at in zip(sizes, prepared.positions, strict=True)
        ]

    def _add_one_by_one(self, start: int) -> None:
        prepared, engine, out = self._preparer, self._engine, np.empty(MAX_ENTRY_WORDS, np.uint64)
        head = out[: HEADER.itemsize // 8].view(HEADER)[0]
        for event, position in enumerate(prepared.positions):
            name = read_id(prepared.batch.entries, prepared.batch.events["entry_at"][event])
            parent = self._last_written.get(name, NONE)
            previous = _NOTHING if parent == NONE else self._entries[parent]
            verdict, last_seq = resolve_piece(
                engine.workspace,
                engine.store.index,
                prepared.data,
                prepared.batch,
                event,
                previous,
                out,
            )
            if verdict == ACCEPTED:
                self._last_written[name] = len(self._entries)
                self._entries.append(out[: head["words"]].copy())
                self._notes.append((int(head["words"]), start + position, parent))
            elif verdict == REPEAT:
                self._proposal.repeats.append(start + position)
            else:
                self._proposal.rejected[start + position] = rejection(verdict, name, last_seq)
