"""Documents as callers write them, to the plain form that the kernels read."""

import re
from datetime import UTC, datetime
from numbers import Integral, Real
from typing import Any

from msgspec.msgpack import Ext

from stream_dedup.errors import RecordError
from stream_dedup.index.entry import MAX_NAME_BYTES
from stream_dedup.records import Document
from stream_dedup.sketch.tokens import hash_tokens

# The years 1 to 9999, which is what an alert's timestamp can show.
EARLIEST, LATEST = -62_135_596_800.0, 253_402_300_799.0
_SURROGATES = re.compile("[\ud800-\udfff]")


def _string(field: str, value: object) -> str:
    if not isinstance(value, str):
        raise RecordError(f"{field} must be a string, not {type(value).__name__}")
    # Half a surrogate pair has no UTF-8, and is no letter.
    return str(value) if value.isascii() else _SURROGATES.sub("\ufffd", value)


def _name(field: str, value: object) -> str:
    name = _string(field, value)
    if len(name.encode()) > MAX_NAME_BYTES:
        raise RecordError(f"{field} is longer than {MAX_NAME_BYTES:,} bytes")
    return name


def _is_whole(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def _id(value: object) -> str:
    if isinstance(value, str) and _SURROGATES.search(value):
        # Escaped rather than replaced, so that different ids stay different.
        value = value.encode(errors="backslashreplace").decode()
    name = _name("id", str(value) if _is_whole(value) else value)
    if not name:
        raise RecordError("id is empty")
    return name


def _seconds(field: str, value: Any) -> float | None:
    if isinstance(value, str):
        try:
            value = datetime.fromisoformat(value)
        except ValueError:
            raise RecordError(f"{field} {value[:40]!r} is not an ISO 8601 time") from None
    if isinstance(value, datetime):
        value = (value if value.tzinfo else value.replace(tzinfo=UTC)).timestamp()
    if value is None:
        return None
    if not isinstance(value, Real) or isinstance(value, bool):
        raise RecordError(
            f"{field} must be a datetime or epoch seconds, not {type(value).__name__}"
        )
    seconds: Any = value
    if not EARLIEST <= seconds <= LATEST:
        raise RecordError(f"{field} is not in the years 1 to 9999: give epoch time in seconds")
    return float(seconds)


def _content(document: Document) -> tuple[str | None, Any]:
    given = [name for name in ("text", "html", "tokens") if getattr(document, name) is not None]
    if len(given) != 1:
        raise RecordError(
            f"needs one of text, html and tokens, but has {' and '.join(given) or 'none'}"
        )
    if document.tokens is not None:
        return None, Ext(0, hash_tokens(document.tokens))
    if document.html is None:
        return _string("text", document.text), None
    from stream_dedup.formats.pages.content import main_text

    return _string("text", main_text(_string("html", document.html))), None


def make_plain(document: Document) -> Document:
    """Strings, floats and hashed tokens only. Raises RecordError."""
    if not isinstance(document, Document):
        raise RecordError(f"expected a Document, not {type(document).__name__}")
    if document.op not in ("put", "append", "delete"):
        raise RecordError(f"op must be put, append or delete, not {str(document.op)[:40]!r}")
    if document.op == "delete":
        return Document(_id(document.id), op="delete")
    if document.more not in (True, False):
        raise RecordError("more must be true or false")
    if document.seq is not None and not (_is_whole(document.seq) and 0 <= document.seq < 2**63):
        raise RecordError("seq must be a whole number from 0 to 2**63 - 1")
    text, tokens = _content(document)
    return Document(
        _id(document.id),
        text,
        None if document.url is None else _name("url", document.url),
        _seconds("timestamp", document.timestamp),
        "put" if document.op == "put" else "append",
        bool(document.more),
        None if document.seq is None else int(document.seq),
        _seconds("received", document.received),
        tokens,
    )
