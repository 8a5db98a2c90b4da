"""Our unpacking of record batches, against the client's own."""

import random
import struct
from types import SimpleNamespace

import crc32c
import pytest
from hypothesis import given
from hypothesis import strategies as st
from kafka import IsolationLevel, TopicPartition
from kafka.errors import CorruptRecordError
from kafka.record.default_records import DefaultRecordBatch, DefaultRecordBatchBuilder
from kafka.record.legacy_records import LegacyRecordBatchBuilder
from kafka.record.memory_records import MemoryRecords

from stream_dedup.columnar.decoder import ColumnDecoder
from stream_dedup.kafka.client import record_batches
from stream_dedup.kafka.client.batch_packing import BATCH_HEADER_BYTES, pack
from stream_dedup.kafka.client.messages import Message, Messages
from stream_dedup.kafka.input.decoding import decode
from stream_dedup.kafka.input.numbers import SourceNumbers
from tests.columnar.test_decoder import ROUNDS, careful_decoder

SIZES = st.sampled_from([0, 1, 63, 64, 65, 8_191, 8_192, 70_000])
BYTES = st.none() | st.binary() | SIZES.map(lambda size: b"\xfe" * size)
RECORDS = st.tuples(
    st.sampled_from([1, 1, 63, 64, 9_000]),
    st.integers(0, 100) | st.integers(0, 2**50),
    BYTES,
    BYTES,
    st.lists(st.tuples(st.text(), st.none() | st.binary()), max_size=3),
)


def build(records, codec=0, base_offset=0, producer=-1):
    builder = DefaultRecordBatchBuilder(
        2, codec, producer >= 0, producer, *[min(0, producer)] * 2, 1 << 30
    )
    offset = 0
    for gap, timestamp, key, value, headers in records:
        builder.append(offset, timestamp, key, value, headers)
        offset += gap
    return struct.pack(">q", base_offset) + bytes(builder.build())[8:]


def fetch(data, offset=0, check_crcs=False, aborted=()):
    part = record_batches._PartitionMessages(
        offset,
        TopicPartition("t", 3),
        MemoryRecords(data),
        check_crcs=check_crcs,
        isolation_level=IsolationLevel.READ_COMMITTED,
        aborted_transactions=[SimpleNamespace(producer_id=p, first_offset=o) for p, o in aborted],
    )
    return Messages.join(part.take()), part.next_fetch_offset


def plain(*values):
    return [(1, 5, None, value, []) for value in values]


@pytest.mark.slow
@given(st.lists(RECORDS, min_size=1, max_size=8), st.integers(0, 4))
def test_any_batch_reads_as_the_client_reads_it(records, codec):
    data = build(records, codec, base_offset=1_000)
    expected = [
        (r.offset, r.timestamp, r.key, r.value, [(k, v or b"") for k, v in r.headers])
        for r in DefaultRecordBatch(data)
    ]
    messages, position = fetch(data)
    assert [(m.offset, m.timestamp, m.key, m.value, list(m.headers)) for m in messages] == expected
    assert position == expected[-1][0] + 1


def test_a_fetch_may_start_inside_a_batch():
    assert [m.value for m in fetch(build(plain(b"a", b"b", b"c")), 1)[0]] == [b"b", b"c"]


def test_a_header_name_that_is_not_utf8_does_not_stop_the_reading():
    data = build([(1, 5, None, b"v", [("name", b"x")])]).replace(b"name", b"na\xff\xff")
    assert fetch(data)[0][0].headers == [("na\ufffd\ufffd", b"x")]


def test_a_control_batch_that_compaction_emptied_is_passed_over():
    transactional_control = 0x30
    empty = DefaultRecordBatch.HEADER_STRUCT.pack(
        0, 49, 0, 2, 0, transactional_control, 0, 5, 5, 77, 0, -1, 0
    )
    messages, position = fetch(empty + build(plain(b"a"), base_offset=1))
    assert ([m.value for m in messages], position) == ([b"a"], 2)


