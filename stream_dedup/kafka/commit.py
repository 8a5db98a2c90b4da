"""The order in which a step reaches Kafka. The guarantee rests on it."""

from kafka import ConsumerGroupMetadata, OffsetAndMetadata, TopicPartition

from stream_dedup.kafka.membership import Offsets
from stream_dedup.kafka.messages import Outgoing
from stream_dedup.kafka.state_log import StateAppender
from stream_dedup.kafka.writer import OffsetWriter


def commit(
    writer: OffsetWriter,
    appender: StateAppender,
    outputs: list[Outgoing],
    state: list[Outgoing],
    positions: dict[int, int],
    generation: ConsumerGroupMetadata,
) -> Offsets:
    """Write outputs and state, then the manifest, then the offsets that make it count.

    If this raises or does not return, the outcome is unknown: drop the writer, the reader and the
    detector, and recover.
    """
    writer.begin()
    writer.send(outputs)
    writer.send(state, compress=False)
    if not writer.atomic:
        # A manifest must not be found by a recovery before all that it vouches for is stored.
        writer.flush()
    writer.send([appender.seal(positions)], compress=False)
    # This checks every record, since the client would commit despite one that timed out.
    marker = appender.landed(writer.flush())
    topic = appender.manifest.input_topic
    offsets = {
        TopicPartition(topic, partition): OffsetAndMetadata(offset, str(marker), -1)
        for partition, offset in positions.items()
    }
    # Sent even when no input was read, since the group fences nothing else.
    writer.commit(offsets, generation)
    return offsets
