"""Kafka records to documents."""

from functools import lru_cache

import numpy as np

from stream_dedup.columnar.decoder import ColumnDecoder
from stream_dedup.columnar.json_events import RECORD, Prefixes
from stream_dedup.formats.values.decoder import DecodedBatch, Decoder
from stream_dedup.kafka.client.messages import Message, Messages
from stream_dedup.kafka.input.numbers import SourceNumbers
from stream_dedup.sketch.compiled import Array


def origin(numbers: SourceNumbers, message: Message) -> str:
    """Where a record is, as TOPIC:PARTITION:OFFSET."""
    topic, partition = numbers[message.source]
    return f"{topic}:{partition}:{message.offset}"


def document_indices(messages: Messages, decoded: DecodedBatch) -> Array:
    """`decoded.indices` as an array."""
    return np.delete(np.arange(len(messages)), list(decoded.rejected))


def decode(
    decoder: Decoder | ColumnDecoder, numbers: SourceNumbers, messages: Messages
) -> DecodedBatch:
    """The documents of these messages, and why the others gave none. Raises RegistryUnavailable."""
    if isinstance(decoder, Decoder):
        return _decode_carefully(decoder, numbers, messages)
    careful = decoder.careful
    if not decoder.wants_batch():
        return _decode_carefully(careful, numbers, messages)
    records, times = np.empty(len(messages), RECORD), messages.rows["timestamp"]
    for name in RECORD.names or ():
        records[name] = messages.rows[name]
    # The kernel leaves an empty value to the careful decoder.
    records["value_size"][messages.damaged] = 0
    return decoder.decode_records(
        messages.data,
        records,
        _prefixes(numbers),
        np.where(times >= 0, times / 1000, np.nan),
        lambda unsure: _decode_carefully(careful, numbers, messages.take(unsure)),
    )


def _decode_carefully(decoder: Decoder, numbers: SourceNumbers, columns: Messages) -> DecodedBatch:
    messages = list(columns)
    decoded = decoder.decode_batch(
        # A damaged batch goes in as a tombstone with no key, which is always rejected.
        [None if message.damage else message.value for message in messages],
        keys=[message.key for message in messages],
        received=[float(m.timestamp) / 1000 if m.timestamp >= 0 else None for m in messages],
        position=lambda index: origin(numbers, messages[index]),
        headers=lambda index: messages[index].headers,
    )
    for index, reason in decoded.rejected.items():
        # A reason may quote half a surrogate pair, which no format that we write can hold.
        reason = reason.encode(errors="backslashreplace").decode()
        decoded.rejected[index] = messages[index].damage or reason
    if len(numbers.counts) > 1:
        _keep_keys_apart(numbers, messages, decoded)
    return decoded


@lru_cache(1)
def _key_prefixes(numbers: SourceNumbers) -> list[bytes]:
    """By source: its topic, to go in front of its keys, so that a tombstone acts on that alone.

    A topic that was once the only one is left as it is, since its documents are stored that way.
    """
    is_alone, first_topic = len(numbers.counts) == 1, numbers.first_topic
    return [
        b"" if is_alone or at.topic == first_topic else f"{at.topic}:".encode() for at in numbers
    ]


@lru_cache(1)
def _prefixes(numbers: SourceNumbers) -> Prefixes:
    places = (f"{topic}:{partition}:".encode() for topic, partition in numbers)
    return Prefixes.of(list(zip(places, _key_prefixes(numbers), strict=True)))


def _keep_keys_apart(
    numbers: SourceNumbers, messages: list[Message], decoded: DecodedBatch
) -> None:
    prefixes = _key_prefixes(numbers)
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
