"""All shards' proposals, in the one order in which every shard applies them."""

from collections.abc import Sequence
from functools import cache

import msgspec
import numpy as np

from stream_dedup.engine.chunks import sketch_settings
from stream_dedup.engine.preparing import EVENT, Batch
from stream_dedup.engine.shards.kernels import fill_keys
from stream_dedup.engine.shards.proposal import EVENT_NOTE, Proposal
from stream_dedup.errors import StateError
from stream_dedup.index.arrays import NONE, PROGRESS
from stream_dedup.index.entry import header_field
from stream_dedup.settings import Settings
from stream_dedup.sketch.compiled import Array
from stream_dedup.sketch.workspace import new_workspace

_decode = msgspec.msgpack.Decoder(Proposal).decode
_workspace = cache(new_workspace)


def _event_count(progress: bytes) -> int:
    return int(np.frombuffer(progress, PROGRESS)["events"][0])


class Round:
    """`proposals` has one for each partition, in order. A worker's shards share one Round.

    Events are merged by the time they were received, and each partition keeps its own order.
    """

    def __init__(self, settings: Settings, proposals: Sequence[bytes | memoryview]) -> None:
        self.settings = settings
        self.proposals = [_decode(each) for each in proposals]
        ours = sketch_settings(settings)
        for partition, proposal in enumerate(self.proposals):
            if proposal.sketch_settings != ours:
                raise StateError(
                    f"partition {partition}'s worker sketches with {proposal.sketch_settings}, "
                    f"and this one with {ours}. Give all workers the same settings"
                )
        self.progress = max((each.progress for each in self.proposals), key=_event_count)
        self.first_order = _event_count(self.progress)

        parts = [np.frombuffer(each.notes, EVENT_NOTE) for each in self.proposals]
        counts, notes = [len(part) for part in parts], np.concatenate(parts)
        received = np.concatenate([np.maximum.accumulate(part["received"]) for part in parts])
        merged = np.argsort(received, kind="stable")
        parents = notes["parent"] + np.repeat(np.cumsum(counts) - counts, counts)
        parents = np.where(notes["parent"] == NONE, NONE, np.argsort(merged)[parents])

        # For each event: its partition, its place among that one's documents, and its parent event.
        self.partitions: Array = np.repeat(np.arange(len(parts)), counts)[merged]
        self.positions: Array = notes["position"][merged]
        self.parents: Array = parents[merged]

        bands, rows = settings.banding
        events = np.zeros(len(notes), EVENT)
        events["entry_at"] = (np.cumsum(notes["words"], dtype=np.int64) - notes["words"])[merged]
        entries = np.frombuffer(
            bytearray().join(each.entries for each in self.proposals), np.uint64
        )
        self.batch = Batch(events, entries, np.zeros(len(notes) * (bands + 1), np.uint32))
        fill_keys(_workspace(settings), bands, rows, self.batch)

    def __len__(self) -> int:
        return len(self.positions)

    def headers(self, field: str) -> Array:
        values, places = header_field(self.batch.entries, self.batch.events["entry_at"], field)
        return values[places]
