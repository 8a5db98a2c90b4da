"""Kafka records to documents."""

from collections.abc import Sequence

from stream_dedup.formats.values.decoder import DecodedBatch, Decoder
from stream_dedup.kafka.client.messages import Message
from stream_dedup.kafka.input.numbers import SourceNumbers


def origin(numbers: SourceNumbers, message: Message) -> str:
    """Where a record is, as TOPIC:PARTITION:OFFSET."""
    topic, partition = numbers[message.source]
    return f"{topic}:{partition}:{message.offset}"


def decode(decoder: Decoder, numbers: SourceNumbers, messages: Sequence[Message]) -> DecodedBatch:
    """The documents of these messages, and why the others gave none. Raises RegistryUnavailable."""
    decoded = decoder.decode_batch(
        # A damaged batch goes in as a tombstone with no key, which is always rejected.
        [None if message.damage else message.value for message in messages],
        keys=[message.key for message in messages],
        received=[m.timestamp / 1000 if m.timestamp >= 0 else None for m in messages],
        position=lambda index: origin(numbers, messages[index]),
        headers=lambda index: messages[index].headers,
    )
    for index, reason in decoded.rejected.items():
        # A reason may quote half a surrogate pair, which no format that we write can hold.
        reason = reason.encode(errors="backslashreplace").decode()
        decoded.rejected[index] = messages[index].damage or reason
    return decoded
