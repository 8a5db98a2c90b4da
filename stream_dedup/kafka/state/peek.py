"""Reads the monitor's table from a state topic, while a `run` may be writing to it."""

import time
from contextlib import closing

from stream_dedup.engine.tables import MIRROR_PARTITION, MONITOR, Entries, read_table
from stream_dedup.errors import StateError, StreamDedupError
from stream_dedup.kafka.client.connection import Connection
from stream_dedup.kafka.client.offsets import TopicPartition
from stream_dedup.kafka.client.topics import Topics
from stream_dedup.kafka.state.log import StateReader
from stream_dedup.kafka.state.topic import CHARTER_PARTITION

# The logs that may have it: that of its shard, and that of an unsharded `run`.
MONITOR_LOGS = (CHARTER_PARTITION + 1 + MIRROR_PARTITION, 0)
_ATTEMPTS = 5


def peek_at_monitor(connection: Connection, topic: str) -> Entries:
    """As of the last commit. Joins no group, fences nobody, and creates and writes nothing."""
    with closing(Topics(connection)) as topics:
        if not (found := topics.describe(topic)):
            raise StreamDedupError(
                f"topic {topic} does not exist: give the --group, --input-topic or --state-topic "
                "that `run` has"
            )
        for partition in MONITOR_LOGS:
            place = TopicPartition(topic, partition)
            if partition < found.partitions and (table := _read(connection, topics, place)):
                return table
    return {}


def _read(connection: Connection, topics: Topics, place: TopicPartition) -> Entries:
    """Starts again if a checkpoint ends meanwhile, and what came before it is deleted."""
    attempts = _ATTEMPTS
    while True:
        with closing(StateReader(connection, topics, place, lambda: None)) as reader:
            # A transaction may be open at the end, and stay so for long after a crash.
            reader.end = topics.ends(place.topic, [place.partition], stable=True)[place.partition]
            try:
                commit = reader.last_manifest() if reader.end > reader.start else None
                return read_table(reader.chunks(*commit), MONITOR) if commit else {}
            except StateError:
                attempts -= 1
                start = topics.starts(place.topic, [place.partition])[place.partition]
                if start == reader.start or not attempts:
                    raise
        time.sleep(0.2)
