"""Which format a file has, from its name and its first bytes."""

import re
from pathlib import PurePath

from stream_dedup.formats.events import Fields
from stream_dedup.formats.files.delimited import find_header
from stream_dedup.formats.files.sources import UnreadableFile

COMPRESSED_SUFFIXES = (".gz", ".zst", ".zstd", ".bz2", ".xz")
_BY_SUFFIX = {
    **dict.fromkeys([".jsonl", ".ndjson", ".jl", ".jsonlines"], "jsonl"),
    **dict.fromkeys([".tsv", ".tab"], "tsv"),
    **dict.fromkeys([".html", ".htm", ".xhtml"], "html"),
    **dict.fromkeys([".txt", ".text", ".md", ".rst"], "text"),
    ".json": "json",
    ".csv": "csv",
}
_FOREIGN = (
    (rb"PK\x03\x04", "a ZIP archive or an Office file: unpack it, or save it as CSV or text"),
    (rb"\xd0\xcf\x11\xe0", "an Office file: save it as CSV or text"),
    (rb"%PDF-", "a PDF: extract its text first"),
    (rb"(?s).{257}ustar(?:\0|  \0)", "a tar archive: unpack it and scan the folder"),
    (rb"Obj\x01", "an Avro file: convert it to Parquet or JSON Lines"),
    (rb"\x04\x22\x4d\x18", "compressed with LZ4: pipe it through `lz4 -dc`"),
    (rb"\x89PNG|\xff\xd8\xff|GIF8[79]a", "an image"),
)
_PAGE = re.compile(rb"(?is)(?:<\?xml[^>]*>\s*)?(?:<!--.*?-->\s*)?<(?:!doctype\s+html|html|head)\b")
_OBJECT = re.compile(rb'\{\s*"[^"\n]*"\s*:')
_ARRAY = re.compile(rb"\[\s*(?:\{\s*[\"}]|\]\s*\Z)")
_OBJECT_LINE = re.compile(rb"\n\{[^\n]*\}[ \t\r]*(?:\n|\Z)")
_SNIFFED_BYTES = 1 << 16


class ForeignFile(UnreadableFile):
    """A file of a kind that holds no documents that we can read."""


def is_asset(name: str) -> bool:
    """Whether a file styles or drives pages. wget keeps a query in the name."""
    return bool(re.search(r"(?i)\.(?:css|m?js|map|svg|ico|woff2?|ttf|eot)(?:[?@][^/]*)?$", name))


def binary_format(head: bytes) -> str | None:
    """The format of a file that is not text. Raises ForeignFile for one that is not ours."""
    if re.match(rb"PAR1[\0-\x1f]", head):
        return "parquet"
    if re.match(rb"(?s)ARROW1\0\0|FEA1|\xff\xff\xff\xff..[\0-\x03]\0", head):
        return "arrow"
    if re.match(rb"WARC/[01]\.", head):
        return "warc"
    for magic, what in _FOREIGN:
        if re.match(magic, head):
            raise ForeignFile(f"this is {what}")
    return None


def named_format(name: str) -> str | None:
    """The text format that a file's name claims."""
    path = PurePath(name.lower())
    return _BY_SUFFIX.get(
        (path.with_suffix("") if path.suffix in COMPRESSED_SUFFIXES else path).suffix
    )


def shows_format(head: bytes) -> bool:
    """Whether enough has come to tell the format."""
    head = head.lstrip()
    if head.startswith(b"["):
        return len(head[1:].lstrip()) >= 2
    return b"\n" in head or b"\r" in head[:-1]


def text_format(name: str, head: bytes, fields: Fields, *, is_stream: bool, in_folder: bool) -> str:
    """The format of a file of text. A pipe is JSON Lines unless it shows otherwise."""
    named = named_format(name)
    head = head[:_SNIFFED_BYTES].lstrip().replace(b"\r", b"\n")
    if named in ("csv", "tsv", "html"):
        return named
    if named in ("json", "jsonl") or _OBJECT.match(head) or _ARRAY.match(head):
        return _json_format(head, named)
    if _PAGE.match(head):
        return "html"
    if not in_folder and (header := find_header(head.splitlines(keepends=True), fields)):
        # Prose can have ", text," in a line, but hardly between tabs or beside another field.
        if header.roles > 1 or (header.delimiter == "\t" and len(header.names) > 1):
            return "csv"
        if is_stream and header.line == 0:
            return "csv"
    if is_stream or (not named and not in_folder and _OBJECT_LINE.search(head)):
        return "jsonl"
    if head.count(b"\0") > (1 + len(head) // 100 if named else 0):
        raise ForeignFile("this is not text; if it is, set --format or --encoding")
    return "text"


def _json_format(head: bytes, named: str | None) -> str:
    """`json` where values span or share lines. A first line that is only damaged does not count."""
    first_line = head.partition(b"\n")[0].rstrip()
    if head.startswith(b"["):
        is_a_bad_line = first_line.endswith(b"]") and _OBJECT_LINE.search(head)
        return "json" if (named == "json" or _ARRAY.match(head)) and not is_a_bad_line else "jsonl"
    spans_lines = head.startswith(b"{") and first_line.endswith((b"{", b",", b"["))
    return "json" if spans_lines and not _OBJECT_LINE.search(head) else "jsonl"
