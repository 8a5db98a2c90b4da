"""A document's values, of whatever types callers use, as the built-in ones that `conversion` reads.

This judges only types. `validation` judges the values.
"""

import math
import re
from contextlib import suppress
from datetime import UTC, datetime
from numbers import Integral, Real
from typing import Any

import msgspec
import numpy as np

from stream_dedup.engine.columns import HAS_HTML, HAS_TEXT, HAS_TOKENS, OPS
from stream_dedup.errors import RecordError
from stream_dedup.records import Document
from stream_dedup.sketch.tokens import hash_tokens

_SURROGATES = re.compile("[\ud800-\udfff]")


def coerce(document: Document) -> tuple[Any, ...]:
    """Its fields in order, with any content as bytes in the text's place, then that one's flags.

    Raises RecordError.
    """
    if not isinstance(document, Document):
        raise RecordError(f"expected a Document, not {type(document).__name__}")
    if not isinstance(document.op, str) or document.op not in OPS:
        raise RecordError(
            f"op must be put, append, delete, query or crawled, not {str(document.op)[:40]!r}"
        )
    if document.key is not None and not isinstance(document.key, bytes):
        raise RecordError(f"key must be bytes, not {type(document.key).__name__}")
    op, key = OPS[OPS.index(document.op)], bytes(memoryview(document.key or b""))
    received = _seconds("received", document.received)
    name = _id("id", document.id)
    scope = None if is_missing(document.scope) else _id("scope", document.scope)
    if op == "delete":
        return name, None, None, None, op, False, None, received, None, None, key, scope, 0
    content, flags = _content(document)
    more = document.more is not False and _more(document.more)
    seq = None if is_missing(document.seq) else _seq(document.seq)
    url = None if is_missing(document.url) else _text("url", document.url).decode()
    time = _seconds("timestamp", document.timestamp)
    return name, content, url, time, op, more, seq, received, None, None, key, scope, flags


def _more(value: Any) -> bool:
    if not isinstance(value, Real | np.bool_) or value not in (True, False):
        raise RecordError("more must be true or false")
    return bool(value)


def is_missing(value: Any) -> bool:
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


def _id(field: str, value: Any) -> str:
    if type(value) is int or _is_whole(value):
        try:
            return str(int(value))
        except ValueError:
            raise RecordError(f"{field} has too many digits") from None
    # Escaped rather than replaced, so that different ids stay different.
    return str.encode(_string(field, value), errors="backslashreplace").decode()


def _seq(value: Any) -> int:
    """-1, which `validation` refuses, for all that is no 64-bit whole number."""
    return int(value) if _is_whole(value) and abs(value) < 2**63 else -1


def _seconds(field: str, value: Any) -> float:
    if is_missing(value):
        return math.nan
    if isinstance(value, str):
        try:
            value = datetime.fromisoformat(value)
        except ValueError:
            raise RecordError(f"{field} {value[:40]!r} is not an ISO 8601 time") from None
    if isinstance(value, datetime):
        return float((value if value.tzinfo else value.replace(tzinfo=UTC)).timestamp())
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
    if not is_missing(document.text):
        content, flags = _text("text", document.text), HAS_TEXT
    if document.tokens is not None and not is_missing(document.tokens):
        content, flags = hash_tokens(document.tokens), flags | HAS_TOKENS
    if not is_missing(document.html):
        from stream_dedup.formats.pages.content import main_text

        page = _text("html", document.html).decode()
        content, flags = _text("text", main_text(page)), flags | HAS_HTML
    return content, flags
