"""The kernel against the careful decoder: the same documents, or the same rejects."""

import json
import os
import random
import subprocess
import sys
from datetime import UTC, datetime, timedelta, timezone

import pytest

from stream_dedup.columnar.decoder import ColumnDecoder
from stream_dedup.columnar.documents import ColumnDocuments, events_of, ids_of, join_documents
from stream_dedup.columnar.field_tree import field_tree
from stream_dedup.engine.engine import Engine
from stream_dedup.engine.journal import Journal
from stream_dedup.formats.events import STANDARD, Fields
from stream_dedup.formats.values.decoder import Decoder
from stream_dedup.kafka.client.messages import Message, Messages
from stream_dedup.kafka.input import decoding
from stream_dedup.kafka.input.numbers import SourceNumbers
from stream_dedup.settings import Settings
from tests.support import ROOT, command_env, prose

ROUNDS = int(os.environ.get("TEST_MUTATION_ROUNDS", 10))
RENAMED = Fields(id="key", text="body", url="", time="at", op="")
NESTED = Fields(id="meta.id", text=("title", "post.body"), url="links.1", time="meta.é.at", op="do")
CHAT = Fields(id="url", text=("turns.*.parts.*.say", "notes", "tags.0"))
SCOPED = Fields(scope="tenant")
ALL_FIELDS = pytest.mark.parametrize(
    "fields",
    [STANDARD, RENAMED, NESTED, CHAT, SCOPED],
    ids=["standard", "renamed", "nested", "chat", "scoped"],
)
ONE_TOPIC = SourceNumbers([("a", 3)])
# The keys of the second are kept apart from those of the first.
TWO_TOPICS = SourceNumbers([("a", 1), ("b", 2)])
CHARACTERS = 'ab ,:{}[]"\\/\n\t\b\f\r\0\x1f\x7f\x80é\u07ff\u0800中\ud7ff\ue000\uffff😀\U0010ffff'
SPLINTERS = [
    *(
        bytes([byte])
        for byte in b'"\\{}[],: \n\0\x0c09.eE+-TZtzu\x80\xbf\xc0\xc2\xe0\xed\xf0\xf4\xff'
    ),
    *(b"\\u", b"\\ud83d", b"\\ude00", b"\\u00e9", b"\\u0000", b"null", b"true", b"false", b"NaN"),
    *(b"\xed\xa0\x80", b"\xe0\x9f\xbf", b"\xf0\x8f\xbf\xbf", b"\xf4\x90\x80\x80", b"\xef\xbb\xbf"),
    *(b'"id":7,', b'"text":"",', b'"text":"b",', b'"url":"NA",', b'"":1,', b'"html":"<p>a</p>",'),
    *(b'"op":"delete",', b'"op":"append",', b'"more":true,', b'"seq":1,', b'"timestamp":2026,'),
    *(b'"meta":{},', b'"meta.id":null,', b'"post.body":"b",', b'"do":"query",', b'"seq":1.0,'),
    *(
        b'"title":7,',
        b'"op":"crawled",',
        b'"notes":{"a":"b"},',
        b'"turns":{"a":{"parts":[{"say":"b"}]}},',
    ),
    *(b"[" * 70, b"[]", b"{}", b"1e999", b"9" * 20),
]


def any_string(rng):
    pieces = (rng.choice(CHARACTERS) + "x" * rng.choice([0, 0, 1, 30, 31, 32, 70]) for _ in "12345")
    return "".join(piece for piece in pieces if rng.random() < 0.6)


def any_value(rng, depth=0):
    kind = rng.randrange(5 if depth < 4 else 3)
    if kind == 3:
        return [any_value(rng, depth + 1) for _ in range(rng.randrange(3))]
    if kind == 4:
        names = rng.sample(["id", "text", "op", any_string(rng)], rng.randrange(3))
        return {name: any_value(rng, depth + 1) for name in names}
    return rng.choice([None, True, False, 0, -12, 1.5, -2e-30, 1e30]) if kind else any_string(rng)


