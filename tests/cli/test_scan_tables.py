# ruff: noqa: F811
"""Parquet, Arrow and data set folders: the unique output opens in the tool that wrote the input."""

import gzip
import io
import json
import random
from datetime import date, datetime
from decimal import Decimal
from pathlib import Path

import pytest

from stream_dedup.formats.files.sources import UnreadableFile
from tests.cli.scanning import event, pairs, scan  # noqa: F401
from tests.formats.reading import in_tmp_path, read, save  # noqa: F401
from tests.support import prose

pa, pq = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
pd, pl = pytest.importorskip("pandas"), pytest.importorskip("polars")
duckdb = pytest.importorskip("duckdb")

A, B, C = (prose(n, 20) for n in range(3))
TEXTS, KEPT = [A, B, A, C], [0, 1, 3]


def ipc(table, new=pa.ipc.new_file, **options):
    content = io.BytesIO()
    with new(content, table.schema, options=pa.ipc.IpcWriteOptions(**options)) as writer:
        writer.write_table(table, max_chunksize=3)
    return content.getvalue()


def write(name, **columns):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.table(columns), name)
    return name


@pytest.mark.parametrize("kind", ["parquet", "feather"])
@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(1, 5, name="id"),
        pd.RangeIndex(30, 10, -5),
        pd.RangeIndex(4, name="n"),
        pd.Index(list("wxyz")),
        pd.MultiIndex.from_product([[1, 2], ["x", "y"]], names=["p", "q"]),
    ],
)
def test_pandas(scan, kind, index):
    columns = {
        "text": TEXTS,
        "at": pd.date_range("2026-03-01", periods=4, freq="7ns", tz="Europe/Paris"),
        "size": pd.Categorical(list("smsl"), list("sml") + ["xl"], ordered=True),  # noqa: RUF005
        "n": pd.array([1, None, 3, 2**60], "Int64"),
        "took": pd.to_timedelta([1, 2, 3, 4], "s"),
        "month": pd.period_range("2026-01", periods=4, freq="M"),
    }
    getattr(pd.DataFrame(columns, index), f"to_{kind}")(f"a.{kind}")
    assert scan(f"a.{kind}", "--unique", f"u.{kind}").status == 0
    load = getattr(pd, f"read_{kind}")
    pd.testing.assert_frame_equal(load(f"u.{kind}"), load(f"a.{kind}").iloc[KEPT])


@pytest.mark.parametrize(
    ("kind", "name"), [("parquet", "parquet"), ("ipc", "arrow"), ("ipc_stream", "arrows")]
)
def test_polars(scan, kind, name):
    frame = pl.DataFrame(
        {
            "text": TEXTS,
            "post": [{"title": text[:30], "tags": [text[:20]]} for text in TEXTS],
            "label": pl.Series(list("abab"), dtype=pl.Categorical),
            "size": pl.Series(list("smsl"), dtype=pl.Enum(list("sml"))),
            "pair": pl.Series([["a", "b"]] * 4, dtype=pl.Array(pl.String, 2)),
            "raw": [b"\xff" * 20, b"", b"only in the dropped row", None],
            "price": [Decimal("1.50")] * 4,
            "day": [date(9999, 12, 31)] * 4,
        }
    )
    getattr(frame, f"write_{kind}")(f"a.{name}")
    assert scan(f"a.{name}", "--unique", f"u.{name}").status == 0
    written = getattr(pl, f"read_{kind}")(f"u.{name}")
    assert (written.schema, written.to_dicts()) == (frame.schema, frame[KEPT].to_dicts())
    assert b"dropped row" not in Path(f"u.{name}").read_bytes()


def test_duckdb(scan):
    duckdb.execute(
        """copy (select uuid() id, text, interval 1 month + to_days(n::int) span, [span] spans,
            {'a': span, 'b': 1} nested, map {'k': span} by_key, '{"a": 1}'::json j,
            1.5::decimal(5, 2) d, '10:00:00+02'::timetz zoned, 'infinity'::timestamp never,
            n::utinyint n
        from (select unnest(?) as text, unnest(range(4)) n)) to 'a.parquet'""",
        [TEXTS],
    )
    assert scan("a.parquet", "--unique", "u.parquet").status == 0
    for query in [
        "select column_name, column_type from (describe from '{}.parquet')",
        "select columns(*)::varchar from '{}.parquet' where n != 2",
        "select n from '{}.parquet' where span = interval 33 days",
    ]:
        ours, theirs = (duckdb.sql(query.format(name)).fetchall() for name in "ua")
        assert ours == theirs != []


