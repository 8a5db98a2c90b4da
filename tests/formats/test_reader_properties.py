"""Whatever Python's csv and json modules write is read back the same, and no bytes crash."""

import csv
import io
import json
import random

import pytest

from stream_dedup.errors import StreamDedupError
from stream_dedup.formats.files import streams
from stream_dedup.formats.files.reader import FileReader
from tests.formats.reading import in_tmp_path, read, save  # noqa: F401

PIECES = [
    *"""""'',,;;\t\t||\\\\\n\n\r  {}[]:7é表\0\x1a\x85\u2028\ufeff😀""",
    *('"', '"', '"', "\r\n", "text", "id", "word", "}{", "\n2,", "\n2\t"),
]
BLOCK_SIZES = [16, 17, 61, 1 << 20]


def text(rng):
    return "".join(rng.choices(PIECES, k=rng.choice([0, 1, 2, 3, 5, 8, 20])))


def random_table(rng):
    """Column names and rows. Each row has an id, which is what tells it from a blank line."""
    names = ["id", "text", *rng.sample(["note", "Date\n(UTC)", 'a "b"', "x, y"], rng.randrange(3))]
    rng.shuffle(names)
    make_id = rng.choice([str, "a{}".format, lambda n: "k" * n])
    ids = map(make_id, range(1, rng.randrange(2, 8)))
    return names, [{name: text(rng) for name in names} | {"id": id} for id in ids]


def written(names, rows, header=True, **dialect):
    out = io.StringIO(newline="")
    writer = csv.DictWriter(out, names, **dialect)
    if header:
        writer.writeheader()
    writer.writerows(rows)
    return out.getvalue()


def rows_read(path, **options):
    batches = list(FileReader(**options).read([path]))
    assert [reject for batch in batches for reject in batch.rejects] == []
    raws = [raw for batch in batches for raw in batch.records.raws]
    content = batches[0].source.header + b"".join(raws)
    return [row for batch in batches for row in batch.records.values], content


@pytest.mark.parametrize("delimiter", ",\t;|")
def test_what_the_csv_module_writes_is_read_back_with_its_bytes(delimiter, monkeypatch):
    rng = random.Random(delimiter)
    for _ in range(250):
        monkeypatch.setattr(streams, "BLOCK_BYTES", rng.choice(BLOCK_SIZES))
        names, rows = random_table(rng)
        ending = rng.choice(["\r\n", "\n", "\r"])
        # Before Python 3.13 a line break that is no part of the terminator is left unquoted.
        quotings = [csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC] + [csv.QUOTE_MINIMAL] * 4 * (
            len(ending) - 1
        )
        content = written(
            names, rows, delimiter=delimiter, lineterminator=ending, quoting=rng.choice(quotings)
        )
        name = "a.tsv" if delimiter == "\t" else "a.csv"
        assert rows_read(save(name, content)) == (rows, content.encode()), content


def test_a_table_with_no_header_is_read_back():
    rng = random.Random(1)
    for _ in range(200):
        _, rows = random_table(rng)
        rows = [{"id": row["id"], "text": row["text"]} for row in rows]
        rows.append({"id": "z", "text": "a row that only commas fit"})
        content = written(["id", "text"], rows, header=False)
        assert rows_read(save("a.csv", content), columns="id,text")[0] == rows, content


@pytest.mark.parametrize("quoting", [csv.QUOTE_ALL, csv.QUOTE_MINIMAL, csv.QUOTE_NONE])
def test_backslash_escapes_are_read_back_once_a_file_has_shown_one(quoting):
    rng = random.Random(quoting)
    for _ in range(150):
        rows = [{"id": str(n), "text": text(rng), "note": text(rng)} for n in range(4)]
        rows[rng.randrange(4)]["text"] += ' said "go" now'
        content = written(list(rows[0]), rows, quoting=quoting, doublequote=False, escapechar="\\")
        assert rows_read(save("a.csv", content))[0] == rows, content


