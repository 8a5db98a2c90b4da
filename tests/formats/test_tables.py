"""Headers, stray quotes and ragged rows: a table is read rightly, or the guess is said."""

import gzip
import tracemalloc

import pytest

from stream_dedup.errors import StreamDedupError
from stream_dedup.formats.events import MAX_RECORD_BYTES, Fields
from stream_dedup.formats.files import quoting
from stream_dedup.formats.files.compression import zstd_module
from tests.formats.reading import in_tmp_path, read, save  # noqa: F401


def located(found):
    return [(reject.location, reject.raw.decode()) for reject in found.rejects]


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("header", ['id,"Date\n(UTC)",text', 'id,"a\ntext\nb","Text\n"'])
def test_a_line_break_in_a_header_cell_belongs_to_the_header(header, ending, caplog):
    found = read(save("a.csv", ending.join([header, "1,2026,one", "2,2026,two", ""])))
    assert found.pairs == [("1", "one"), ("2", "two")]
    assert found.locations[0] == f"a.csv:{header.count(chr(10)) + 2}"
    assert not caplog.text


@pytest.mark.parametrize(
    ("content", "names"),
    [
        ("id,type,content\n1,text,a\n2,text,b\n", "'id', 'type', 'content'"),
        ("who;kind;says\nann;photo;a\nbob;Text;b\n", "'who', 'kind', 'says'"),
        ("Export\nn\tkind\tlink\n1\thtml\turl\n", "'n', 'kind', 'link'"),
        ("who,kind,says\n\nann,text,a\n\nbob,text,b\n", "'who', 'kind', 'says'"),
        ('id,content\n1,"some\ntext\nhere"\n', "'id', 'content'"),
        ("1,text,a\n2,text,b\n", "'1', 'text', 'a'"),
    ],
)
def test_a_cell_that_says_text_makes_no_header(content, names):
    with pytest.raises(StreamDedupError, match=f"no 'text' column; found {names}.*--columns"):
        read(save("a.csv", content))


def test_a_row_that_names_more_fields_than_the_header_is_a_row():
    assert read(save("a.csv", "text,label\nfirst,x\ntext,id\n")).texts == ["first", "text"]


@pytest.mark.parametrize(
    ("top", "line"),
    [("Tickets,\n", 2), ("Exported,2026-03-01\n", 2), ("Team:,Sales\n", 2), ("Team,Sales\n\n", 3)],
)
def test_lines_above_the_header_are_passed_over_aloud(top, line, caplog):
    assert read(save("a.csv", top + "author,text\nann,one\n")).texts == ["one"]
    assert f"a.csv:{line}: this line is taken as the header" in caplog.text


@pytest.mark.parametrize("name", ["a.csv", "a.txt", "a.tsv"])
@pytest.mark.parametrize("top", ["", "ID\tx\tText\n"])
def test_columns_names_a_table_that_has_no_header(name, top):
    found = read(save(name, top + "1\ta\tone, two, three\n2\tb\tfour\n"), columns="id, x ,text")
    assert found.pairs == [("1", "one, two, three"), ("2", "four")]


def test_columns_may_leave_names_empty_and_must_count_right():
    save("a.csv", "a,b,one\nc,d,two\n")
    assert read("a.csv", columns=",,body", fields=Fields(text="body")).texts == ["one", "two"]
    with pytest.raises(StreamDedupError, match="names 2 columns, but the first rows have 3"):
        read("a.csv", columns="id,text")


def test_a_doubtful_delimiter_is_said(caplog):
    assert read(save("a.csv", "1;one, two\n"), columns="id,text").texts == ["one, two"]
    assert "taken to be ';', though ',' fits" in caplog.text


@pytest.mark.parametrize(
    ("delimiter", "ids"),
    [("\t", "1234"), (",", "1234"), ("\t", "qzbxk"), ("\t", "94618")],
)
def test_rows_between_two_stray_quotes_are_not_swallowed(delimiter, ids, caplog):
    texts = ['"We will wait', "two", "three", 'a screen of 27"', 'the "real" one']
    rows = list(zip(ids, texts, strict=False))
    content = "\n".join(map(delimiter.join, [("id", "text"), *rows]))
    assert read(save("a.csv", content)).pairs == rows
    assert "a.csv:2: a quote is taken as text" in caplog.text


def test_a_valid_cell_whose_lines_could_be_rows_is_kept_and_said(caplog):
    assert read(save("a.tsv", 'id\ttext\nq\t"one\nz\ttwo"\n')).pairs == [("q", "one\nz\ttwo")]
    assert "a.tsv:2: a quoted cell runs over lines that look like rows" in caplog.text