def any_time(rng):
    seconds = rng.uniform(1e9, 4e9)
    zone = rng.choice([None, UTC, timezone(timedelta(minutes=rng.randrange(-1_439, 1_440)))])
    moment = datetime(1900, 1, 1, tzinfo=zone) + timedelta(seconds=rng.uniform(0, 9.4e9))
    written = moment.isoformat(rng.choice("T "), rng.choice(["seconds", "milliseconds", "auto"]))
    nanoseconds = f"{moment:%Y-%m-%dT%H:%M:%S}.{rng.choice([rng.randrange(10**9), 999999500]):09}Z"
    return rng.choice([None, seconds, int(seconds), int(seconds * 1e3), written, nanoseconds])


def with_field(rng, holder, steps, make_value):
    """The list or object, which may be None as yet, with a value at this path."""
    if not steps:
        return make_value()
    step, rest = steps[0], steps[1:]
    if step == "*":
        return [with_field(rng, None, rest, make_value) for _ in range(rng.randrange(1, 4))]
    if step.isdecimal() and rng.random() < 0.8:
        before = [any_value(rng) for _ in range(int(step))]
        return [*before, with_field(rng, None, rest, make_value), any_value(rng)]
    holder = holder or {"x" + any_string(rng): any_value(rng) for _ in range(rng.randrange(3))}
    holder[step] = with_field(rng, holder.get(step), rest, make_value)
    return dict(rng.sample(list(holder.items()), len(holder)))


def ordinary(rng, fields):
    """A key and a value."""

    def text():
        return rng.choice(["t" + any_string(rng)] * 3 + [[any_string(rng), None, "t"]])

    name = rng.choice([rng.randrange(10**6), "d" + any_string(rng)])
    key = rng.choice([None, b"", str(name).encode(), "öther".encode(), b"\xff\0"])
    url = rng.choice([None, "", "https://a.example/" + any_string(rng)])
    values = {fields.id: name, fields.url: url, fields.time: any_time(rng)}
    if fields.op and rng.random() < 0.3:
        values |= {fields.op: rng.choice([None, "put", "append", "delete"])}
        values |= {"more": rng.choice([None, True, False]), "seq": rng.choice([None, 0, 10**17])}
    if fields.id == fields.url:
        values[fields.id] = "https://a.example/" + any_string(rng)
    if key == "öther".encode() and rng.random() < 0.5:
        if rng.random() < 0.2:
            return key, None
        del values[fields.id]
    elif not key and rng.random() < 0.3:
        values = {fields.time: values[fields.time]}
    values[fields.scope] = rng.choice([0, 71, "s" + any_string(rng)])
    event, needed = None, rng.choice(fields.texts)
    for path in fields.texts:
        make_text = text if path == needed else rng.choice([text, lambda: None, str, list])
        event = with_field(rng, event, path.split("."), make_text)
    for path in filter(None, values):
        event = with_field(rng, event, path.split("."), lambda path=path: values[path])
    layout = rng.choice([{}, {"separators": (",", ":")}, {"indent": "\t"}])
    written = json.dumps(event, ensure_ascii=rng.random() < 0.5, **layout)
    return key, (written + rng.choice(["", "\n", "\r\n"])).encode()


def mutated(rng, value):
    if value is None:
        return b"null"
    if rng.random() < 0.05:
        return rng.choice([None, b"", value[: rng.randrange(len(value))]])
    for _ in range(rng.choice([1, 1, 2])):
        at = rng.randrange(len(value) + 1)
        splinter = rng.choice([b"", b"%d" % rng.randrange(10), *rng.sample(SPLINTERS, 3)])
        if splinter.endswith(b","):
            at = 1
        value = value[:at] + splinter + value[at + rng.choice([0, 1]) * (at != 1) :]
    return value


def decode(decoder, pairs, numbers=ONE_TOPIC):
    messages = (
        Message(n % 3, n * 9_999, -1 if n % 2 else 1_700_000_000_000 + n, key, value)
        for n, (key, value) in enumerate(pairs)
    )
    return decoding.decode(decoder, numbers, Messages.of(messages))


