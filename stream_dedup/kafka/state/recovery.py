"""Brings back a detector, and the input offsets that belong to it."""

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from typing import Generic, NamedTuple, TypeVar

import msgspec

from stream_dedup.errors import StateError
from stream_dedup.kafka.client.connection import Connection
from stream_dedup.kafka.client.offsets import TopicPartition
from stream_dedup.kafka.client.topics import Topics
from stream_dedup.kafka.state.log import GroupOffsets, Manifest, Marker, StateReader, start_afresh

log = logging.getLogger(__name__)
T = TypeVar("T")


class Recovered(NamedTuple, Generic[T]):
    state: T
    marker: Marker | None
    # Its offsets say where to read on. A partition that it lacks starts at the earliest record.
    manifest: Manifest


def recover(
    connection: Connection,
    topics: Topics,
    place: TopicPartition,
    blank: Manifest,
    committed: GroupOffsets,
    restore: Callable[[Iterable[bytes]], T],
    waiting: Callable[[], None],
) -> Recovered[T]:
    """`blank` names the group and the input. Call this only after fencing the last writer."""
    offsets = {number: entry.offset for number, entry in committed.items()}
    markers = [mark for entry in committed.values() if (mark := Marker.parse(entry.metadata))]
    empty = msgspec.structs.replace(blank, offsets=offsets)
    if markers and max(markers).partition < place.partition:
        # The offsets are still those of an unsharded `run`, so nothing in a shard's log counts yet.
        return Recovered(restore([]), None, empty)
    with closing(StateReader(connection, topics, place, waiting)) as reader:
        if marker := max(markers, default=None):
            manifest = reader.manifest_at(marker)
        elif last := reader.last_manifest():
            marker, manifest = last
        else:
            return Recovered(restore([]), None, empty)
        resumed = _reconcile(manifest, blank, offsets, place)
        return Recovered(_restore(restore, reader.chunks(marker, manifest), place), marker, resumed)


def _reconcile(
    manifest: Manifest, blank: Manifest, offsets: dict[int, int], place: TopicPartition
) -> Manifest:
    if (manifest.group, manifest.input_topic) != (blank.group, blank.input_topic):
        raise StateError(
            f"state topic {place.topic} belongs to group {manifest.group} reading topic "
            f"{manifest.input_topic}: give this pipeline a --group and --state-topic of its own"
        )
    if manifest.input_topic_id and manifest.input_topic_id != blank.input_topic_id:
        log.error(
            "Topic %s was deleted and made again, and what had not been read from it is lost. "
            "Reading the new topic from its start, with the index kept",
            blank.input_topic,
        )
        return msgspec.structs.replace(manifest, input_topic_id=blank.input_topic_id, offsets={})
    for partition, offset in sorted(offsets.items()):
        if offset != manifest.offsets.get(partition, offset):
            raise StateError(
                f"group {blank.group} is at offset {offset} of {blank.input_topic} partition "
                f"{partition}, but its state is that of offset {manifest.offsets[partition]}, so "
                "the offsets were moved. To go on from the state, delete the group. "
                + start_afresh(place)
            )
    if not offsets:
        log.warning("Group %s has no offsets: going on from those kept with its state", blank.group)
    return msgspec.structs.replace(manifest, input_topic_id=blank.input_topic_id)


def _restore(
    restore: Callable[[Iterable[bytes]], T], chunks: Iterator[bytes], place: TopicPartition
) -> T:
    try:
        return restore(chunks)
    except StateError as error:
        if str(error).endswith(start_afresh(place)):
            raise
        raise StateError(f"state topic {place.topic}: {error}. {start_afresh(place)}") from error