def test_an_ordinary_cell_of_several_lines_gets_no_warning(caplog):
    assert read(save("a.csv", 'id,text\n1,"Hello\nwell, then\nso, bye"\n')).locations == ["a.csv:2"]
    assert not caplog.text


@pytest.mark.parametrize(
    ("cell", "text", "said"),
    [
        ('"said \\"go\\"\nand so, left"', 'said "go"\nand so, left', "backslash"),
        ('"a 5\\"\nand so, left \\"x\\""', 'a 5"\nand so, left "x"', "backslash"),
        ('"C:\\new \\"x\\" \\\\"', 'C:\\new "x" \\', "backslash"),
        ("one\\, two", "one, two", "backslash"),
        ('"said "go" now\nand so, left"', 'said "go" now\nand so, left', "not doubled"),
        ('"said "go""', 'said "go"', "not doubled"),
    ],
)
def test_other_ways_of_quoting_are_read_and_said(cell, text, said, caplog):
    found = read(save("a.csv", f'id,text\n1,{cell}\n2,"next"\n'))
    assert (found.pairs, found.rejects) == ([("1", text), ("2", "next")], [])
    assert said in caplog.text


def test_a_backslash_before_a_closing_quote_is_text(caplog):
    assert read(save("a.csv", 'id,text\n1,"C:\\"\n2,"\\""x"\n')).texts == ["C:\\", '\\"x']
    assert not caplog.text


def test_the_lines_of_a_cell_that_is_cut_short_are_one_reject():
    found = read(save("a.csv", 'id,text\n1,one\n2,"two\nand so, on\nand on, again\n'))
    assert found.pairs == [("1", "one")]
    assert located(found) == [("a.csv:3", '2,"two\nand so, on\nand on, again\n')]


def test_a_stray_quote_spares_a_later_cell_of_several_lines():
    found = read(save("a.csv", 'id,text\n1,"open\n2,two\n3,"a, b\nc"\n4,four\n'))
    assert found.pairs == [("2", "two"), ("3", "a, b\nc"), ("4", "four")]
    assert located(found) == [("a.csv:2", '1,"open\n')]


def test_rows_after_a_stray_quote_survive_a_truncated_archive():
    rows = "".join(f"{n},row {n * 7919}\n" for n in range(2, 2_000))
    found = read(save("a.csv", gzip.compress(f'id,text\n1,"open\n{rows}'.encode())[:-100]))
    assert len(found.texts) > 1_800
    assert ["truncated" in reject.reason for reject in found.rejects] == [False, True]


def test_a_row_that_ends_before_its_id_is_rejected():
    found = read(save("a.csv", "text,id,label\nfirst line\nsecond line,1,x\n"))
    assert located(found) == [("a.csv:2", "first line\n")]
    assert "line break needs quotes" in found.rejects[0].reason


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("id,text,label\n1,one,x\n2,two\n", "a.csv:3: this row is short (cells: 2, columns: 3)"),
        ("id,text\n1,one\nand so, two\n", "a.csv:3: the id 'and so' looks like the rest"),
    ],
)
def test_a_row_that_may_be_a_fragment_is_said(content, said, caplog):
    assert len(read(save("a.csv", content)).texts) == 2
    assert said in caplog.text


@pytest.mark.parametrize("line", ['1,27","x\n', '1,"a\n', '1,"\\"a\n', '1\t"a\n', '"\n'])
def test_each_byte_is_scanned_a_few_times_however_quotes_stray(line, monkeypatch):
    scanned, extent = [], quoting.Quoting.extent

    def counted(self, content, start, stop):
        found = extent(self, content, start, stop)
        scanned.append((found.end - start) * isinstance(content, bytearray))
        return found

    monkeypatch.setattr(quoting.Quoting, "extent", counted)
    header = "id\ttext\n" if "\t" in line else "id,text\n"
    read(save("a.csv", header + line * 3_000))
    assert 0 < sum(scanned) < 20 * len(line) * 3_000


@pytest.mark.slow
@pytest.mark.parametrize("line", [b"some words, and more\n", b"a\n"])
def test_a_cell_of_many_lines_that_is_too_large_is_one_reject(line):
    compress, lines = zstd_module().compress, (1 << 20) // len(line)
    save("a.csv", compress(b'id,text\n1,"') + compress(line * lines) * 131 + compress(b'"\n2,b\n'))
    tracemalloc.start()
    found = read("a.csv")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (found.pairs, found.locations) == ([("2", "b")], [f"a.csv:{lines * 131 + 3}"])
    assert [(r.location, "128 MiB" in r.reason) for r in found.rejects] == [("a.csv:2", True)]
    assert peak < 1.5 * MAX_RECORD_BYTES
