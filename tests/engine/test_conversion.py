"""What Python callers hand over: a record's fate is its own."""

import enum
import math
import random
import sys
import uuid
from datetime import UTC, datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from stream_dedup import Detector, Document
from stream_dedup.engine.coercion import coerce
from stream_dedup.engine.columns import HAS_SEQ, MORE, OPS, SPANS
from stream_dedup.engine.conversion import Converter
from stream_dedup.engine.engine import Engine
from stream_dedup.errors import RecordError
from stream_dedup.settings import Settings
from tests.engine.streams import wild_stream
from tests.support import prose

Colour = enum.Enum("Colour", {"RED": "red"})
USUAL = {
    "id": ["a", "é", "", "i" * 70_000],
    "text": ["fox", "日本語", "", "long " * 50_000],
    "url": [None, "", "https://é.example/"],
    "timestamp": [None, 5, -1.5, math.nan, 1e30],
    "received": [None, 7.0],
    "key": [None, b"", b"\0k"],
    "scope": [None, None, "", "é"],
}
ODD = {
    "id": [7, True, None, uuid.UUID(int=5), Decimal("1.5"), Colour.RED, "\ud800", b"x", 10**5_000],
    "text": [None, math.nan, b"x", "\ud800", 5, np.str_("fox")],
    "url": [math.nan, pd.NA, 5, False],
    "timestamp": [pd.NaT, True, "5", "2026-03-01", 10**400, np.float32(2), datetime.now(UTC)],
    "received": ["soon", np.int64(3)],
    "key": ["text", "", 0],
    "scope": [7, math.nan, b"x", uuid.UUID(int=5)],
    "op": ["append", "".join(["app", "end"]), ["put"]],
    "more": [True, 0, None, pd.NA],
    "seq": [0, -1, 1.5, math.nan, 2**63, True],
    "tokens": [[1, b"x"], np.arange(3), "x"],
}


def rows(columns):
    for at, event in enumerate(columns.events):
        spans = [bytes(columns.data[event[f"{s}_start"] : event[f"{s}_end"]]) for s in SPANS]
        yield columns.unreadable.get(at) or (spans, repr(event.tolist()[2 * len(SPANS) :]))


def row_in_python(document):
    try:
        name, content, url, time, op, more, seq, received, _, _, key, scope, flags = coerce(
            document
        )
    except RecordError as error:
        return str(error)
    flags |= MORE * more | HAS_SEQ * (seq is not None)
    prefix = scope.encode() + b"\xfe" if scope else b""
    numbers = time, received, seq or 0, 0, OPS.index(op), flags, len(prefix)
    return [prefix + name.encode(), (url or "").encode(), key, content], repr(numbers)


@pytest.mark.parametrize("field", [None, *ODD])
def test_the_kernel_reads_any_document_as_python_does(field):
    rng, converter = random.Random(field), Converter(20)
    for value in ODD.get(field, [None] * 5):
        fields = [{name: rng.choice(values) for name, values in USUAL.items()} for _ in range(20)]
        for each in rng.choice([fields, fields[:1], fields[7:8]]) if field else ():
            each[field] = value
        documents = [Document(**each) for each in fields]
        assert list(rows(converter.to_columns(documents))) == list(map(row_in_python, documents))


def test_reading_documents_neither_keeps_nor_loses_a_reference():
    text, key = prose(1), bytes(9)
    before = [sys.getrefcount(each) for each in (text, key)]
    Detector().add_batch(Document(name, text, key=key) for name in ["a", 1, None] * 100)
    assert [sys.getrefcount(each) for each in (text, key)] == before


def test_uuids_work_beside_a_number():
    ids = [*(uuid.UUID(int=n) for n in range(500)), 7]
    result = Detector().add_batch(Document(name, prose(n % 500)) for n, name in enumerate(ids))
    assert (result.rejected, result.alerts[0].duplicate_of) == ({}, str(ids[0]))


@pytest.mark.parametrize(
    "missing", [pd.NaT, math.nan, np.datetime64("NaT"), pd.NA, np.float32("nan")]
)
def test_a_tables_missing_time_is_none(missing):
    documents = [
        Document(n, prose(n % 300), timestamp=pd.Timestamp("2026-03-01")) for n in range(600)
    ]
    result = Detector().add_batch([*documents, Document("last", prose(1), timestamp=missing)])
    assert (len(result.alerts), result.rejected) == (301, {})
    assert [alert.timestamp for alert in result.alerts[-2:]] == ["2026-03-01T00:00:00Z", None]


@pytest.mark.parametrize(
    "batch",
    [
        pd.DataFrame({"text": ["a", "a"]}),
        pd.Series(["a"]),
        ["a", "a"],
        [{"text": "a"}],
        "a",
        {"a": 1},
    ],
    ids=type,
)
def test_what_is_no_batch_of_documents_raises(batch):
    with pytest.raises(TypeError, match="takes Document objects"):
        Detector().add_batch(batch)


def test_columns_give_what_their_documents_do():
    documents, settings = list(wild_stream(0, 1_500, ids=300)), Settings(window=100.0)
    result = Engine(settings).add_batch(Converter(1_500).to_columns(documents))
    assert result == Engine(settings).add_batch(documents)
    assert result.alerts and result.rejected


def test_numpy_numbers_are_settings():
    detector = Detector(np.float32(0.5), num_hashes=np.int64(128), threads=np.int8(2))
    assert detector.settings == Settings(threshold=0.5, num_hashes=128)
