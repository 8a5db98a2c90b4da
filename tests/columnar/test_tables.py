"""Arrow's columns against the same rows as Python objects."""

import random
from datetime import UTC, date, datetime, timedelta

import pytest

from stream_dedup import Detector, Document
from stream_dedup.columnar.decoder import ColumnDecoder
from stream_dedup.columnar.documents import ColumnDocuments
from stream_dedup.engine.conversion import Converter
from stream_dedup.errors import SettingsError
from stream_dedup.formats.events import Fields
from stream_dedup.formats.files.reader import FileReader
from stream_dedup.formats.values.decoder import DecodedBatch, Decoder
from tests.support import prose

pa, pq = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
pd, pl = pytest.importorskip("pandas"), pytest.importorskip("polars")

A, B = prose(1, 20), prose(2, 20)
NOON = datetime(2026, 3, 1, 12, 0, 0, 250_000, UTC)
TEXTS = [A, B, A.upper(), "", None, "東京 é", *(prose(n, 9) for n in range(40))]
STRING_TYPES = [pa.string(), pa.large_string(), pa.dictionary(pa.int32(), pa.string())]
TIMES = [
    ([NOON, NOON + timedelta(days=2), None], pa.timestamp("ns", "Asia/Tokyo")),
    ([NOON.replace(tzinfo=None), datetime(1, 1, 1)], pa.timestamp("ms")),
    (["2026-03-01T12:00:00.25Z", "2026-03-01 14:00:00+02:00", None], pa.string()),
    (["2026-03-01", "2026-03-01T12:00", "0001-01-01"], pa.string()),
    (["2026-03-01T12:00:00Z", "2026-03-01", "soon"], pa.string()),
    ([1.7e9 + 0.5, float("nan"), None, 1.7e12, 202603011200.0, 1e30], pa.float64()),
    ([1_700_000_000, 1_700_000_000_123, None, 20260301], pa.int64()),
    ([None], pa.null()),
]


def random_table(seed, rows=700):
    rng = random.Random(seed)

    def column(values, kind=None):
        return pa.array(rng.choices(values, k=rows), kind or rng.choice(STRING_TYPES))

    missing = [None] * (seed % 3 == 0)
    names = column([*range(5_000), *missing * 50], pa.int32())
    return pa.table(
        {
            "id": names if seed % 2 else column([*(f"é{n}" for n in range(500)), "", *missing]),
            "title": column(["", None, "Daily news"]),
            "text": column(TEXTS),
            "url": column([None, "", "NA", "https://one.example/é"]),
            "tenant": column(["x", "yy", "", None]) if seed % 2 else column([1, None], pa.uint8()),
            "timestamp": column(*TIMES[seed % len(TIMES)]),
        }
    )


def joined(*parts):
    return None if parts == (None, None) else "\n".join(filter(None, parts))


@pytest.mark.parametrize("seed", range(len(TIMES)))
def test_add_table_gives_what_add_batch_gives(seed):
    table = random_table(seed)
    table = pa.concat_tables([table[3:100], table[100:]])
    documents = [
        Document(
            *(row["id"], joined(row["title"], row["text"]), row["url"], row["timestamp"]),
            scope=row["tenant"],
        )
        for row in table.to_pylist()
    ]
    expected = Detector().add_batch(documents)
    names = {"url": "url", "timestamp": "timestamp", "scope": "tenant"}
    assert Detector(threads=2).add_table(table, ["title", "text"], "id", **names) == expected
    assert len(expected.dropped) > 20 and expected.rejected


@pytest.mark.parametrize(
    "make",
    [
        pa.table,
        pa.record_batch,
        lambda columns: pa.table(columns).to_reader(2),
        lambda columns: pl.DataFrame(columns),
        lambda columns: pl.DataFrame(columns, schema_overrides={"text": pl.Categorical}),
        lambda columns: pd.DataFrame(columns, index=[9, 9, 3, 1]),
        lambda columns: pd.DataFrame(columns, dtype=object).assign(other=object()),
        lambda columns: pd.DataFrame(columns).set_index("n"),
        lambda columns: pytest.importorskip("duckdb").from_arrow(pa.table(columns)),
    ],
)
def test_any_table_that_exports_arrow_stays_in_columns(make, monkeypatch):
    monkeypatch.delattr(Converter, "to_columns")
    columns = {"n": [5, 6, 7, 8], "text": [A, None, B, A]}
    result = Detector().add_table(make(columns), id="n")
    assert (result.originals, list(result.rejected)) == ({3: "5"}, [1])


