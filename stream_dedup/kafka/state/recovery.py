"""Brings back an engine from a state log, with the input offsets that belong to it."""

import logging
from collections.abc import Callable, Iterable, Iterator
from typing import Generic, NamedTuple, TypeVar

import msgspec

from stream_dedup.errors import StateError
from stream_dedup.kafka.input.numbers import SourceNumbers
from stream_dedup.kafka.options import RunOptions
from stream_dedup.kafka.state.log import StateReader, start_afresh
from stream_dedup.kafka.state.manifest import GroupOffsets, Manifest, Marker, check_same_pipeline

log = logging.getLogger(__name__)
T = TypeVar("T")


class Recovered(NamedTuple, Generic[T]):
    state: T
    # None if the log has no commit.
    marker: Marker | None
    # Its offsets say where to read on. A partition that it lacks starts at the earliest record.
    manifest: Manifest


def recover(
    reader: StateReader,
    options: RunOptions,
    blank: Manifest,
    sources: Iterable[int],
    committed: GroupOffsets,
    restore: Callable[[Iterable[bytes]], T],
) -> Recovered[T]:
    """Restore the last commit of the reader's log. Call this only after fencing its last writer.

    `blank` describes today's input, and `committed` is what the group has for these `sources`.
    """
    offsets = {number: entry.offset for number, entry in committed.items()}
    marker = Marker.latest(committed.values())
    # While the offsets are still those of an unsharded `run`, nothing in a shard's log counts.
    superseded = marker and marker.partition < reader.place.partition
    if superseded or not (found := reader.last_commit(marker)):
        return Recovered(restore([]), None, msgspec.structs.replace(blank, offsets=offsets))
    marker, manifest = found
    check_same_pipeline(options, manifest.group, manifest.sources)
    stored = _offsets_still_valid(manifest, blank)
    _refuse_moved_offsets(reader, blank, offsets, stored)
    if not offsets and stored.keys() & set(sources):
        log.warning("Group %s has no offsets: going on from those kept with its state", blank.group)
    # Offsets with no marker were set by hand, for a topic that is new to the state.
    chosen = {n: entry.offset for n, entry in committed.items() if not Marker.parse(entry.metadata)}
    resumed = msgspec.structs.replace(manifest, topic_ids=blank.topic_ids, offsets=chosen | stored)
    return Recovered(_restore(reader, restore, reader.chunks(marker, manifest)), marker, resumed)


def _offsets_still_valid(manifest: Manifest, blank: Manifest) -> dict[int, int]:
    """The manifest's offsets, less those in topics that have been deleted and made again."""
    numbers = SourceNumbers(manifest.sources)
    topic_of = {number: numbers[number].topic for number in manifest.offsets}
    remade = {t for t in topic_of.values() if manifest.topic_ids[t] not in ("", blank.topic_ids[t])}
    for topic in sorted(remade):
        log.error(
            "Topic %s was deleted and made again, and what had not been read from it is lost. "
            "Reading the new topic from its start, with the index kept",
            topic,
        )
    return {n: offset for n, offset in manifest.offsets.items() if topic_of[n] not in remade}


def _refuse_moved_offsets(
    reader: StateReader, blank: Manifest, committed: dict[int, int], stored: dict[int, int]
) -> None:
    for number, offset in sorted(committed.items()):
        if offset != stored.get(number, offset):
            topic, partition = SourceNumbers(blank.sources)[number]
            raise StateError(
                f"group {blank.group} is at offset {offset} of {topic} partition {partition}, but "
                f"its state is that of offset {stored[number]}, so the offsets were moved. To go "
                f"on from the state, delete the group. {start_afresh(reader.place)}"
            )


def _restore(
    reader: StateReader, restore: Callable[[Iterable[bytes]], T], chunks: Iterator[bytes]
) -> T:
    remedy = start_afresh(reader.place)
    try:
        return restore(chunks)
    except StateError as error:
        if str(error).endswith(remedy):
            raise
        raise StateError(f"state topic {reader.place.topic}: {error}. {remedy}") from error
