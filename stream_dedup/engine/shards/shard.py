"""One partition's share of the index."""

import msgspec
import numpy as np

from stream_dedup.engine import resolving
from stream_dedup.engine.batch import Batch, event_keys
from stream_dedup.engine.engine import Engine
from stream_dedup.engine.job import LOOK_UP
from stream_dedup.engine.shards.proposal import encode_answer, make_proposal
from stream_dedup.engine.shards.round import Decisions, Round
from stream_dedup.engine.slices import Events
from stream_dedup.engine.validation import ACCEPTED
from stream_dedup.index import buckets, documents, packing
from stream_dedup.index.arrays import NONE, Index, entry_of, id_row
from stream_dedup.index.entry import DROPPED, KEPT, UNDECIDED, entry_at, header, id_of, is_matchable
from stream_dedup.index.sections import passage_keys
from stream_dedup.records import BatchResult
from stream_dedup.sketch.compiled import Array, kernel
from stream_dedup.sketch.intrinsics import copy_bytes


@kernel
def _find_versions(index: Index, batch: Batch, positions: Array, slots: Array) -> None:
    """For each of those events, the slots that its id and its key refer to, or NONE."""
    for at, position in enumerate(positions):
        event, keys = batch.events[position], event_keys(batch, position)
        entry = entry_at(batch.entries, event.entry_at)
        slots[at, 0] = documents.find(index, id_of(entry), keys[id_row(index.state[0])])
        slots[at, 1] = resolving.find_by_key(index, event, entry)


@kernel
def _take_decisions(index: Index, batch: Batch, positions: Array, done: int) -> int:
    """Put the documents that those events stored in their buckets, as kept or dropped.

    Returns how many of the events are done, which is fewer than all if the index needs room.
    """
    while done < len(positions) and documents.has_room(index):
        keys = event_keys(batch, positions[done])
        decided = entry_at(batch.entries, batch.events[positions[done]].entry_at)
        slot = documents.find(index, id_of(decided), keys[id_row(index.state[0])])
        done += 1
        if slot == NONE or header(entry_of(index, slot)).order != header(decided).order:
            continue
        head = header(entry_of(index, slot))
        head.flags &= ~(UNDECIDED | KEPT | DROPPED)
        head.flags |= header(decided).flags & (KEPT | DROPPED)
        head.best_match_hash = header(decided).best_match_hash
        counted = passage_keys(decided)
        copy_bytes(passage_keys(entry_of(index, slot)), 0, counted, 0, 8 * len(counted))
        if is_matchable(entry_of(index, slot)):
            buckets.locate(index, keys)
            documents.make_findable(index, slot, keys)
    return done


class Shard:
    """Takes over `engine`, whose journal then saves the shard between two rounds."""

    def __init__(self, engine: Engine, partition: int) -> None:
        self.engine, self.partition = engine, partition
        engine.runner.take_role(LOOK_UP)
        engine.runner.job["shard"] = partition

    def propose(self, documents: Events) -> bytes:
        """Changes nothing. Give each document a `received`, by which rounds are ordered."""
        return msgspec.msgpack.encode(make_proposal(self.engine, self.partition, documents))

    def recall(self, round_: Round) -> bytes:
        """The live versions held here that the round's unresolved events need. Changes nothing."""
        positions = np.flatnonzero(round_.batch.events["unresolved"])
        slots = np.empty((len(positions), 2), np.int64)
        _find_versions(self.engine.store.index, round_.batch, positions, slots)
        return b"".join(packing.pack_all(self.engine.store, np.unique(slots[slots != NONE])))

    def look_up(self, round_: Round) -> bytes:
        """Apply a resolved round, and return the answer to it. `store` must follow."""
        store = self.engine.store
        store.progress = round_.progress
        store.state["max_docs"] = -(-self.engine.settings.max_docs // len(round_.proposals))
        return encode_answer(self.engine.runner.run(round_.batch))

    def store(self, round_: Round, decisions: Decisions) -> BatchResult:
        """End the round. Returns the result for the documents that this shard proposed."""
        store, events = self.engine.store, round_.batch.events
        is_own = round_.partitions == self.partition
        written, done = np.flatnonzero(is_own & (events["outcome"] == ACCEPTED)), 0
        while (done := _take_decisions(store.index, round_.batch, written, done)) < len(written):
            store.make_room()
        self.engine.runner.release_memory()

        if self.partition == 0:
            store.state["capped_buckets"] += decisions.capped_buckets
        return round_.report(self.engine, self.partition, decisions)
