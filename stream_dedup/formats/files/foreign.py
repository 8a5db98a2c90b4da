"""Formats that are recognised only to be refused by name, with what to do instead."""

import re
from typing import NamedTuple

from stream_dedup.formats.files.sources import UnreadableFile


class Kind(NamedTuple):
    """A format's name for one file and for many, and how to get at its documents."""

    one: str
    many: str
    remedy: str
    # Whether `--format text` or `--format lines` can take it as it is.
    is_text: bool = False


class ForeignFile(UnreadableFile):
    """A file in a format that is not read."""

    def __init__(self, kind: Kind) -> None:
        as_it_is = "; to compare it as it is, set --format text" if kind.is_text else ""
        super().__init__(f"this is {kind.one}: {kind.remedy}{as_it_is}")
        self.kind = kind


_NOT_TEXT = "files that are not text"
_TO_RECORDS = "convert it to JSON Lines or CSV"
_TO_TABLE = "convert it to Parquet or JSON Lines"
_TO_TEXT = "save it as plain text"
_UNPACK = "unpack it and scan the folder"
_FETCH = "fetch the content with"

UNKNOWN = Kind("not text", _NOT_TEXT, "if it is, set --format or --encoding")
MEDIA = Kind("an image, a sound or a film", _NOT_TEXT, "only text is compared")
_LFS_POINTER = Kind(
    "a Git LFS pointer, not the data", "Git LFS pointers", f"{_FETCH} `git lfs pull`"
)
_ANNEX_POINTER = Kind(
    "a git-annex pointer, not the data", "git-annex pointers", f"{_FETCH} `git annex get`"
)
# These stand for data that is missing, so even in a folder they are errors.
POINTERS = (_LFS_POINTER, _ANNEX_POINTER)
_MAIL_REMEDY = "write each message's body to JSON Lines, as Python's mailbox and email modules can"
_MAILBOX = Kind("an mbox mailbox", "mailboxes", _MAIL_REMEDY, is_text=True)
_MAIL = Kind("a mail message", "mail messages", _MAIL_REMEDY, is_text=True)
_MHTML = Kind("an MHTML web archive", "MHTML files", "save the page as HTML", is_text=True)
_FEED = Kind(
    "an RSS or Atom feed",
    "RSS and Atom feeds",
    "write its entries to JSON Lines, as the feedparser package can",
    is_text=True,
)
_OFFICE = Kind("an Office file", "Office files", "save it as CSV or text")
_BROTLI = Kind("compressed with Brotli", "Brotli files", "pipe it through `brotli -dc`")


def _packed(name: str, command: str) -> Kind:
    return Kind(f"compressed with {name}", f"{name} files", f"pipe it through `{command}`")


# Whatever may precede an XML file's root element.
_PROLOG = rb"(?:\s*+(?:<\?[^>]*+>|<!--.*?-->|<!DOCTYPE[^>\[]*+(?:\[.*?\])?\s*+>))*+\s*+"


def _xml(roots: bytes) -> bytes:
    return _PROLOG + rb"<(?:[\w.-]+:)?(?:" + roots + rb")[\s>/]"


