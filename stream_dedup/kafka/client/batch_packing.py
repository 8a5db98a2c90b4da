"""Lays records out as the bodies of Kafka's record batches (format 2), in kernels."""

import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from stream_dedup.kafka.client.messages import Outgoing
from stream_dedup.sketch.compiled import Array, Bytes, kernel, routine, signed
from stream_dedup.sketch.intrinsics import copy_bytes

BATCH_HEADER_BYTES = 61
# The most that a record's own numbers take, and that the size in front of a field takes.
_RECORD_OVERHEAD, _FIELD_OVERHEAD = 26, 5
_BY_KEY = -1
_LOW_32_BITS = 0xFFFFFFFF


class Packed(NamedTuple):
    """One batch without its header, not yet compressed."""

    partition: int
    body: memoryview
    # Where its records stood among those given to `pack`.
    positions: Array
    first_timestamp: int
    max_timestamp: int


class _Fields(NamedTuple):
    """The bytes of some records: all keys, all values, then each header's name and value."""

    data: Bytes
    starts: Array
    sizes: Array  # -1 for null
    # Record n has the fields from `header_edges[n]` up to `header_edges[n + 1]` as headers.
    header_edges: Array


def pack(records: Sequence[Outgoing], partition_count: int, most_bytes: int) -> Iterator[Packed]:
    """One topic's records as batches, in their order within each partition.

    Only a batch of one record is larger than `most_bytes`, header included.
    """
    fields = _fields_of(records)
    now = int(time.time() * 1000)
    timestamps = np.array([now if r.timestamp is None else r.timestamp for r in records], np.int64)
    partitions = _partitions_of(records, fields, partition_count)
    order = np.argsort(partitions, kind="stable")
    most_overhead = _RECORD_OVERHEAD * len(records) + _FIELD_OVERHEAD * len(fields.sizes)
    room = np.empty(len(fields.data) + most_overhead, np.uint8)
    while len(order):
        count, size = _write_batch(
            fields, timestamps, partitions, order, most_bytes - BATCH_HEADER_BYTES, room
        )
        positions, times = order[:count], timestamps[order[:count]]
        partition = int(partitions[order[0]])
        yield Packed(partition, room[:size].data, positions, int(times[0]), int(times.max()))
        order, room = order[count:], room[size:]


def warm_packing() -> None:
    """Load the kernels, so that none compiles inside a transaction."""
    list(pack([Outgoing("", b"key", b"value")], 1, 0))


def _fields_of(records: Sequence[Outgoing]) -> _Fields:
    fields = [record.key for record in records] + [record.value for record in records]
    header_edges = np.cumsum([len(fields)] + [2 * len(record.headers) for record in records])
    if header_edges[-1] > len(fields):
        for record in records:
            for name, value in record.headers:
                fields += name.encode(), value
    sizes = np.array([-1 if field is None else len(field) for field in fields], np.int64)
    stored = np.maximum(sizes, 0)
    data = np.frombuffer(b"".join(filter(None, fields)), np.uint8)
    return _Fields(data, np.cumsum(stored) - stored, sizes, header_edges)


def _partitions_of(records: Sequence[Outgoing], fields: _Fields, count: int) -> Array:
    partitions = np.array([_BY_KEY if r.partition is None else r.partition for r in records])
    if partitions.max() >= count:
        raise ValueError(f"it has no partition {partitions.max()}")
    keyless = (partitions == _BY_KEY) & (fields.sizes[: len(records)] < 0)
    if keyless.any():
        partitions[keyless] = np.random.default_rng().integers(count, size=keyless.sum())
    _choose_by_key(fields, count, partitions)
    return partitions


@kernel
def _choose_by_key(fields: _Fields, count: int, partitions: Array) -> None:
    for record in range(len(partitions)):
        if partitions[record] == _BY_KEY:
            hashed = _murmur2(fields.data, fields.starts[record], fields.sizes[record])
            partitions[record] = (hashed & 0x7FFFFFFF) % count


@routine
def _murmur2(data: Bytes, start: int, size: int) -> int:
    """The hash by which Kafka's Java client and kafka-python place a key."""
    multiplier, hashed = 0x5BD1E995, 0x9747B28C ^ size
    for at in range(0, size, 4):
        word = 0
        for byte in range(min(4, size - at)):
            word |= signed(data[start + at + byte]) << 8 * byte
        if at + 4 <= size:
            word = word * multiplier & _LOW_32_BITS
            hashed = (hashed * multiplier ^ (word ^ word >> 24) * multiplier) & _LOW_32_BITS
        else:
            hashed = (hashed ^ word) * multiplier & _LOW_32_BITS
    hashed = (hashed ^ hashed >> 13) * multiplier & _LOW_32_BITS
    return hashed ^ hashed >> 15


@kernel
def _write_batch(
    fields: _Fields, timestamps: Array, partitions: Array, order: Array, most: int, out: Bytes
) -> tuple[int, int]:
    """Write records of `order` until the partition changes or `most` bytes would be passed.

    Returns how many records and bytes that was.
    """
    at = count = 0
    while count < len(order) and partitions[order[count]] == partitions[order[0]]:
        key = record = order[count]
        value = len(timestamps) + record
        first_header, headers_end = fields.header_edges[record], fields.header_edges[record + 1]
        header_count = (headers_end - first_header) // 2
        delay = timestamps[record] - timestamps[order[0]]
        size = 1 + _varint_size(delay) + _varint_size(count) + _varint_size(header_count)
        size += _field_size(fields.sizes[key]) + _field_size(fields.sizes[value])
        for field in range(first_header, headers_end):
            size += _field_size(fields.sizes[field])
        if count and at + _field_size(size) > most:
            break
        at = _write_varint(out, at, size)
        out[at] = 0  # attributes
        at = _write_varint(out, _write_varint(out, at + 1, delay), count)
        at = _write_field(out, _write_field(out, at, fields, key), fields, value)
        at = _write_varint(out, at, header_count)
        for field in range(first_header, headers_end):
            at = _write_field(out, at, fields, field)
        count += 1
    return count, at


@routine
def _varint_size(number: int) -> int:
    rest, size = number << 1 ^ number >> 63, 1
    while rest > 127:
        rest, size = rest >> 7, size + 1
    return size


@routine
def _field_size(size: int) -> int:
    return _varint_size(size) + (size if size > 0 else 0)


@routine
def _write_varint(out: Bytes, at: int, number: int) -> int:
    """Seven bits a byte, with the sign in the lowest bit. Returns where it ends."""
    rest = number << 1 ^ number >> 63
    while rest > 127:
        out[at] = rest & 127 | 128
        rest, at = rest >> 7, at + 1
    out[at] = rest
    return at + 1


@routine
def _write_field(out: Bytes, at: int, fields: _Fields, field: int) -> int:
    size: int = fields.sizes[field]
    at = _write_varint(out, at, size)
    if size <= 0:
        return at
    copy_bytes(out, at, fields.data, fields.starts[field], size)
    return at + size