def test_rows_are_numbered_on_from_table_to_table_and_after_a_save(tmp_path):
    detector = Detector()
    assert detector.add_table(pa.table({"text": [A, A, None]})).originals == {1: "0"}
    assert not detector.add_table(pa.table({"text": pa.array([], pa.string())})).alerts
    detector.save(tmp_path)
    alerts = Detector.load(tmp_path).add_table(pa.table({"text": [B, B, A]})).alerts
    assert [(alert.id, alert.duplicate_of) for alert in alerts] == [("4", "3"), ("5", "0")]


def test_a_rows_fate_is_its_own():
    texts = [A, 5, A + " \ud800", float("nan"), b"bytes", A]
    frame = pd.DataFrame({"id": [1, 2, 3, 4, 5, None], "text": pd.Series(texts, dtype=object)})
    frame["day"] = [date(2026, 3, 1), None, pd.NaT, None, None, None]
    result = Detector().add_table(frame, id="id", timestamp="day")
    assert (result.originals, list(result.rejected)) == ({2: "1"}, [1, 3, 4, 5])

    cut_short = pa.array([A.encode(), b"caf\xc3", A.encode()]).view(pa.string())
    result = Detector().add_table(pa.table({"text": cut_short}))
    assert (result.dropped, list(result.rejected)) == ({2}, [1])


def test_pages_and_token_sets():
    pages = pa.table({"page": [f"<p>{A}</p>", f"<div>{A}</div>"], "set": [[1, 2], [2, 1]]})
    assert Detector().add_table(pages, html="page").dropped == {1}
    assert Detector().add_table(pages, tokens="set").dropped == {1}


def test_what_is_no_table_or_lacks_the_column_is_refused():
    for table in (
        pa.table({"body": [A]}),
        pd.DataFrame({"body": [A]}),
        pl.DataFrame({"body": [A]}),
    ):
        with pytest.raises(SettingsError, match="no 'text' column; found 'body'"):
            Detector().add_table(table)
    for wrong in ([A], pd.Series([A]), pl.LazyFrame({"text": [A]})):
        with pytest.raises(TypeError, match="exports Arrow"):
            Detector().add_table(wrong)


FIELDS = [
    Fields(),
    Fields(text=("title", "text"), scope="tenant"),
    Fields(id=""),
    Fields(id="", url="", op="title"),
]


@pytest.mark.parametrize("seed", range(len(TIMES)))
def test_a_files_rows_are_those_of_the_python_decoder(seed, tmp_path):
    def read(is_fast):
        reader = FileReader(Decoder(FIELDS[seed % 4]))
        reader.decode_rows = ColumnDecoder(reader.decoder).decode_rows if is_fast else None
        batches = list(reader.read([tmp_path / "t.parquet"]))
        rows = [(list(each.documents), list(each.indices), each.rejects) for each in batches]
        return rows, any(isinstance(each.documents, ColumnDocuments) for each in batches)

    pq.write_table(random_table(seed), tmp_path / "t.parquet", row_group_size=200)
    (fast, stayed_in_columns), (careful, _) = read(True), read(False)
    assert fast == careful
    assert stayed_in_columns == (seed != 4)  # whose times are written in several ways


def test_a_dictionary_of_numbers_is_read_as_those_numbers_would_be():
    from stream_dedup.columnar.arrow.file_rows import decode_rows
    from stream_dedup.formats.files.tables.rows import TableRows

    times = pa.array([20260301, 1_700_000_000_000]).dictionary_encode()
    batch = pa.record_batch({"text": [A, B], "timestamp": times})
    rows = TableRows(batch, {"text": "text", "timestamp": "timestamp"}, range(1, 3))
    left_to_python = []

    def carefully(indices):
        left_to_python.extend(indices)
        return DecodedBatch([], [], dict.fromkeys(range(len(indices)), "a date"))

    (document,) = decode_rows(rows, Fields(), "t", carefully).documents
    assert (left_to_python, document.timestamp) == ([0], 1.7e9)