def careful_decoder(fields=STANDARD):
    decoder = Decoder(fields)
    decoder.advisor.is_sampling = False
    return decoder


def decode_both_ways(pairs, fields=STANDARD, numbers=ONE_TOPIC):
    fast = decode(ColumnDecoder(careful_decoder(fields)), pairs, numbers)
    careful = decode(careful_decoder(fields), pairs, numbers)
    assert isinstance(fast.documents, ColumnDocuments)
    assert (fast.rejected, fast.misfits) == (careful.rejected, careful.misfits)
    assert list(fast.indices) == list(careful.indices)
    for index, ours, theirs in zip(fast.indices, fast.documents, careful.documents, strict=True):
        assert ours == theirs, pairs[index]
    return fast, careful


@ALL_FIELDS
@pytest.mark.parametrize("numbers", [ONE_TOPIC, TWO_TOPICS], ids=["one topic", "two topics"])
def test_ordinary_values_never_reach_the_careful_decoder(fields, numbers):
    rng = random.Random(0)
    pairs = [ordinary(rng, fields) for _ in range(30 * ROUNDS)]
    fast, _ = decode_both_ways(pairs, fields, numbers)
    assert not fast.rejected
    assert [pairs[position] for position in fast.documents.others] == []


@pytest.mark.slow
@ALL_FIELDS
def test_mutated_values_give_the_same_documents_or_rejects(fields):
    for seed in range(ROUNDS):
        rng = random.Random(seed)
        pairs = (ordinary(rng, fields) for _ in range(100))
        pairs = [(rng.choice([key, key, None, b"\xe9"]), mutated(rng, v)) for key, v in pairs]
        fast, _ = decode_both_ways(pairs, fields, rng.choice([ONE_TOPIC, TWO_TOPICS]))
        assert fast.rejected
        assert fast.documents


def test_any_paths_in_any_objects_give_the_same_documents_or_rejects():
    """So few names that paths cross each other, and meet every kind of value."""

    def path():
        return ".".join(
            rng.choices(["a", "b", "0", "00", "*"], [4, 4, 2, 1, 2], k=rng.randint(1, 3))
        )

    def value(depth):
        kind = rng.randrange(5) if 0 < depth < 4 else 0 if depth else 4
        if kind < 2:
            return rng.choice(['"first"', '"second"', '"append"', '""', "null", "1700000000"])
        items = [value(depth + 1) for _ in range(rng.randrange(4))]
        if kind == 2:
            return f"[{','.join(items)}]"
        names = rng.choices(["a", "b", "0", "*", "a.b"], [6, 6, 2, 1, 1], k=len(items))
        return "{" + ",".join(f'"{n}":{item}' for n, item in zip(names, items, strict=True)) + "}"

    rng, read_by_kernel = random.Random(0), 0
    for _ in range(20 * ROUNDS):
        others = {
            role: path()
            for role in rng.sample(["id", "url", "time", "op", "scope"], rng.randrange(2))
        }
        fields = Fields(text=tuple(path() for _ in range(rng.randint(1, 2))), **others)
        if field_tree(fields):
            fast, _ = decode_both_ways([(b"k", value(0).encode()) for _ in range(30)], fields)
            read_by_kernel += len(fast.documents) - len(fast.documents.others)
    assert read_by_kernel > 5 * ROUNDS


def test_events_that_outgrow_their_records_or_have_very_many_pieces_are_whole():
    long = json.dumps({"text": "https://a.example/" + "x" * 5_000}).encode()
    decode_both_ways([(None, long)] * 9, Fields(id="text", url="text"), TWO_TOPICS)
    decode_both_ways([(b"k", json.dumps({"text": ["a"] * n}).encode()) for n in (1_024, 1_025)])


