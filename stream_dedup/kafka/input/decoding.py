"""Kafka records to documents."""

from collections.abc import Sequence

from stream_dedup.columnar.decoder import ColumnDecoder
from stream_dedup.formats.values.decoder import DecodedBatch, Decoder
from stream_dedup.kafka.client.messages import Message
from stream_dedup.kafka.input.numbers import SourceNumbers


def origin(numbers: SourceNumbers, message: Message) -> str:
    """Where a record is, as TOPIC:PARTITION:OFFSET."""
    topic, partition = numbers[message.source]
    return f"{topic}:{partition}:{message.offset}"


def decode(
    decoder: Decoder | ColumnDecoder, numbers: SourceNumbers, messages: Sequence[Message]
) -> DecodedBatch:
    """The documents of these messages, and why the others gave none. Raises RegistryUnavailable."""
    has_several_topics = len(numbers.counts) > 1
    if has_several_topics and isinstance(decoder, ColumnDecoder):
        decoder = decoder.careful  # whose documents can be given other keys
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
    if has_several_topics:
        _keep_keys_apart(numbers, messages, decoded)
    return decoded


def _keep_keys_apart(
    numbers: SourceNumbers, messages: Sequence[Message], decoded: DecodedBatch
) -> None:
    """Put each record's topic in front of its key, so that a tombstone acts on its own topic.

    A topic that was once the only one is left as it is, since its documents are stored that way.
    """
    first_topic = numbers.first_topic
    prefixes = [at.topic != first_topic and f"{at.topic}:".encode() for at in numbers]
    for index, document in zip(decoded.indices, decoded.documents, strict=True):
        message = messages[index]
        if not (prefix := prefixes[message.source]):
            continue
        # The decoder leaves out a key that is the id, and relies on a tombstone naming that id.
        if document.op != "delete":
            document.key = prefix + (document.key or str(document.id).encode())
        elif document.key:
            document.key = prefix + document.key
            if message.value is None:
                # No document has this id, so none of another topic is deleted in its stead.
                document.id = origin(numbers, message)
