"""Lays records out as the bodies of Kafka's record batches (format 2), in kernels."""

import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stream_dedup.kafka.client.messages import BY_KEY, NO_TIME, NULL, Messages, Outgoing, bulk_of
from stream_dedup.sketch.compiled import Array, Bytes, kernel, routine, signed
from stream_dedup.sketch.intrinsics import copy_bytes

BATCH_HEADER_BYTES = 61
# The most that a record's numbers and sizes take.
_RECORD_OVERHEAD = 32
_LOW_32_BITS = 0xFFFFFFFF


class Packed(NamedTuple):
    """One batch without its header, not yet compressed. The next overwrites its `body`."""

    partition: int
    body: memoryview
    # Where its records stood among those given to `pack`.
    positions: Array
    first_timestamp: int
    max_timestamp: int


def pack(messages: Messages, partition_count: int, most_bytes: int) -> Iterator[Packed]:
    """The records of a `Bulk` as batches, in their order within each partition.

    Only a batch of one record is larger than `most_bytes`, header included.
    """
    data, rows = messages.data, messages.rows
    timestamps = np.where(rows["timestamp"] == NO_TIME, int(time.time() * 1000), rows["timestamp"])
    partitions = _partitions_of(messages, partition_count)
    order = np.argsort(partitions, kind="stable")
    most_body = most_bytes - BATCH_HEADER_BYTES
    room = np.empty(max(most_body, messages.sizes.max(initial=0) + _RECORD_OVERHEAD), np.uint8)
    while len(order):
        count, size = _write_batch(data, rows, timestamps, partitions, order, most_body, room)
        positions, times = order[:count], timestamps[order[:count]]
        partition = int(partitions[order[0]])
        yield Packed(partition, room[:size].data, positions, int(times[0]), int(times.max()))
        order = order[count:]


def warm_packing() -> None:
    """Load the kernels, so that none compiles inside a transaction."""
    list(pack(bulk_of("", [Outgoing("", b"key", b"value")]).messages, 1, 0))


def _partitions_of(messages: Messages, count: int) -> Array:
    partitions = messages.rows["source"].copy()
    if partitions.max(initial=0) >= count:
        raise ValueError(f"it has no partition {partitions.max()}")
    keyless = (partitions == BY_KEY) & (messages.rows["key_size"] == NULL)
    if keyless.any():
        partitions[keyless] = np.random.default_rng().integers(count, size=keyless.sum())
    _choose_by_key(messages.data, messages.rows, count, partitions)
    return partitions


@kernel
def _choose_by_key(data: Bytes, rows: Array, count: int, partitions: Array) -> None:
    for record in range(len(partitions)):
        if partitions[record] == BY_KEY:
            hashed = _murmur2(data, rows[record].key_start, rows[record].key_size)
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
    data: Bytes, rows: Array, times: Array, partitions: Array, order: Array, most: int, out: Bytes
) -> tuple[int, int]:
    """Write records of `order` until the partition changes or `most` bytes would be passed.

    Returns how many records and bytes that was.
    """
    at = count = 0
    while count < len(order) and partitions[order[count]] == partitions[order[0]]:
        row, delay = rows[order[count]], times[order[count]] - times[order[0]]
        headers_size = row.headers_size or 1
        size = 1 + _varint_size(delay) + _varint_size(count) + headers_size
        size += _field_size(row.key_size) + _field_size(row.value_size)
        if count and at + _field_size(size) > most:
            break
        at = _write_varint(out, at, size)
        out[at] = 0  # attributes
        at = _write_varint(out, _write_varint(out, at + 1, delay), count)
        at = _write_field(out, at, data, row.key_start, row.key_size)
        at = _write_field(out, at, data, row.value_start, row.value_size)
        out[at] = 0  # the count of headers, if there are none
        copy_bytes(out, at, data, row.headers_start, row.headers_size)
        at, count = at + headers_size, count + 1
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
def _write_field(out: Bytes, at: int, data: Bytes, start: int, size: int) -> int:
    at = _write_varint(out, at, size)
    if size <= 0:
        return at
    copy_bytes(out, at, data, start, size)
    return at + size
