"""Brings a shard back as of its last commit, or gives it its first state."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from functools import partial

import msgspec

from stream_dedup.engine.journal import restore
from stream_dedup.engine.shards.shard import Shard
from stream_dedup.errors import StateError
from stream_dedup.kafka.client.writer import Writer
from stream_dedup.kafka.context import WorkerContext
from stream_dedup.kafka.distributed.charter import Charter, shard_log, unsharded_log
from stream_dedup.kafka.distributed.exchange import extent, hole
from stream_dedup.kafka.state.log import start_afresh
from stream_dedup.kafka.state.manifest import GroupOffsets, ShardPosition
from stream_dedup.kafka.state.recovery import Recovered
from stream_dedup.kafka.state.stored_index import StoredIndex

# The round of a new partition's shard, until the others have made room for it.
NOT_YET = -1


@dataclass
class HeldShard:
    """A shard, and how far it has come. Its last commit may be a round behind."""

    shard: Shard
    stored: StoredIndex
    position: ShardPosition
    # Its next input offset. None is the earliest.
    offset: int | None
    # The exchange is needed from here on, should it be lost now.
    first_needed: int
    # It knows nothing of the others' backlogs, and calls for a round to hear of them.
    fresh: bool = True
    # What it has done in the round of `position`.
    attempt: str | None = None
    recalled: bool = False
    answer: bytes | None = None

    @property
    def number(self) -> int:
        return self.shard.partition

    @property
    def needs_from(self) -> int:
        saved = self.stored.saved.shard
        return saved.exchange_offset if saved else self.first_needed


def take_over(
    context: WorkerContext, charter: Charter, number: int, waiting: Callable[[], None]
) -> HeldShard:
    """Call this only after fencing the shard's last owner."""
    settings, place = context.job.settings, shard_log(context, number)
    context.topics.grow(place.topic, place.partition + 1)
    # Asked first, since trimming follows the commits.
    low, _ = extent(context, charter)
    committed = context.group_offsets([number])
    own = context.recover(place, [number], committed, partial(restore, settings), waiting)
    if position := own.manifest.shard:
        stored = StoredIndex(context, place, own, committed)
    elif number < charter.shards:
        position = ShardPosition(0, charter.shards, charter.exchange_start)
        stored = _carry_over(context, number, committed, waiting)
    else:
        position = ShardPosition(NOT_YET, number + 1, low)
        stored = StoredIndex(context, place, own, committed)

    if not low <= position.exchange_offset <= extent(context, charter)[1]:
        context.check_nobody_else_committed([number], committed)
        raise hole(context, f"shard {number} needs it from offset {position.exchange_offset}")
    if position.shards > (partitions := context.watcher.latest.partitions) > number:
        raise StateError(
            f"topic {context.locate(number).topic} was made again with {partitions} partitions, "
            f"but the index has {position.shards} shards: add partitions. {start_afresh(place)}"
        )
    shard = Shard(stored.engine, number)
    offset = stored.saved.offsets.get(number)
    return HeldShard(shard, stored, position, offset, position.exchange_offset)


def _carry_over(
    context: WorkerContext, number: int, committed: GroupOffsets, waiting: Callable[[], None]
) -> StoredIndex:
    """Copy the partition's share of the unsharded state, if there is any, to the shard's log.

    That may be too much for a transaction, and needs none: it counts once a commit lists it.
    """
    job = context.job
    share = partial(restore, job.settings, partition=number)
    unsharded = context.recover(unsharded_log(context), [number], committed, share, waiting)
    engine, marker, manifest = unsharded
    blank = msgspec.structs.replace(manifest, start=0, spans=(), stored_bytes=0)
    place = shard_log(context, number)
    stored = StoredIndex(context, place, Recovered(engine, None, blank), committed)
    if marker:
        with closing(Writer.unfenced(job.connection, context.batch_bytes)) as writer:
            for records in stored.write_out():
                writer.store(records, waiting)
    return stored