def test_a_files_values_are_named_by_their_lines():
    values = [b'{"id":"a","text":"b"}\n', b'{"text":"c"}\n', b"{\n"]
    fast, careful = (
        decoder.decode_batch(values, position="at:{}".format)
        for decoder in (ColumnDecoder(careful_decoder()), careful_decoder())
    )
    assert (list(fast.documents), fast.rejected) == (careful.documents, careful.rejected)
    assert [document.id for document in fast.documents] == ["a", "at:1"]


@pytest.mark.parametrize("time", ['"2024-02-29T23:59:59.1234565+01:30"', "1700000000.123456789"])
def test_every_change_of_one_character_in_a_time(time):
    times = {
        time[:at] + character + time[at + removed :]
        for at in range(len(time))
        for character in ["", *'0123456789.:+-TZtze "']
        for removed in (0, 1)
    }
    decode_both_ways([(b"k", b'{"text":"a","timestamp":%s}' % t.encode()) for t in sorted(times)])


def test_a_value_cut_anywhere_does_not_run_into_the_next():
    value = (
        '{"id":1,"text":"\\ud83d\\ude00中\\n","x":[{"a":false}],"timestamp":"2026-03-01T09:30:00Z"}'
    )
    whole = value.encode()
    halves = [(None, half) for at in range(1, len(whole)) for half in (whole[:at], whole[at:])]
    fast, _ = decode_both_ways(halves)
    assert not fast.documents
    for pair in halves:
        decode_both_ways([pair])


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs mprotect")
def test_no_read_leaves_the_buffer():
    tests = [__file__, "tests/kafka/test_record_batches.py"]
    tests += ["-k", "mutated or cut_anywhere or one_character or any_paths or outgrow"]
    command = [sys.executable, "-m", "pytest", "-q", "-p", "tests.columnar.fences", *tests]
    subprocess.run(command, env=command_env(NUMBA_BOUNDSCHECK="1"), cwd=ROOT, check=True)


@pytest.mark.parametrize("fields", [STANDARD, SCOPED], ids=["standard", "scoped"])
def test_the_engine_finds_the_same_in_columns_as_in_documents(fields):
    rng, pairs = random.Random(1), []
    for n in range(700):
        event = {"id": f"d{rng.randrange(400)}", "text": prose(rng.randrange(300), 30) + "\né"}
        event["tenant"] = rng.choice([1, "two"])
        event |= rng.choice([{}] * 9 + [{"op": "delete"}, {"more": True}, {"id": "x" * 70_000}])
        value = json.dumps(event).encode()
        pairs.append((b"k%d" % (n % 300), mutated(rng, value) if n % 9 == 0 else value))
        pairs += [(b"k%d" % rng.randrange(300), None)] * (n % 20 == 0)
    fast, careful = decode_both_ways(pairs, fields)
    sources = [index % 3 for index in fast.indices]
    ours, theirs = (
        Engine(Settings()).add_batch(events_of(b.documents), partitions=sources)
        for b in (fast, careful)
    )
    assert ours == theirs
    assert ours.alerts
    assert ours.rejected


def test_documents_can_be_cut_up_and_joined_in_any_form():
    rng = random.Random(2)
    pairs = (ordinary(rng, SCOPED) for _ in range(60))
    pairs = [(key, mutated(rng, value) if rng.random() < 0.3 else value) for key, value in pairs]
    pairs.append((b"k", b'{"tokens":["a"],"tenant":1}'))
    fast, careful = (each.documents for each in decode_both_ways(pairs, SCOPED))
    joined = join_documents([fast[30:], careful[10:30], fast[:0], fast[:10]])
    expected = careful[30:] + careful[10:30] + careful[:10]
    assert list(joined) == expected
    assert ids_of(joined) == ids_of(expected)
    ours, theirs = Engine(Settings()), Engine(Settings())
    assert ours.add_batch(events_of(joined)) == theirs.add_batch(events_of(expected))
    assert Journal(ours).live_bytes == Journal(theirs).live_bytes


def test_the_first_batch_is_still_looked_at_for_mistakes(caplog):
    decode(ColumnDecoder(Decoder(Fields(url="lnk"))), [(b"k", b'{"text":"a","link":"b"}')])
    assert "--url-field" in caplog.text
