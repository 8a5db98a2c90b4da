"""Our unpacking of record batches, against the client's own."""

import struct

from hypothesis import given
from hypothesis import strategies as st
from kafka import IsolationLevel, TopicPartition
from kafka.record.default_records import DefaultRecordBatch, DefaultRecordBatchBuilder
from kafka.record.memory_records import MemoryRecords

from stream_dedup.formats.values.decoder import Decoder
from stream_dedup.kafka.client import record_batches
from stream_dedup.kafka.input.decoding import decode
from stream_dedup.kafka.input.numbers import SourceNumbers

SIZES = st.sampled_from([0, 1, 63, 64, 65, 8_191, 8_192, 70_000])
BYTES = st.none() | st.binary() | SIZES.map(lambda size: b"\xfe" * size)
RECORDS = st.tuples(
    st.sampled_from([1, 1, 63, 64, 9_000]),
    st.integers(0, 100) | st.integers(0, 2**50),
    BYTES,
    BYTES,
    st.lists(st.tuples(st.text(), st.none() | st.binary()), max_size=3),
)


def build(records, codec=0, base_offset=0):
    builder = DefaultRecordBatchBuilder(2, codec, False, -1, -1, -1, 1 << 30)
    offset = 0
    for gap, timestamp, key, value, headers in records:
        builder.append(offset, timestamp, key, value, headers)
        offset += gap
    return struct.pack(">q", base_offset) + bytes(builder.build())[8:]


def fetch(data, offset=0):
    part = record_batches._PartitionMessages(
        offset,
        TopicPartition("t", 3),
        MemoryRecords(data),
        check_crcs=False,
        isolation_level=IsolationLevel.READ_COMMITTED,
    )
    return part.take(), part.next_fetch_offset


def plain(*values):
    return [(1, 5, None, value, []) for value in values]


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
        decoded = decode(Decoder(), SourceNumbers([("t", 4)]), messages)
        assert decoded.rejected == {
            0: "the batch of offsets 0 to 1 cannot be unpacked: it grows past 1 MiB"
        }
        assert [document.id for document in decoded.documents] == ["t:3:2"]


def test_a_fetch_that_unpacks_to_much_ends_early_at_a_batch():
    data = b"".join(build(plain(bytes(20 << 20)), 4, offset) for offset in range(5))
    messages, position = fetch(data)
    assert len(messages) == position == 2
