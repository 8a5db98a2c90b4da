"""Truncated, damaged and hostile files."""

import bz2
import gzip
import json
import lzma
import random
import tracemalloc

import pytest

from stream_dedup.errors import StreamDedupError
from stream_dedup.formats.events import MAX_RECORD_BYTES
from stream_dedup.formats.files.compression import zstd_module
from tests.formats.reading import in_tmp_path, read, save  # noqa: F401
from tests.formats.test_saved_files import FILES, WAYS
from tests.support import prose

pytestmark = pytest.mark.slow

zstd = zstd_module()
MIB = 1 << 20


def repeated(unit, mebibytes):
    return zstd.compress(unit * (MIB // len(unit))) * mebibytes


@pytest.mark.parametrize(
    "compress", [gzip.compress, lambda data: bz2.compress(data, 1), lzma.compress, zstd.compress]
)
def test_a_truncated_archive_keeps_what_was_read(compress):
    texts = [prose(seed) for seed in range(600)]
    archive = compress("\n".join(texts).encode())
    found = read(save("a.gz", archive[: len(archive) * 3 // 4]), file_format="lines")
    assert len(found.texts) > 200
    assert found.texts == texts[: len(found.texts)]
    [reject] = found.rejects
    assert (reject.location, "truncated" in reject.reason) == (f"a.gz:{len(found.texts) + 1}", True)


def test_a_wrong_checksum_is_reported():
    archive = gzip.compress(b'{"text": "a"}\n')
    assert "data check" in read(save("a.jsonl.gz", archive[:-8] + bytes(8))).rejects[0].reason


@pytest.mark.parametrize("cut", [1, 5])
def test_a_truncated_array_keeps_what_was_read(cut):
    found = read(save("a.json", '[{"text": "a"},\n{"text": "b"}]'[:-cut]))
    assert found.texts == (["a", "b"] if cut == 1 else ["a"])
    assert ["truncated" in reject.reason for reject in found.rejects] == [True]


@pytest.mark.parametrize(
    ("name", "start", "unit"),
    [
        ("a.jsonl", b'{"text": "', b"a"),
        ("a.jsonl", b"", b"\n"),
        ("a.json", b'[{"text": "', b"a"),
        ("a.csv", b"id,text\n1,", b"a"),
        ("a.txt", b"", b"a"),
        ("a.warc", b"WARC/1.0\r\nContent-Length: 999999999999\r\n\r\n", b"\0"),
    ],
)
def test_a_bomb_is_refused_in_bounded_memory(name, start, unit):
    save(name, zstd.compress(start) + repeated(unit, 100_000))
    tracemalloc.start()
    found = read(name)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (found.documents, ["MiB" in reject.reason for reject in found.rejects]) == ([], [True])
    assert peak < 1.5 * MAX_RECORD_BYTES


@pytest.mark.parametrize(
    ("name", "before", "after"),
    [
        ("a.jsonl", b'\n{"text": "', b'"}\n{"text": "next"}'),
        ("a.json", b'[\n{"text": "', b'"},\n{"text": "next"}]'),
        ("a.csv", b"id,text\n1,", b"\n2,next"),
    ],
)
def test_the_stream_goes_on_after_a_record_that_is_too_large(name, before, after):
    found = read(save(name, zstd.compress(before) + repeated(b"a", 130) + zstd.compress(after)))
    assert found.texts == ["next"]
    assert found.locations[0].startswith(f"{name}:3")
    assert [(r.location[: len(name) + 2], "128 MiB" in r.reason) for r in found.rejects] == [
        (f"{name}:2", True)
    ]


def test_a_file_with_nothing_but_bad_records_is_given_up(monkeypatch):
    monkeypatch.setattr("stream_dedup.formats.files.reader._HOPELESS_REJECTS", 10)
    found = read(save("a.jsonl", repeated(b"a" * 4_095 + b"\n", 1_000)))
    assert len(found.rejects) < 1_000
    assert "all bad; giving up" in found.rejects[-1].reason


def test_a_20_mb_document_is_ordinary():
    text = ('Привет, "мир" ' + "word " * 200 + "\n") * 20_000
    event = json.dumps({"text": text})
    cell = '"' + text.replace('"', '""') + '"'
    files = {"a.jsonl": event, "a.json": f"[{event}]", "a.csv": f"text\n{cell}\n", "a.txt": text}
    for name, content in files.items():
        assert read(save(name, content)).texts == [text], name


def test_mutilated_files_give_documents_rejects_or_a_clear_error():
    rng = random.Random(5)
    outcomes = set()
    for _ in range(1_500):
        name = rng.choice(list(FILES))
        content = bytearray(rng.choice(list(WAYS.values()))(FILES[name]))
        for _ in range(rng.randrange(1, 4)):
            at = rng.randrange(len(content) + 1)
            content[at : at + rng.choice([0, 1, 5, 999])] = rng.choice(
                [b"", b'"', b"\0", b"\r", b"\n", b"\\", b"]", b"\xd8", rng.randbytes(3)]
            )
        try:
            found = read(save(name, bytes(content)))
        except StreamDedupError as error:
            assert str(error).startswith(name)
            outcomes.add("error")
        else:
            assert all(f"{d.id}{d.text}".encode() for d in found.documents)
            outcomes.add("rejects" if found.rejects else "documents")
    assert outcomes == {"documents", "rejects", "error"}
