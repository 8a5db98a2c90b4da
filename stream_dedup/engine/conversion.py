"""Python's `Document` objects to columns. This converts types; `validation` judges the values."""

import math
import re
import struct
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from numbers import Integral, Real
from typing import Any

import msgspec
import numpy as np

from stream_dedup.engine.columns import (
    APPEND,
    DELETE,
    EVENT,
    HAS_HTML,
    HAS_SEQ,
    HAS_TEXT,
    HAS_TOKENS,
    MORE,
    PUT,
    UNREADABLE,
    Columns,
)
from stream_dedup.errors import RecordError
from stream_dedup.records import Document
from stream_dedup.sketch.simd import PADDING
from stream_dedup.sketch.tokens import hash_tokens

_OPS = {"put": PUT, "append": APPEND, "delete": DELETE}
_SURROGATES = re.compile("[\ud800-\udfff]")
_ROW = struct.Struct("<8q2dqHBB4x")
_UNREADABLE_ROW = _ROW.pack(*[0] * 12, UNREADABLE, 0)
_PADDING = bytes(PADDING)
# For fewer documents, NumPy's calls cost more than they save.
_FEWEST_BY_COLUMN = 16


def to_columns(documents: Sequence[Document]) -> Columns:
    """A document that cannot be converted becomes an UNREADABLE event, and harms no other."""
    if len(documents) >= _FEWEST_BY_COLUMN:
        with suppress(TypeError, ValueError, OverflowError):
            return _by_column(documents)
    return _by_row(documents)


def _by_column(documents: Sequence[Document]) -> Columns:
    """The quick way for whole texts with built-in types. Raises if any document is otherwise."""
    count = len(documents)
    usual: list[Any] = [
        each
        for each in documents
        if type(each) is Document
        and each.op == "put"
        and each.more is False
        and each.seq is None
        and each.tokens is None
        and each.html is None
    ]
    if len(usual) < count:
        raise TypeError
    ids = [each.id for each in usual]
    strings = {
        "id": list(map(str, ids)) if type(ids[0]) is int and _are(ids, int) else ids,
        "content": [each.text for each in usual],
    }
    events = np.zeros(count, EVENT)
    events["flags"], events["timestamp"], events["received"] = HAS_TEXT, math.nan, math.nan
    keys = []
    if [0 for each in usual if not each.url is each.timestamp is each.received is each.key is None]:
        strings["url"] = ["" if each.url is None else each.url for each in usual]
        events["timestamp"] = _numbers([each.timestamp for each in usual])
        events["received"] = _numbers([each.received for each in usual])
        keys = [b"" if each.key is None else each.key for each in usual]

    spans = {name: list(map(str.encode, values)) for name, values in strings.items()}
    if any(keys) and _are(keys, bytes):
        spans["key"] = keys
    elif keys.count(b"") < len(keys):
        raise TypeError
    parts = [part for values in spans.values() for part in values]
    edges = np.frombuffer(struct.pack(f"8x{len(parts)}q", *map(len, parts)), np.int64).cumsum()
    for first, name in zip(range(0, len(parts), count), spans, strict=True):
        events[f"{name}_start"] = edges[first : first + count]
        events[f"{name}_end"] = edges[first + 1 : first + count + 1]
    parts.append(_PADDING)
    return Columns(np.frombuffer(b"".join(parts), np.uint8), events, {})


def _are(values: list[Any], *kinds: type) -> bool:
    return set(map(type, values)).issubset(kinds)


def _numbers(values: list[Any]) -> Any:
    if not _are(values, float, int, type(None)):
        raise TypeError
    return np.array(values, np.float64)


def _by_row(documents: Sequence[Document]) -> Columns:
    rows, unreadable, size = [], {}, 0
    parts: list[bytes] = []
    for position, document in enumerate(documents):
        try:
            name, url, key, content, numbers = _convert(document)
        except RecordError as error:
            unreadable[position] = str(error)
            rows.append(_UNREADABLE_ROW)
            continue
        at, url_at = size, size + len(name)
        key_at = url_at + len(url)
        content_at = key_at + len(key)
        size = content_at + len(content)
        edges = at, url_at, url_at, key_at, key_at, content_at, content_at, size
        rows.append(_ROW.pack(*edges, *numbers))
        parts += name, url, key, content
    parts.append(_PADDING)
    data = np.frombuffer(b"".join(parts), np.uint8)
    return Columns(data, np.frombuffer(bytearray().join(rows), EVENT), unreadable)


