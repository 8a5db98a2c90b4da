"""Gives the client's producer a whole batch, since its `send` costs more than detecting does.

The client still numbers the batch, sends it, retries it, and splits it if it is too large.
"""

import struct
from functools import cached_property
from typing import Any

import crc32c
import numpy as np
import zstandard
from kafka import TopicPartition, errors
from kafka.producer.future import FutureRecordMetadata
from kafka.producer.producer_batch import ProducerBatch

from stream_dedup.kafka.client.batch_packing import BATCH_HEADER_BYTES, Packed
from stream_dedup.kafka.client.limits import COMPRESSORS
from stream_dedup.sketch.compiled import Array

_CODEC_NUMBERS = {"gzip": 1, "snappy": 2, "lz4": 3, "zstd": 4}
_TRANSACTIONAL = 0x10
# A batch's header, in the part up to its checksum and the part that the checksum covers.
_UNCHECKED_HEADER, _CHECKED_HEADER = struct.Struct(">qiibI"), struct.Struct(">hiqqqhii")
_BYTES_BEFORE_LENGTH_COUNTS = 12
_FORMAT = 2
# Level 1 with a table that stays in the processor's first cache.
_QUICK_ZSTD = zstandard.ZstdCompressionParameters.from_level(1, hash_log=12, min_match=7)


class ReadyBatch(ProducerBatch):
    """A batch on its way to the broker, and what became of it."""

    def __init__(self, topic: str, packed: Packed, codec: str | None) -> None:
        super().__init__(TopicPartition(topic, packed.partition), _Records(packed, codec))
        self.topic = topic
        del self._record_futures

    @cached_property
    def _record_futures(self) -> list[Any]:
        """Made only for a batch that fails, or that the client splits."""
        return [
            FutureRecordMetadata(self.produce_future, index, None, None, -1, -1, -1)
            for index in range(self.record_count)
        ]

    def hand_to(self, producer: Any) -> None:
        """All that the producer's own `send` does with a batch, but for waking its thread."""
        place, queues = self.topic_partition, producer._accumulator
        producer._ensure_valid_record_size(self.records.unpacked_size)
        if producer.config["transactional_id"]:
            producer._transaction_manager.maybe_add_partition_to_transaction(place)
        queues._appends_in_progress.increment()
        try:
            with queues._tp_lock(place):
                if queues._closed:
                    raise errors.IllegalStateError("the producer is closed")
                queues._batches[place].append(self)
                queues._incomplete.add(self)
        finally:
            queues._appends_in_progress.decrement()

    @property
    def is_settled(self) -> bool:
        """Whether `offsets` would not wait."""
        if self._was_split:
            return all(future.is_done for future in self._record_futures)
        return bool(self.is_done)

    def offsets(self) -> Array:
        """Wait for the offset of each record. Raises the error of the first that failed."""
        self.produce_future.wait()
        if self._was_split or self._has_failed:
            return [future.get().offset for future in self._record_futures]
        first = self.produce_future.value[0]
        # The broker may not say where it put a batch that it already had.
        return first + np.arange(self.record_count) if first >= 0 else first

    def errors(self) -> list[Exception]:
        """Those of the records that have failed so far."""
        futures = self._record_futures if self._was_split or self._has_failed else []
        return [future.exception for future in futures if future.failed()]

    @property
    def _was_split(self) -> bool:
        """Such a batch is never done: its records move to others."""
        return "_record_futures" in vars(self) and not self.is_done

    @property
    def _has_failed(self) -> bool:
        return bool(self.is_done) and self.produce_future.value[2] is not None


class _Records:
    """Stands in for the client's `MemoryRecordsBuilder`, with every record already in it."""

    def __init__(self, packed: Packed, codec: str | None) -> None:
        self.producer_id = self.producer_epoch = self.base_sequence = -1
        self.unpacked_size = BATCH_HEADER_BYTES + len(packed.body)
        self._count = len(packed.positions)
        self._timestamps = packed.first_timestamp, packed.max_timestamp
        self._attributes = 0
        body: bytes | memoryview = packed.body
        if codec and len(smaller := _compress(codec, packed)) < len(body):
            body, self._attributes = smaller, _CODEC_NUMBERS[codec]
        self._buffer = bytearray(BATCH_HEADER_BYTES)
        self._buffer += body
        self._closed = False

    def set_producer_state(
        self, producer_id: int, epoch: int, base_sequence: int, is_transactional: bool
    ) -> None:
        self.producer_id, self.producer_epoch = producer_id, epoch
        self.base_sequence = base_sequence
        self._attributes |= _TRANSACTIONAL if is_transactional else 0

    def close(self) -> None:
        """Write the header. A retry sends the very same bytes."""
        if self._closed:
            return
        self._closed = True
        buffer, checked_from = self._buffer, _UNCHECKED_HEADER.size
        _CHECKED_HEADER.pack_into(
            *(buffer, checked_from, self._attributes, self._count - 1, *self._timestamps),
            *(self.producer_id, self.producer_epoch, self.base_sequence, self._count),
        )
        checksum = crc32c.crc32c(memoryview(buffer)[checked_from:])
        length = len(buffer) - _BYTES_BEFORE_LENGTH_COUNTS
        _UNCHECKED_HEADER.pack_into(buffer, 0, 0, length, 0, _FORMAT, checksum)

    def buffer(self) -> bytearray:
        return self._buffer

    def size_in_bytes(self) -> int:
        return len(self._buffer)

    def compression_rate(self) -> float:
        return len(self._buffer) / self.unpacked_size

    def next_offset(self) -> int:
        return self._count

    def is_full(self) -> bool:
        """A full batch would leave at once. This one leaves when another follows, or on a flush."""
        return False


def _compress(codec: str, packed: Packed) -> bytes:
    # A record that only fits when compressed is alone, and must shrink as `TopicLimits` expects.
    if codec == "zstd" and len(packed.positions) > 1:
        return zstandard.ZstdCompressor(compression_params=_QUICK_ZSTD).compress(packed.body)
    return bytes(COMPRESSORS[codec](bytes(packed.body)))
