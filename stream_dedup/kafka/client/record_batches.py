"""Unpacks fetched record batches in place of the client.

The client's own loop is several times slower, and for good stops a consumer at a header name that
is not UTF-8, at an empty control batch, and at a batch that unpacks to more than memory holds.
"""

import gzip
import io
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import lz4.frame
import zstandard
from kafka.codec import snappy_decode
from kafka.consumer.fetcher import Fetcher
from kafka.errors import CorruptRecordError

from stream_dedup.kafka.client.messages import Message
from stream_dedup.kafka.client.offsets import TopicPartition

MAX_BATCH_BYTES = 512 << 20
# A fetch is cut short here, and the rest fetched again, since its limit counts packed bytes.
_MAX_UNPACKED_FETCH = 32 << 20
_BATCH_HEADER_BYTES = 61
_PIECE_BYTES = 1 << 20
_SNAPPY = 2
_STREAMS: dict[int, Callable[[io.BytesIO], Any]] = {
    1: gzip.open,
    3: lz4.frame.open,
    4: lambda packed: zstandard.ZstdDecompressor().stream_reader(packed, read_across_frames=True),
}


def read_batches_whole(consumer: Any, sources: Mapping[TopicPartition, int]) -> None:
    """Make `poll` return Messages, whose `source` is the number given here, or the partition's."""

    class Numbered(_PartitionMessages):
        _sources = sources

    # The position moves by batches, so no poll may end inside one.
    consumer.config["max_poll_records"] = 1 << 62
    consumer._fetcher.PartitionRecords = Numbered


class _PartitionMessages(Fetcher.PartitionRecords):
    _sources: Mapping[TopicPartition, int] = {}

    def _unpack_records(self, tp: Any, records: Any, *_: Any) -> Iterator[Message]:
        unpacked, source = 0, self._sources.get(tp, tp.partition)
        while unpacked < _MAX_UNPACKED_FETCH and (batch := records.next_batch()) is not None:
            if self.check_crcs and not batch.validate_crc():
                raise CorruptRecordError(
                    f"the batch at offset {batch.base_offset} of {tp.topic} partition "
                    f"{tp.partition} fails its checksum"
                )
            if batch.magic < 2:
                for old in batch:
                    self.next_fetch_offset = max(self.next_fetch_offset, old.offset + 1)
                    yield Message(source, old.offset, old.timestamp or -1, old.key, old.value)
                continue
            self.leader_epoch = batch.leader_epoch
            if self._holds_committed_records(batch):
                messages, size = _unpack(batch, source)
                unpacked += size
                yield from messages
            self.next_fetch_offset = batch.next_offset
        self.drain()

    def _holds_committed_records(self: Any, batch: Any) -> bool:
        if batch.has_producer_id():
            self._consume_aborted_transactions_up_to(batch.last_offset)
        if batch.is_control_batch:
            if batch.records_count and next(iter(batch)).abort:
                self.aborted_producer_ids.discard(batch.producer_id)
            return False
        return not self._is_batch_aborted(batch)


def _unpack(batch: Any, source: int) -> tuple[list[Message], int]:
    stored = memoryview(batch._buffer)
    try:
        data = _decompress(batch.compression_type, bytes(stored[_BATCH_HEADER_BYTES:]))
        messages = parse_records(
            data, batch.records_count, source, batch.base_offset, batch.first_timestamp
        )
    # Each codec has errors of its own.
    except Exception as error:
        damage = (
            f"the batch of offsets {batch.base_offset} to {batch.last_offset} "
            f"cannot be unpacked: {error}"
        )
        whole = Message(source, batch.last_offset, batch.max_timestamp, None, bytes(stored))
        whole.damage = damage
        return [whole], len(stored)
    if batch.timestamp_type == batch.LOG_APPEND_TIME:
        for message in messages:
            message.timestamp = batch.max_timestamp
    return messages, len(data)


def _decompress(codec: int, packed: bytes) -> bytes:
    if not codec:
        return packed
    if codec == _SNAPPY:  # It cannot pack tightly enough to need a limit.
        return bytes(snappy_decode(packed))
    pieces, size = [], 0
    with _STREAMS[codec](io.BytesIO(packed)) as stream:
        while piece := stream.read(min(_PIECE_BYTES, 4 * len(packed) + size)):
            pieces.append(piece)
            if (size := size + len(piece)) > MAX_BATCH_BYTES:
                raise ValueError(f"it grows past {MAX_BATCH_BYTES >> 20} MiB")
    return b"".join(pieces)


def parse_records(
    data: bytes, count: int, source: int, base_offset: int, base_timestamp: int
) -> list[Message]:
    """The records of a batch in format 2. One- and two-byte numbers are read without a call."""
    messages = []
    at = 0
    for _ in range(count):
        while data[at] > 127:  # The record's length, which its fields repeat.
            at += 1
        at += 2
        if (number := data[at]) < 128:
            delay = (number >> 1) ^ -(number & 1)
            at += 1
        else:
            delay, at = _varint(data, at)
        if (number := data[at]) < 128:
            index = number >> 1
            at += 1
        elif (high := data[at + 1]) < 128:
            index = (number & 127) >> 1 | high << 6
            at += 2
        else:
            index, at = _varint(data, at)
        if not (number := data[at]) & 129:
            start = at + 1
            at = start + (number >> 1)
            key: bytes | None = data[start:at]
        else:
            key, at = _sized(data, at)
        if (number := data[at]) > 127 and (high := data[at + 1]) < 128:
            start = at + 2
            at = start + ((number & 127) >> 1 | high << 6)
            value: bytes | None = data[start:at]
        else:
            value, at = _sized(data, at)
        message = Message(source, base_offset + index, base_timestamp + delay, key, value)
        if data[at]:
            message.headers, at = _headers(data, at)
        else:
            at += 1
        messages.append(message)
    if at != len(data):
        raise ValueError("its records do not fill it")
    return messages


def _varint(data: bytes, at: int) -> tuple[int, int]:
    number = shift = 0
    while (byte := data[at]) > 127:
        number |= (byte & 127) << shift
        shift += 7
        at += 1
    number |= byte << shift
    return (number >> 1) ^ -(number & 1), at + 1


def _sized(data: bytes, at: int) -> tuple[bytes | None, int]:
    size, at = _varint(data, at)
    return (None, at) if size < 0 else (data[at : at + size], at + size)


def _headers(data: bytes, at: int) -> tuple[list[tuple[str, bytes]], int]:
    count, at = _varint(data, at)
    headers = []
    for _ in range(count):
        name, at = _sized(data, at)
        value, at = _sized(data, at)
        # The producer can write neither a null value nor a name that is not UTF-8.
        headers.append(((name or b"").decode(errors="replace"), value or b""))
    return headers, at