def test_a_batch_that_unpacks_past_the_limit_is_rejected_whole(monkeypatch):
    monkeypatch.setattr(record_batches, "MAX_BATCH_BYTES", 1 << 20)
    for codec in (1, 3, 4):
        bomb = build(plain(b"a", bytes(5 << 20)), codec)
        messages, position = fetch(bomb + build(plain(b'{"text": "fine"}'), base_offset=2))
        assert (messages[0].value, position) == (bomb, 3)
        decoded = decode(ColumnDecoder(careful_decoder()), SourceNumbers([("t", 4)]), messages)
        assert decoded.rejected == {
            0: "the batch of offsets 0 to 1 cannot be unpacked: it grows past 1 MiB"
        }
        assert [document.id for document in decoded.documents] == ["t:3:2"]


def test_a_fetch_that_unpacks_to_much_ends_early_at_a_batch():
    data = b"".join(build(plain(bytes(20 << 20)), 4, offset) for offset in range(5))
    messages, position = fetch(data)
    assert len(messages) == position == 2


def with_flags(batch, flags):
    checked = struct.pack(">h", flags) + batch[23:]
    return batch[:17] + struct.pack(">I", crc32c.crc32c(checked)) + checked


def marker(producer, offset, *, aborts):
    key = struct.pack(">hh", 0, 0 if aborts else 1)
    return with_flags(build([(1, 5, key, bytes(6), [])], 0, offset, producer), 0x30)


def test_only_an_aborted_transactions_own_records_are_left_out():
    data = [
        build(plain(b"earlier"), 0, 0, producer=7),
        marker(7, 1, aborts=False),
        build(plain(b"aborted", b"aborted"), 4, 2, producer=7),
        build(plain(b"another's"), 0, 4, producer=8),
        build(plain(b"no transaction"), 0, 5),
        marker(7, 6, aborts=True),
        build(plain(b"later"), 0, 7, producer=7),
        marker(7, 8, aborts=False),
    ]
    messages, position = fetch(b"".join(data), check_crcs=True, aborted=[(7, 2)])
    assert [m.value for m in messages] == [b"earlier", b"another's", b"no transaction", b"later"]
    assert position == 9


def test_the_brokers_own_time_stands_for_that_of_each_record():
    batch = with_flags(build([(1, 5, None, b"a", []), (1, 9, None, b"b", [])]), 0x08)
    assert [message.timestamp for message in fetch(batch, check_crcs=True)[0]] == [9, 9]


def test_a_batch_that_the_fetch_cut_short_is_left_for_the_next():
    first, second = build(plain(b"a")), build(plain(b"b"), base_offset=1)
    for size in range(len(second)):
        messages, position = fetch(first + second[:size], check_crcs=True)
        assert (len(messages), position) == (1, 1)


def test_a_batch_that_fails_its_checksum_stops_the_reading_there():
    first, second = build(plain(b"a")), build(plain(b"good"), base_offset=1)
    corrupt = second.replace(b"good", b"evil")
    messages, position = fetch(first + corrupt, check_crcs=True)
    assert ([m.value for m in messages], position) == ([b"a"], 1)
    with pytest.raises(CorruptRecordError, match="offset 1 of t partition 3"):
        fetch(corrupt, 1, check_crcs=True)


@pytest.mark.parametrize("version", [0, 1])
def test_old_formats_are_read_up_to_where_the_format_changes(version):
    builder = LegacyRecordBatchBuilder(version, 0, 1 << 20)
    for offset in range(2):
        builder.append(offset, 5, b"key", b"%d" % offset)
    old, new = bytes(builder.build()), build(plain(b"new"), base_offset=2)
    messages, position = fetch(old + new, 1, check_crcs=True)
    assert (list(messages), position) == ([Message(3, 1, 5 if version else -1, b"key", b"1")], 2)
    messages, position = fetch(new + old, 2, check_crcs=True)
    assert ([m.value for m in messages], position) == ([b"new"], 3)