@pytest.mark.parametrize("order", ["ab", "ba"])
def test_slices_of_a_frame_gain_no_column(scan, order):
    frame = pd.DataFrame({"text": TEXTS})
    frame[:2].to_parquet("a.parquet")
    frame[2:].to_parquet("b.parquet")
    scan(*(f"{name}.parquet" for name in order), "--unique", "u.parquet")
    assert pq.read_schema("u.parquet").names == ["text"]
    assert pd.read_parquet("u.parquet").index.tolist() == [0, 1, 2]


def test_a_variant_stays_one(scan):
    if not duckdb.sql("from duckdb_types() where type_name = 'variant'").fetchall():
        pytest.skip("needs a DuckDB with VARIANT")
    duckdb.sql("copy (select 'a' as text, {'k': [1, 2]}::variant v) to 'a.parquet'")
    scan("a.parquet", "--unique", "u.parquet")
    ours, theirs = (duckdb.sql(f"select typeof(v), v from '{n}.parquet'").fetchall() for n in "ua")
    assert ours == theirs


@pytest.mark.parametrize(
    "times",
    [
        pa.array([datetime(9999, 12, 31), datetime(1, 1, 1), None, datetime(2026, 3, 1)]),
        pa.array([1, 10**18 + 1, None, -1], pa.timestamp("ns")),
    ],
)
def test_int96_times_keep_their_years_and_their_nanoseconds(scan, times):
    table = pa.table(
        {"text": TEXTS, "until": times, "all": pa.ListArray.from_arrays(range(5), times)}
    )
    pq.write_table(table, "a.parquet", use_deprecated_int96_timestamps=True, store_schema=False)
    scan("a.parquet", "--unique", "u.parquet")
    assert pq.read_table("u.parquet").to_pylist() == table.take(KEPT).to_pylist()


def test_views_and_the_codec_are_kept(scan):
    table = pa.table({"text": pa.array(TEXTS, pa.string_view())}, metadata={"source": "x"})
    pq.write_table(table, "a.parquet", compression="zstd")
    scan("a.parquet", "--unique", "u.parquet")
    written = pq.ParquetFile("u.parquet")
    assert written.schema_arrow.equals(table.schema, check_metadata=True)
    assert written.read()["text"].to_pylist() == [A, B, C]
    assert written.metadata.row_group(0).column(0).compression == "ZSTD"


@pytest.mark.parametrize("source", ["a.arrow", "-", "a.arrow.gz"])
@pytest.mark.parametrize("kind", ["file", "stream"])
def test_arrow_keeps_its_format(scan, source, kind):
    table = pa.table({"id": range(4), "text": TEXTS})
    content = ipc(table, getattr(pa.ipc, f"new_{kind}"), compression="lz4")
    save("a.arrow", content)
    save("a.arrow.gz", gzip.compress(content))
    assert pairs(scan(source, "--unique", "u.arrow", stdin=content).stdout) == [("2", "0")]
    assert getattr(pa.ipc, f"open_{kind}")("u.arrow").read_all() == table.take(KEPT)


@pytest.mark.filterwarnings("ignore")
def test_feather_1():
    from pyarrow import feather

    feather.write_feather(pa.table({"text": TEXTS}), "a.feather", version=1)
    assert read("a.feather").texts == TEXTS


def test_arrow_files_with_different_dictionaries_join(scan):
    for name, text in [("a", A), ("b", B)]:
        label = pa.array([name]).dictionary_encode()
        save(f"in/{name}.feather", ipc(pa.table({"text": [text], "label": label})))
    scan("in", "--unique", "u.feather")
    assert pl.read_ipc("u.feather")["label"].to_list() == ["a", "b"]


@pytest.mark.parametrize("new", [pa.ipc.new_file, pa.ipc.new_stream])
def test_damaged_arrow_is_rejected_or_refused(new):
    whole, rng = ipc(pa.table({"text": TEXTS, "tags": [["a"]] * 4}), new), random.Random(1)
    noticed = 0
    for _ in range(300):
        at = rng.randrange(8, len(whole))
        flipped = whole[:at] + bytes([rng.randrange(256)]) + whole[at + 1 :]
        try:
            noticed += bool(read(save("a.arrow", rng.choice([whole[:at], flipped]))).rejects)
        except UnreadableFile:
            noticed += 1
    assert noticed > 150