def random_value(rng, depth=0):
    kind = rng.randrange(4 if depth < 3 else 2)
    if kind == 2:
        return [random_value(rng, depth + 1) for _ in range(rng.randrange(3))]
    if kind == 3:
        return {"_" + text(rng): random_value(rng, depth + 1) for _ in range(rng.randrange(3))}
    return text(rng) if kind else rng.choice([None, True, -1.5e300, 10**30, float("nan")])


@pytest.mark.parametrize("name", ["a.json", "a.jsonl", "part-00000"])
def test_what_the_json_module_writes_is_read_back(name, monkeypatch):
    rng = random.Random(name)
    for _ in range(300):
        rows = [
            {"extra": random_value(rng), "id": str(n), "text": text(rng)}
            for n in range(rng.randrange(1, 6))
        ]
        options = {
            "ensure_ascii": rng.random() < 0.5,
            "indent": rng.choice([None, None, 0, 2, "\t"]),
            "separators": rng.choice([None, (",", ":")]),
            "sort_keys": rng.random() < 0.5,
        }
        between = rng.choice([None, None, "\n", "\r\n", "", " ", ",\n"])
        if between is None:
            content = json.dumps(rows, **options)
        else:
            content = between.join(json.dumps(row, **options) for row in rows)
        # The format is told from the first block, so only an array's can be tiny.
        monkeypatch.setattr(streams, "BLOCK_BYTES", 1 << 20 if between is not None else 17)
        found = read(save(name, content))
        assert found.pairs == [(row["id"], row["text"]) for row in rows], content
        assert found.rejects == []


STARTS = [b"", b"id,text\n", b"text\n", b"text\tid\r", b'{"text": "', b'[{"text": 1}', b"\xff\xfe"]
BYTES = [piece.encode() for piece in PIECES] + [b"\xff", b"\xe9", b"\x95\\", b'"text":', b"1e999"]


@pytest.mark.slow
@pytest.mark.parametrize("file_format", ["auto", "csv", "tsv", "json", "jsonl"])
def test_no_bytes_give_a_traceback(file_format, monkeypatch):
    rng, outcomes = random.Random(file_format), set()
    for _ in range(400):
        monkeypatch.setattr(streams, "BLOCK_BYTES", rng.choice(BLOCK_SIZES))
        pieces = [rng.randbytes(2) if rng.random() < 0.03 else rng.choice(BYTES) for _ in range(60)]
        content = rng.choice(STARTS) + b"".join(pieces[: rng.randrange(60)])
        name = save(rng.choice(["a.csv", "a.json", "a.txt", "a"]), content)
        try:
            found = read(
                name,
                file_format=file_format,
                encoding=rng.choice([None, None, None, "cp932", "euc-jp", "utf-16"]),
                columns=rng.choice([None, None, None, "text", "id,text"]),
            )
        except StreamDedupError as error:
            assert str(error).startswith(name)
            outcomes.add("error")
        else:
            assert all(f"{each.id}{each.text}".encode() for each in found.documents)
            outcomes.add("rejects" if found.rejects else "read")
    assert outcomes >= {"rejects", "read"}


@pytest.mark.slow
def test_every_line_of_a_damaged_table_is_in_one_record_or_reject():
    rng = random.Random(2)
    for _ in range(500):
        pieces = rng.choices(['"', '"', ",", "\\", "a", " ", "7", "\n1,", '\n2,"', "\nb"], k=30)
        body = "0," + "".join(pieces) + "z\n"
        batches = FileReader().read([save("a.csv", "id,text\n" + body)])
        rows = [row for b in batches for row in zip(b.records.numbers, b.records.raws, strict=True)]
        assert b"".join(raw for _, raw in rows) == body.encode()
        lines = ["", "", *body.splitlines()]
        assert all(raw.decode().startswith(lines[number]) for number, raw in rows)
