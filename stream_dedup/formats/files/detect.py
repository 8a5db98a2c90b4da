"""Which format a file has, from its name and its first bytes."""

import os
import re

from stream_dedup.formats.events import Fields
from stream_dedup.formats.files import foreign
from stream_dedup.formats.files.foreign import ForeignFile
from stream_dedup.formats.files.header import Header, TableTop
from stream_dedup.formats.files.json_values import first_object
from stream_dedup.formats.files.sources import Source

COMPRESSED_SUFFIXES = (".gz", ".zst", ".zstd", ".bz2", ".xz")
_BY_SUFFIX = {
    **dict.fromkeys([".jsonl", ".ndjson", ".jl", ".jsonlines"], "jsonl"),
    **dict.fromkeys([".tsv", ".tab"], "tsv"),
    **dict.fromkeys([".html", ".htm", ".xhtml"], "html"),
    **dict.fromkeys([".txt", ".text", ".md", ".rst"], "text"),
    ".json": "json",
    ".csv": "csv",
}
_PAGE = re.compile(rb"(?is)(?:<\?xml[^>]*>\s*)?(?:<!--.*?-->\s*)*+<(?:!doctype\s+html|html|head)\b")
_OBJECT = re.compile(rb'\x1e?\{\s*"[^"\n]*"\s*:')
_ARRAY = re.compile(rb"\[\s*(?:\{\s*[\"}]|\]\s*\Z)")
_OBJECT_LINE = re.compile(rb"\n\{[^\n]*\}[ \t\r]*(?:\n|\Z)")
_NEXT_VALUE = re.compile(rb"[ \t]*+([,{])")
_INDENTED_OBJECT = re.compile(rb'\n\{\n+[ \t]+"')
# Short cells and nothing else, as in a header.
_NAMES = re.compile(rb"[^,\t;|]{0,60}+(?:[,\t;|][^,\t;|]{0,60}+)++")
_SNIFFED_BYTES = 1 << 16


def binary_format(head: bytes) -> str | None:
    """Parquet, Arrow or WARC, if the first bytes show one of them."""
    if re.match(rb"PAR1[\0-\x1f]", head):
        return "parquet"
    if re.match(rb"(?s)ARROW1\0\0|FEA1|\xff\xff\xff\xff..[\0-\x03]\0", head):
        return "arrow"
    return "warc" if re.match(rb"WARC/[01]\.", head) else None


def refuse_foreign(source: Source, head: bytes) -> None:
    """Raises ForeignFile for a format that is not read, unless it is text and asked for as such."""
    kind = foreign.foreign_kind(source.name, head)
    if kind and not (kind.is_text and source.format in ("text", "lines")):
        raise ForeignFile(kind)


def named_format(name: str) -> str | None:
    """The text format that a file's name claims."""
    return _BY_SUFFIX.get(suffix_of(name))


def suffix_of(name: str) -> str:
    """The ending of a name, as it would be once the file is decompressed."""
    stem, suffix = os.path.splitext(name.lower())
    return os.path.splitext(stem)[1] if suffix in COMPRESSED_SUFFIXES else suffix


def shows_format(head: bytes) -> bool:
    """Whether a text's first bytes are enough for `text_format`, so that a pipe need not wait."""
    head = head.lstrip()
    if head.startswith(b"["):
        return len(head[1:].lstrip()) >= 2
    return b"\n" in head or b"\r" in head[:-1] or (head.startswith(b"{") and b"}{" in head)


def text_format(
    source: Source, head: bytes, fields: Fields, *, is_stream: bool, has_columns: bool
) -> str:
    """The format of a file of text. A pipe is JSON Lines unless it shows otherwise.

    `has_columns` says that the user named a table's columns. Raises ForeignFile.
    """
    in_folder = bool(source.file and source.file.root is not None)
    named = "json" if source.format == "json" else named_format(source.name)
    start = head[:_SNIFFED_BYTES].lstrip().replace(b"\r", b"\n")
    if named in ("csv", "tsv", "html"):
        return named
    if named in ("json", "jsonl") or _OBJECT.match(start) or _ARRAY.match(start):
        return _json_format(head.lstrip().replace(b"\r", b"\n"), named)
    if _PAGE.match(start):
        return "html"
    if kind := foreign.BY_SUFFIX.get(suffix_of(source.name)):
        raise ForeignFile(kind)
    if not is_stream and start.count(b"\0") > (1 + len(start) // 100 if named else 0):
        raise ForeignFile(foreign.UNKNOWN)
    if has_columns:
        return "csv"
    top = TableTop(head[:_SNIFFED_BYTES]) if not in_folder or _may_be_table(start) else None
    if top and (header := top.header(fields)) and _heads_table(header, is_stream, in_folder):
        return "csv"
    if is_stream or (not named and not in_folder and _OBJECT_LINE.search(start)):
        return "jsonl"
    if top and len(rows := top.grid()) > 3 and min(row.filled for row in rows[:-1]) > 1:
        source.warn(
            "table as text",
            "this looks like a table, but is read as one document, as no header names the text; "
            "for a document a row, set --format csv with --text-field or --columns",
        )
    elif start.startswith(b"<?xml"):
        source.warn(
            "xml as text",
            "this is XML, and is read as one document with its markup; "
            "if it holds several records, convert it to JSON Lines",
        )
    return "text"


def _may_be_table(start: bytes) -> bool:
    """A quick look, which spares most of a folder's texts the search for a header."""
    lines = [line for line in start[:4_096].split(b"\n", 10)[:10] if line]
    return any(map(_NAMES.fullmatch, lines)) or all(b"\t" in line for line in lines[:2])


def _heads_table(header: Header, is_stream: bool, in_folder: bool) -> bool:
    """Whether a file that is not named as a table is one, and not prose that has ", text,"."""
    row = header.row
    if row.delimiter == "|" and not row.cells[0] and not row.cells[-1]:
        return False  # a table in Markdown
    if is_stream and not header.above:
        return True
    if len(row.cells) == 1:
        return False
    misfits = sum(len(each.cells) != len(row.cells) for each in header.below)
    if header.roles == 1 and row.delimiter != "\t":
        return not header.above and len(header.below) > 1 and misfits <= len(header.below) / 20
    if not header.below:
        return is_stream or not (in_folder or header.above)
    return misfits <= len(header.below) * (0.05 if header.above and in_folder else 0.5)


def _json_format(head: bytes, named: str | None) -> str:
    """`json` if values span or share lines, else `jsonl`, even if its first line is damaged."""
    first_line = head.partition(b"\n")[0].rstrip()
    if head.startswith(b"\x1e"):
        return "json"
    if head.startswith(b"["):
        is_a_bad_line = first_line.endswith(b"]") and _OBJECT_LINE.search(head)
        return "json" if (named == "json" or _ARRAY.match(head)) and not is_a_bad_line else "jsonl"
    if first := first_object(head):
        after = _NEXT_VALUE.match(head, len(first))
        shares_line = after and (after[1] == b"," or not _OBJECT_LINE.search(head))
        return "json" if b"\n" in first or shares_line or _INDENTED_OBJECT.search(head) else "jsonl"
    spans_lines = head.startswith(b"{") and first_line.endswith((b"{", b",", b"["))
    return "json" if spans_lines and not _OBJECT_LINE.search(head) else "jsonl"
