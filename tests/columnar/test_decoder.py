"""The kernel against the careful decoder: the same documents, or the same rejects."""

import json
import os
import random
import subprocess
import sys
from datetime import UTC, datetime, timedelta, timezone

import pytest

from stream_dedup.columnar.decoder import ColumnDecoder, ColumnDocuments, add_documents
from stream_dedup.engine.engine import Engine
from stream_dedup.formats.events import STANDARD, Fields
from stream_dedup.formats.values.decoder import Decoder
from stream_dedup.settings import Settings
from tests.support import ROOT, command_env, prose

ROUNDS = int(os.environ.get("TEST_MUTATION_ROUNDS", 10))
RENAMED = Fields(id="key", text="body", url="", time="at", op="")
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


def ordinary(rng, fields):
    """A key and a value."""
    name = rng.choice([rng.randrange(10**6), "d" + any_string(rng)])
    event = {fields.id: name, fields.text: "t" + any_string(rng), fields.time: any_time(rng)}
    event["url"] = rng.choice([None, "", "https://a.example/" + any_string(rng)])
    event |= {"x" + any_string(rng): any_value(rng) for _ in range(rng.randrange(3))}
    key = rng.choice([None, b"", str(name).encode(), b"other", b"\xff\0"])
    if key == b"other" and rng.random() < 0.5:
        del event[fields.id]
    members = rng.sample(list(event.items()), len(event))
    layout = rng.choice([{}, {"separators": (",", ":")}, {"indent": "\t"}])
    text = json.dumps(dict(members), ensure_ascii=rng.random() < 0.5, **layout)
    return key, (text + rng.choice(["", "\n", "\r\n"])).encode()


def mutated(rng, value):
    if rng.random() < 0.05:
        return rng.choice([None, b"", value[: rng.randrange(len(value))]])
    for _ in range(rng.choice([1, 1, 2])):
        at = rng.randrange(len(value) + 1)
        splinter = rng.choice([b"", b"%d" % rng.randrange(10), *rng.sample(SPLINTERS, 3)])
        if splinter.endswith(b","):
            at = 1
        value = value[:at] + splinter + value[at + rng.choice([0, 1]) * (at != 1) :]
    return value


def decode(decoder, pairs):
    keys, values = zip(*pairs, strict=True)
    received = [None if n % 3 else 1.7e9 + n for n in range(len(pairs))]
    return decoder.decode_batch(values, keys=keys, received=received, position="at:{}".format)


def careful_decoder(fields=STANDARD):
    decoder = Decoder(fields)
    decoder.advisor.is_sampling = False
    return decoder


def decode_both_ways(pairs, fields=STANDARD):
    fast = decode(ColumnDecoder(careful_decoder(fields)), pairs)
    careful = decode(careful_decoder(fields), pairs)
    assert isinstance(fast.documents, ColumnDocuments)
    assert (fast.rejected, fast.misfits) == (careful.rejected, careful.misfits)
    assert list(fast.indices) == list(careful.indices)
    for index, ours, theirs in zip(fast.indices, fast.documents, careful.documents, strict=True):
        assert ours == theirs, pairs[index]
    return fast, careful


@pytest.mark.parametrize("fields", [STANDARD, RENAMED])
def test_ordinary_values_never_reach_the_careful_decoder(fields):
    rng, unused = random.Random(0), careful_decoder(fields)
    pairs = [ordinary(rng, fields) for _ in range(100 * ROUNDS)]
    decode_both_ways(pairs, fields)
    unused.decode_batch = lambda values, **_: pytest.fail(f"unsure of {values[0]}")
    decode(ColumnDecoder(unused), pairs)


@pytest.mark.parametrize("fields", [STANDARD, RENAMED])
def test_mutated_values_give_the_same_documents_or_rejects(fields):
    for seed in range(ROUNDS):
        rng = random.Random(seed)
        pairs = (ordinary(rng, fields) for _ in range(200))
        fast, _ = decode_both_ways([(key, mutated(rng, value)) for key, value in pairs], fields)
        assert fast.rejected
        assert fast.documents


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
def test_no_read_leaves_the_buffer():
    tests = [__file__, "-k", "mutated or cut_anywhere or one_character"]
    command = [sys.executable, "-m", "pytest", "-q", *tests]
    subprocess.run(command, env=command_env(NUMBA_BOUNDSCHECK="1"), cwd=ROOT, check=True)


def test_the_engine_finds_the_same_in_columns_as_in_documents():
    rng, pairs = random.Random(1), []
    for n in range(1_500):
        event = {"id": f"d{rng.randrange(900)}", "text": prose(rng.randrange(600), 30) + "\né"}
        event |= rng.choice([{}] * 9 + [{"op": "delete"}, {"more": True}, {"id": "x" * 70_000}])
        value = json.dumps(event).encode()
        pairs.append((b"k%d" % (n % 700), mutated(rng, value) if n % 9 == 0 else value))
    fast, careful = decode_both_ways(pairs)
    sources = [index % 3 for index in fast.indices]
    ours, theirs = (
        add_documents(Engine(Settings()), b.documents, sources) for b in (fast, careful)
    )
    assert ours == theirs
    assert ours.alerts
    assert ours.rejected


def test_the_first_batch_is_still_looked_at_for_mistakes(caplog):
    decode(ColumnDecoder(Decoder(Fields(url="lnk"))), [(b"k", b'{"text":"a","link":"b"}')])
    assert "--url-field" in caplog.text