def _convert(document: Document) -> tuple[bytes, bytes, bytes, bytes, tuple[float, ...]]:
    """Its id, URL, key and content, and the rest of its EVENT. Raises RecordError."""
    if not isinstance(document, Document):
        raise RecordError(f"expected a Document, not {type(document).__name__}")
    op = _OPS.get(document.op) if isinstance(document.op, str) else None
    if op is None:
        raise RecordError(f"op must be put, append or delete, not {str(document.op)[:40]!r}")
    key = b"" if document.key is None else document.key
    if not isinstance(key, bytes):
        raise RecordError(f"key must be bytes, not {type(key).__name__}")
    received = math.nan if document.received is None else _seconds("received", document.received)
    if op == DELETE:
        return _id(document.id), b"", key, b"", (math.nan, received, 0, 0, op, 0)
    content, flags = _content(document)
    if document.more is not False:
        if not isinstance(document.more, Real | np.bool_) or document.more not in (True, False):
            raise RecordError("more must be true or false")
        flags |= MORE if document.more else 0
    seq = 0
    if not _is_missing(document.seq):
        seq, flags = _seq(document.seq), flags | HAS_SEQ
    url = b"" if _is_missing(document.url) else _text("url", document.url)
    timestamp = _seconds("timestamp", document.timestamp)
    return _id(document.id), url, key, content, (timestamp, received, seq, 0, op, flags)


def _is_missing(value: Any) -> bool:
    """None, and what tables have in its place: NaN, NaT and pandas' NA."""
    if value is None or type(value) is str:
        return value is None
    if isinstance(value, float | np.floating | datetime | np.datetime64):
        return bool(value != value)
    return type(value).__name__ == "NAType"


def _is_whole(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def _string(field: str, value: object) -> str:
    """A string, or a value whose JSON form is one, such as a UUID or an enum."""
    if isinstance(value, str):
        return value
    if not isinstance(value, bytes | bytearray | memoryview):
        with suppress(TypeError, ValueError, RecursionError):
            if isinstance(written := msgspec.to_builtins(value), str):
                return written
    raise RecordError(f"{field} must be a string, not {type(value).__name__}")


def _text(field: str, value: object) -> bytes:
    text = _string(field, value)
    try:
        return str.encode(text)
    except UnicodeEncodeError:
        # Half a surrogate pair has no UTF-8, and is no letter.
        return _SURROGATES.sub("\ufffd", text).encode()


def _id(value: Any) -> bytes:
    if type(value) is not str:
        try:
            value = str(int(value)) if _is_whole(value) else _string("id", value)
        except ValueError as error:
            raise RecordError(str(error).partition(";")[0]) from None
    # Escaped rather than replaced, so that different ids stay different.
    return str.encode(value, errors="backslashreplace")


def _seq(value: Any) -> int:
    """-1, which `validation` refuses, for all that is no 64-bit whole number."""
    return int(value) if _is_whole(value) and abs(value) < 2**63 else -1


def _seconds(field: str, value: Any) -> float:
    if _is_missing(value):
        return math.nan
    if isinstance(value, str):
        try:
            value = datetime.fromisoformat(value)
        except ValueError:
            raise RecordError(f"{field} {value[:40]!r} is not an ISO 8601 time") from None
    if isinstance(value, datetime):
        return (value if value.tzinfo else value.replace(tzinfo=UTC)).timestamp()
    if isinstance(value, np.datetime64):
        return float(value.astype("datetime64[us]").astype(np.int64)) / 1e6
    if not isinstance(value, Real) or isinstance(value, bool):
        raise RecordError(
            f"{field} must be a datetime or epoch seconds, not {type(value).__name__}"
        )
    try:
        return float(value)
    except OverflowError:
        return math.inf


def _content(document: Document) -> tuple[bytes, int]:
    """The content's bytes, and a flag for each kind of content that the document has."""
    content, flags = b"", 0
    if not _is_missing(document.text):
        content, flags = _text("text", document.text), HAS_TEXT
    if document.tokens is not None and not _is_missing(document.tokens):
        content, flags = hash_tokens(document.tokens), flags | HAS_TOKENS
    if not _is_missing(document.html):
        from stream_dedup.formats.pages.content import main_text

        page = _text("html", document.html).decode()
        content, flags = _text("text", main_text(page)), flags | HAS_HTML
    return content, flags