_BY_FIRST_BYTES = {
    rb"PK\x03\x04": Kind(
        "a ZIP archive, an Office file or an EPUB",
        "ZIP, Office and EPUB files",
        "unpack it, or save it as CSV or text",
    ),
    rb"\xd0\xcf\x11\xe0": _OFFICE,
    _xml(rb"Workbook|wordDocument") + rb"|" + _PROLOG + rb"<(?:office:document|pkg:package)\b": (
        _OFFICE._replace(is_text=True)
    ),
    rb"\s*%PDF-[0-9]": Kind("a PDF", "PDF files", "extract its text first, as with `pdftotext`"),
    rb"%!PS": Kind("PostScript", "PostScript files", "extract its text first", is_text=True),
    rb"\s*\{\\rtf": Kind("an RTF document", "RTF documents", _TO_TEXT, is_text=True),
    rb".{257}ustar(?:\0|  \0)": Kind("a tar archive", "tar archives", _UNPACK),
    rb"7z\xbc\xaf\x27\x1c|Rar!\x1a\x07": Kind("a 7z or RAR archive", "7z and RAR files", _UNPACK),
    rb"\x04\x22\x4d\x18": _packed("LZ4", "lz4 -dc"),
    rb"LZIP\x01": _packed("lzip", "lzip -dc"),
    rb"\x1f\x9d": _packed("compress", "gzip -dc"),
    rb"\xff\x06\0\0sNaPpY": _packed("Snappy", "python -m snappy -d"),
    rb"Obj\x01": Kind("an Avro file", "Avro files", _TO_TABLE),
    rb"ORC[\0-\x08\x0a-\x1f\x80-\xff].{0,64}\0": Kind("an ORC file", "ORC files", _TO_TABLE),
    rb"\x80[\x04\x05]\x95|\x93NUMPY|\x89HDF\r\n": Kind(
        "a pickle, a NumPy array or HDF5", "pickle, NumPy and HDF5 files", _TO_TABLE
    ),
    rb"SQLite format 3\0|.{8}DUCK.\0": Kind("a database", "databases", "export the table as CSV"),
    rb"!BDN.{4}S[MO]": Kind("an Outlook mailbox", "mailboxes", "export the messages as CSV"),
    rb"bplist00": Kind(
        "a Safari web archive or a property list", "property lists", "save a page as HTML"
    ),
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a.{0,8}[\0\x80-\xff]|RIFF.{4}(?:WEBP|WAVE|AVI )": MEDIA,
    rb"ID3[\x02-\x04]\0|OggS\0|\0\0\0.ftyp": MEDIA,
    rb"version https://(?:git-lfs|hawser)\.github\.com/spec/": _LFS_POINTER,
    rb"(?:/|(?:\.\./)*\.git/)annex/objects/": _ANNEX_POINTER,
    rb"filedesc://": Kind(
        "an ARC web archive", "ARC files", "convert it to WARC, as `warcio recompress` does", True
    ),
    _xml(rb"rss|feed") + rb"|" + _xml(rb"RDF") + rb"[^>]*purl\.org/rss": _FEED,
    _xml(rb"urlset|sitemapindex|opml"): Kind(
        "a sitemap or a list of feeds", "sitemaps", "crawl its pages and scan those", is_text=True
    ),
    _xml(rb"mediawiki"): Kind("a MediaWiki dump", "MediaWiki dumps", _TO_RECORDS, is_text=True),
    rb"BEGIN:V(?:CARD|CALENDAR)\r?\n": Kind(
        "a vCard or iCalendar file", "vCard and iCalendar files", _TO_RECORDS, is_text=True
    ),
}
_KINDS = list(_BY_FIRST_BYTES.values())
_FIRST_BYTES = re.compile(b"|".join(b"(%s)" % form for form in _BY_FIRST_BYTES), re.DOTALL)
# For a file whose first bytes show no format.
BY_SUFFIX = {".mbox": _MAILBOX, ".eml": _MAIL, ".mht": _MHTML, ".mhtml": _MHTML, ".br": _BROTLI}

# The headers of a message, after mbox's separator line or the length that Apple Mail puts first.
_MESSAGE = re.compile(
    rb"\s*+(?:(?P<mbox>From [^\n]*\n|\x01{4}\r?\n)++|[0-9]+ *\r?\n)?"
    rb"(?P<headers>(?:[!-9;-~]++:[^\n]*+\n(?:[ \t][^\n]*+\n)*+)++)"
)
_HEADER_NAME = re.compile(rb"(?m)^([!-9;-~]+):")
# People type the first kind at the top of a memo too. Only programs write the second.
_TYPED_HEADERS = {b"from", b"to", b"cc", b"subject", b"date"}
_PROGRAM_HEADERS = {
    *(b"message-id", b"received", b"return-path", b"delivered-to", b"mime-version"),
    *(b"content-transfer-encoding", b"dkim-signature", b"newsgroups", b"x-mailer", b"in-reply-to"),
}
_SNIFFED_BYTES = 1 << 16


def foreign_kind(name: str, head: bytes) -> Kind | None:
    """The format of a file with this name and these first bytes, if it is one that is not read."""
    head = head[:_SNIFFED_BYTES].removeprefix(b"\xef\xbb\xbf")
    if found := _FIRST_BYTES.match(head):
        return _KINDS[(found.lastindex or 0) - 1]
    return _message_kind(name.lower(), head)


def _message_kind(name: str, head: bytes) -> Kind | None:
    if not (found := _MESSAGE.match(head)):
        return None
    headers = found["headers"].lower()
    names = set(_HEADER_NAME.findall(headers))
    typed, by_program = len(names & _TYPED_HEADERS), len(names & _PROGRAM_HEADERS)
    if found["mbox"]:
        return _MAILBOX if typed or by_program else None
    if b"multipart/related" in headers and b"to" not in names and by_program:
        return _MHTML
    if by_program and typed + by_program > 1:
        return _MAIL
    has_sender = re.search(rb"(?m)^from:.*@", headers)
    return _MAIL if has_sender and typed > 1 and not name.endswith((".txt", ".md")) else None