def read_slowly(batch):
    """An uncompressed batch's messages, or None if it is malformed."""

    def take(size):
        nonlocal at
        assert 0 <= size <= len(batch) - at
        at += size
        return batch[at - size : at]

    def number():
        groups = [take(1)[0]]
        while groups[-1] > 127:
            groups += take(1)
        bits = sum((group & 127) << 7 * n for n, group in enumerate(groups))
        assert len(groups) <= 10 and bits < 2**64
        return -(bits + 1) // 2 if bits % 2 else bits // 2

    def field():
        return None if (size := number()) == -1 else take(size)

    header, at, messages = DefaultRecordBatch(batch), BATCH_HEADER_BYTES, []
    try:
        for _ in range(header.records_count):
            end = number() + at
            take(1)
            timestamp, offset = header.first_timestamp + number(), header.base_offset + number()
            message, count = Message(3, offset, timestamp, field(), field()), number()
            headers = [(field(), field()) for _ in range(count)]
            assert count >= 0 and at == end and all(name is not None for name, _ in headers)
            assert (messages[-1].offset + 1 if messages else header.base_offset) <= offset
            message.headers = [(n.decode(errors="replace"), v or b"") for n, v in headers] or ()
            messages.append(message)
        assert at == len(batch) and messages[-1].offset <= header.last_offset
    except (AssertionError, IndexError):
        return None
    return messages


def mutated_batch(rng, base_offset):
    def part():
        return rng.choice([None, b"", b"a", b"\x80" * 70, b'{"text":"a"}'])

    def record():
        headers = [(rng.choice(["", "a", "é"]), part()) for _ in range(rng.choice([0, 0, 1, 2]))]
        return rng.choice([1, 1, 70]), rng.choice([5, 900, 2**40]), part(), part(), headers

    batch = bytearray(build([record() for _ in range(rng.randint(1, 3))], 0, base_offset))
    for _ in range(rng.choice([0, 1, 1, 2])):
        at = rng.randrange(BATCH_HEADER_BYTES, len(batch) + 1)
        splinter = rng.choice(
            [b"", b"\0", b"\1", b"\2", b"\x81", b"\xfe" * 9 + b"\1", b"\xff" * 11]
        )
        batch[at : at + rng.choice([0, 1, 1])] = rng.choice([splinter, rng.randbytes(1)])
    if rng.random() < 0.05:
        struct.pack_into(">i", batch, 57, rng.choice([-1, 2, 2**31 - 1]))  # the count of records
    struct.pack_into(">i", batch, 8, len(batch) - 12)
    return bytes(batch)


@pytest.mark.slow
def test_mutated_batches_give_the_same_records_or_are_rejected_whole():
    rng, damaged = random.Random(0), []
    for _ in range(30 * ROUNDS):
        batches = [mutated_batch(rng, 1_000 * n) for n in range(rng.randint(1, 3))]
        messages, _ = fetch(b"".join(batches))
        for n, batch in enumerate(batches):
            found = [each for each in messages if each.offset // 1_000 == n]
            if (expected := read_slowly(batch)) is None:
                assert [(bool(each.damage), each.value) for each in found] == [(True, batch)]
            else:
                assert found == expected
            damaged.append(expected is None)
        fast, careful = (
            decode(decoder, SourceNumbers([("t", 4)]), messages)
            for decoder in (ColumnDecoder(careful_decoder()), careful_decoder())
        )
        assert (list(fast.documents), fast.rejected) == (careful.documents, careful.rejected)
        # What was read can be written again.
        whole = messages.take([n for n, each in enumerate(messages) if each.timestamp >= 0])
        for packed in pack(whole, 4, 0):
            written = build(plain(None))[:BATCH_HEADER_BYTES] + packed.body
            ((again,), read) = read_slowly(written), whole[packed.positions[0]]
            assert (again.key, again.value, again.headers) == (read.key, read.value, read.headers)
    assert 0.2 < sum(damaged) / len(damaged) < 0.8


@pytest.mark.parametrize("codec", [1, 2, 3, 4])
def test_a_mutated_compressed_batch_harms_no_other(codec):
    rng, last = random.Random(codec), build(plain(b"last"), codec, 10)
    good = build(plain(b"a" * 200, b"b" * 200), codec)
    for _ in range(5 * ROUNDS):
        batch = bytearray(good)
        batch[rng.randrange(BATCH_HEADER_BYTES, len(good))] ^= 1 << rng.randrange(8)
        messages, position = fetch(bytes(batch) + last)
        assert (messages[-1].value, position) == (b"last", 11)
        assert len(messages) == 3 or messages[0].value == batch