def test_a_hub_repository(scan):
    write("ds/data/train-00000-of-00002.parquet", text=[A, B], note=[None, None])
    write("ds/data/train-00001-of-00002.parquet", note=["x", "y"], text=[A, C], stars=[1, 2])
    for name in ("README.md", "LICENSE", "ds.py", "dataset_infos.json"):
        save(f"ds/{name}", "{}")
    done = scan("ds", "--unique", "u.parquet")
    assert (done.status, "notes and metadata of data sets (4)" in done.stderr) == (0, True)
    expected = {"text": [A, B, C], "note": [None, None, "y"], "stars": [None, None, 2]}
    assert pq.read_table("u.parquet").to_pydict() == expected


def test_a_folder_saved_by_the_datasets_library():
    for name in ("data-00000-of-00001.arrow", "cache-1f3a.arrow"):
        save(f"ds/train/{name}", ipc(pa.table({"text": TEXTS}), pa.ipc.new_stream))
    for name in ("dataset_dict.json", "train/dataset_info.json", "train/state.json"):
        save(f"ds/{name}", "{}")
    assert read("ds")[2:] == ([], {"notes and metadata of data sets": 4})
    assert read("ds").texts == TEXTS


def test_a_readme_among_texts_is_a_text():
    save("in/README.md", A)
    assert read("in").texts == [A]
    save("in/a.jsonl", event(1, B))
    assert read("in").texts == [B]
    save("in/b.txt", C)
    assert read("in").texts == [A, B, C]


PARTS = {
    "text": [A, B, C],
    "lang": ["a/b c", "007", None],
    "year": [2025, 2026, 2026],
    "day": [date(2026, 3, n) for n in (1, 2, 3)],
}


@pytest.mark.parametrize("tool", ["pyarrow", "polars", "duckdb"])
@pytest.mark.parametrize("by_name", [False, True])
def test_partition_columns_are_kept_and_can_be_fields(scan, tool, by_name):
    parts, by = pa.table(PARTS), ["lang", "year", "day"]
    if tool == "pyarrow":
        pq.write_to_dataset(parts, "t", by)
    elif tool == "polars":
        pl.from_arrow(parts).write_parquet("t", partition_by=by)
    else:
        duckdb.sql("copy parts to 't' (format parquet, partition_by (lang, year, day))")
    for name in ("_SUCCESS", "_common_metadata", "_temporary/0/part-00000", "._SUCCESS.crc"):
        save(f"t/{name}", "x")
    paths = Path("t").rglob("*.parquet") if by_name else ["t"]
    assert scan(*paths, "--unique", "u.parquet", "--time-field", "day").status == 0
    assert pq.read_table("u.parquet").sort_by("day").to_pydict() == PARTS


def test_spark_is_told_of_the_partition_column(scan):
    key, fields = b"org.apache.spark.sql.parquet.row.metadata", [{"name": "text", "type": "string"}]
    table = pa.table({"text": [A]}, metadata={key: json.dumps({"fields": fields})})
    Path("t/n=1").mkdir(parents=True)
    pq.write_table(table, "t/n=1/part-00000.snappy.parquet")
    scan("t", "--unique", "u.parquet")
    described = json.loads(pq.read_metadata("u.parquet").metadata[key])["fields"]
    assert [(field["name"], field["type"]) for field in described] == [
        ("text", "string"),
        ("n", "long"),
    ]


@pytest.mark.parametrize("kind", ["json", "csv"])
def test_partitions_of_text_formats(scan, kind):
    for lang, text in [("de", A), ("en%2C us", B)]:
        content = event(lang[0], text) if kind == "json" else f"id,text\r\n{lang[0]},{text}\r\n"
        save(f"t/lang={lang}/part-00000.{kind}", content)
    scan("t", "--unique", f"u.{kind}")
    assert duckdb.sql(f"from 'u.{kind}'").fetchall() == [("d", A, "de"), ("e", B, "en, us")]


def test_a_delta_table_is_warned_of(scan):
    write("t/part-00000.parquet", text=[A])
    save("t/_delta_log/00000000000000000000.json", "{}")
    done = scan("t")
    assert (done.status, "Delta" in done.stderr) == (0, True)


def test_the_name_chooses_among_the_formats_that_can_hold_the_rows(scan):
    rows = {"body": TEXTS, "at": [datetime(9999, 1, 1)] * 4, "tags": [["a"]] * 4}
    for name in ("u.feather", "u.jsonl", "u.json"):
        assert scan(write("a.parquet", **rows), "--text-field", "body", "--unique", name)[0] == 0
    assert pa.ipc.open_file("u.feather").read_all() == pq.read_table("a.parquet").take(KEPT)
    objects = [{"body": t, "at": "9999-01-01 00:00:00.000000", "tags": ["a"]} for t in (A, B, C)]
    assert list(map(json.loads, Path("u.jsonl").read_text().splitlines())) == objects
    assert json.loads(Path("u.json").read_text()) == objects
