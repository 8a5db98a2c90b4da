"""Unpacks fetched record batches in place of the client, a whole fetch at a time.

The client's own loop makes objects for every record, and for good stops a consumer at a header name
that is not UTF-8, at an empty control batch, and at a batch that unpacks to more than memory holds.
"""

import gzip
import io
import struct
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import crc32c
import lz4.frame
import zstandard
from kafka.codec import snappy_decode
from kafka.consumer.fetcher import Fetcher
from kafka.errors import CorruptRecordError
from kafka.record.memory_records import MemoryRecords

from stream_dedup.kafka.client.batch_unpacking import Body, unpack, warm_unpacking
from stream_dedup.kafka.client.messages import NO_MESSAGES, NO_TIME, Message, Messages
from stream_dedup.kafka.client.offsets import TopicPartition

MAX_BATCH_BYTES = 512 << 20
# A fetch is cut short here, and the rest fetched again, since its limit counts packed bytes.
_MAX_UNPACKED_FETCH = 32 << 20
_PIECE_BYTES = 1 << 20
# All formats begin with an offset, the length of the rest, four bytes and the format's number.
_START, _UNCOUNTED_BYTES = struct.Struct(">qi4xb"), 12
_FORMAT, _HEADER, _CHECKED_FROM = 2, struct.Struct(">12xixIhiqqq6xi"), 21
_CODEC_BITS, _APPEND_TIME, _TRANSACTIONAL, _CONTROL = 0x07, 0x08, 0x10, 0x20
_GZIP, _SNAPPY, _LZ4, _ZSTD = 1, 2, 3, 4


def read_batches_whole(consumer: Any, sources: Mapping[TopicPartition, int]) -> None:
    """Make `poll` return a Messages for each fetch of a partition, in place of its records.

    Their `source` is the number given here, or else the partition's.
    """

    class Numbered(_PartitionMessages):
        _sources = sources

    warm_unpacking()
    consumer.config["max_poll_records"] = 1 << 62
    consumer._fetcher.PartitionRecords = Numbered


class _Batch(NamedTuple):
    stored: memoryview
    max_timestamp: int
    body: Body
    # Its records, decompressed, or why they cannot be.
    pieces: list[Any]
    problem: str | None


class _PartitionMessages(Fetcher.PartitionRecords):
    _sources: Mapping[TopicPartition, int] = {}

    def _maybe_skip_record(self, record: Messages) -> bool:
        return False

    def _unpack_records(self, tp: Any, records: Any, *_: Any) -> Iterator[Messages]:
        source, data = self._sources.get(tp, tp.partition), memoryview(records._buffer)
        # A fetch ends where its format changes, and the rest is fetched again.
        if len(data) >= _START.size and _START.unpack_from(data)[2] < _FORMAT:
            messages = Messages.of(self._old_messages(records, source))
        else:
            messages = _records_of(list(self._committed_batches(data)), source)
        # Its first batch may begin before the offset that was asked for.
        if messages := messages[len(messages.before(self.fetch_offset)) :]:
            yield messages
        self.drain()

    def _old_messages(self, records: Any, source: int) -> Iterator[Message]:
        while (batch := records.next_batch()) is not None and batch.magic < _FORMAT:
            if self.check_crcs and not batch.validate_crc():
                self._stop_at_corrupt_batch(batch.base_offset)
                return
            for old in batch:
                self.next_fetch_offset: int = max(self.next_fetch_offset, old.offset + 1)
                yield Message(source, old.offset, old.timestamp or NO_TIME, old.key, old.value)

    def _committed_batches(self: Any, data: memoryview) -> Iterator[_Batch]:
        """The batches that hold committed records. Moves the position past them and the others."""
        zstd, at, unpacked = zstandard.ZstdDecompressor(), 0, 0
        while unpacked < _MAX_UNPACKED_FETCH and at + _START.size <= len(data):
            first, length, version = _START.unpack_from(data, at)
            end = at + _UNCOUNTED_BYTES + length
            if end > len(data) or version < _FORMAT:
                return
            if end < at + _HEADER.size:
                self._stop_at_corrupt_batch(first)
                return
            stored, at = data[at:end], end
            epoch, checksum, flags, span, base_time, max_time, producer, count = (
                _HEADER.unpack_from(stored)
            )
            if self.check_crcs and crc32c.crc32c(stored[_CHECKED_FROM:]) != checksum:
                self._stop_at_corrupt_batch(first)
                return
            self.leader_epoch, self.next_fetch_offset = epoch, first + span + 1
            if producer >= 0:
                self._consume_aborted_transactions_up_to(first + span)
            if flags & _CONTROL:
                if count and next(iter(MemoryRecords(stored).next_batch())).abort:
                    self.aborted_producer_ids.discard(producer)
            elif not (flags & _TRANSACTIONAL and producer in self.aborted_producer_ids):
                pieces, problem = _decompress(flags & _CODEC_BITS, stored[_HEADER.size :], zstd)
                unpacked += (size := sum(map(len, pieces)))
                append_time = max_time if flags & _APPEND_TIME else NO_TIME
                body = Body(size, count, first, first + span, base_time, append_time)
                yield _Batch(stored, max_time, body, pieces, problem)

    def _stop_at_corrupt_batch(self, offset: int) -> None:
        """Raises, unless there are batches before it to hand over first."""
        if self.next_fetch_offset == self.fetch_offset:
            topic, partition = self.topic_partition
            raise CorruptRecordError(
                f"the batch at offset {offset} of {topic} partition {partition} fails its checksum"
            )


def _records_of(batches: list[_Batch], source: int) -> Messages:
    """A batch that cannot be unpacked gives one message, which holds it and says why."""
    if not batches:
        return NO_MESSAGES
    if not any(batch.problem for batch in batches):
        data = bytearray().join([piece for batch in batches for piece in batch.pieces])
        if (messages := unpack(data, [batch.body for batch in batches], source)) is not None:
            return messages
    if len(batches) > 1:
        return Messages.join(_records_of([batch], source) for batch in batches)
    ((stored, max_timestamp, body, _, problem),) = batches
    damage = (
        f"the batch of offsets {body.base_offset} to {body.last_offset} cannot be unpacked: "
        + (problem or "its records are malformed")
    )
    whole = Message(source, body.last_offset, max_timestamp, None, bytes(stored), (), damage)
    return Messages.of([whole])


def _decompress(
    codec: int, packed: memoryview, zstd: zstandard.ZstdDecompressor
) -> tuple[list[Any], str | None]:
    """The bytes in pieces, or why there are none."""
    if not codec:
        return [packed], None
    try:
        if codec == _SNAPPY:  # It cannot pack tightly enough to need a limit.
            return [snappy_decode(bytes(packed))], None
        if codec == _ZSTD:
            stream: Any = zstd.stream_reader(packed, read_across_frames=True)
        elif codec in (_GZIP, _LZ4):
            stream = (gzip.open if codec == _GZIP else lz4.frame.open)(io.BytesIO(packed))
        else:
            return [], f"it names codec {codec}, which is unknown"
        pieces, size = [], 0
        with stream:
            while piece := stream.read(min(_PIECE_BYTES, 4 * len(packed) + size)):
                pieces.append(piece)
                if (size := size + len(piece)) > MAX_BATCH_BYTES:
                    return [], f"it grows past {MAX_BATCH_BYTES >> 20} MiB"
        return pieces, None
    # Each codec has errors of its own.
    except Exception as error:
        return [], str(error) or type(error).__name__
