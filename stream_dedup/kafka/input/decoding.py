"""Kafka records to documents."""

from collections.abc import Sequence

from stream_dedup.formats.values.decoder import DecodedBatch, Decoder
from stream_dedup.kafka.client.messages import Message


def decode(decoder: Decoder, topic: str, messages: Sequence[Message]) -> DecodedBatch:
    """An unreadable batch is decoded as a tombstone with no key, which is always rejected."""
    decoded = decoder.decode_batch(
        [None if message.damage else message.value for message in messages],
        keys=[message.key for message in messages],
        received=[m.timestamp / 1000 if m.timestamp >= 0 else None for m in messages],
        position=lambda n: f"{topic}:{messages[n].partition}:{messages[n].offset}",
    )
    for index, reason in decoded.rejected.items():
        decoded.rejected[index] = messages[index].damage or reason
    return decoded
