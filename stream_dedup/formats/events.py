"""An event's fields, from whatever format, checked and made into a Document."""

import re
import reprlib
from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Any, NamedTuple
from uuid import UUID

from stream_dedup.errors import RecordError
from stream_dedup.formats.timestamps import parse_timestamp
from stream_dedup.records import Document

# A 20 MB document fits even when JSON spells each of its bytes in six.
MAX_RECORD_BYTES = 128 << 20
TOO_LARGE = f"the record is larger than {MAX_RECORD_BYTES >> 20} MiB: send it in pieces with append"
MAX_SEQ = 2**63 - 1
# Fields whose names no option changes.
FIXED_FIELDS = ("op", "more", "seq", "html", "tokens")

_SURROGATE = re.compile("[\ud800-\udfff]")
_KINDS = {
    type(None): "null",
    bool: "true or false",
    int: "a number",
    float: "a number",
    Decimal: "a number",
    str: "a string",
    list: "a list",
    dict: "an object",
}

Event = Mapping[str, Any]


class Fields(NamedTuple):
    """Where an event keeps each part: a name, a dotted path, or '' for nowhere."""

    id: str = "id"
    text: str = "text"
    url: str = "url"
    time: str = "timestamp"


STANDARD = Fields()


def lookup(event: Event, path: str) -> Any:
    """The value at a dotted path, or None. A name that itself holds dots wins."""
    if not path:
        return None
    if "." not in path or path in event:
        return event.get(path)
    value: Any = event
    for step in path.split("."):
        if isinstance(value, dict):
            value = value.get(step)
        elif isinstance(value, list) and step.isdecimal() and int(step) < len(value):
            value = value[int(step)]
        else:
            return None
    return value


def kind_of(value: object) -> str:
    """A value's type in a user's words."""
    return _KINDS.get(type(value), type(value).__name__)


def missing_field(name: str, option: str, present: Iterable[str]) -> str:
    """The message for a field that is not there."""
    names = [f"{field!r:.40}" for field in present]
    listed = ", ".join(names[:30]) + (", ..." if len(names) > 30 else "")
    return f"no {name!r} field (found {listed or 'no fields'}): name the right one with {option}"


def to_document(event: object, fields: Fields, date_order: str | None) -> Document:
    """The event as a Document, whose id is '' if it names none and whose HTML is still HTML."""
    if not isinstance(event, dict):
        raise RecordError(f"the record is {kind_of(event)}, not an object with a text field")
    document = Document(_id(lookup(event, fields.id), fields.id))
    if (url := lookup(event, fields.url)) is not None and url == url:
        document.url = _string(url, fields.url) or None
    document.timestamp = parse_timestamp(lookup(event, fields.time), date_order)
    _set_operation(document, event)
    if document.op != "delete":
        _set_content(document, event, fields)
    return document


def _string(value: object, name: str) -> str:
    if isinstance(value, bytes):
        try:
            return value.decode()
        except UnicodeDecodeError:
            raise RecordError(f"{name!r} holds bytes that are not UTF-8") from None
    if not isinstance(value, str):
        raise RecordError(f"{name!r} is {kind_of(value)}, not a string")
    try:
        value.isascii() or value.encode()
    except UnicodeEncodeError:  # half an emoji, left by a cut in UTF-16
        return _SURROGATE.sub("\ufffd", value)
    return value


def _id(value: object, name: str) -> str:
    if isinstance(value, str):
        if not value.isascii() and _SURROGATE.search(value):
            raise RecordError(f"{name!r} holds half of a surrogate pair, so it is not Unicode")
        return value
    if value is None or value != value:
        return ""
    if type(value) is int or isinstance(value, UUID):
        return str(value)
    if isinstance(value, bytes):
        return key_id(value)
    if isinstance(value, Decimal):
        return str(int(value) if value == value.to_integral_value() else value)
    if isinstance(value, float):
        if abs(value) >= 2**53:
            raise RecordError(f"{name!r} is {value}, which has lost digits: write it as a string")
        return str(int(value) if value.is_integer() else value)
    raise RecordError(f"{name!r} is {kind_of(value)}, not a string or a number")


def key_id(key: bytes) -> str:
    """A Kafka key as an id. Different binary keys stay different."""
    try:
        return key.decode()
    except UnicodeDecodeError:
        return "0x" + key.hex()


def _set_operation(document: Document, event: Event) -> None:
    if (op := event.get("op")) is not None:
        if op not in ("put", "append", "delete"):
            raise RecordError(f"'op' must be put, append or delete, not {reprlib.repr(op)}")
        document.op = op
    if (more := event.get("more")) is not None:
        if not isinstance(more, bool):
            raise RecordError(f"'more' must be true or false, not {reprlib.repr(more)}")
        document.more = more
    if (seq := event.get("seq")) is not None:
        if isinstance(seq, float) and seq.is_integer():
            seq = int(seq)
        if type(seq) is not int or not 0 <= seq <= MAX_SEQ:
            raise RecordError(f"'seq' must be a whole number from 0 up, not {reprlib.repr(seq)}")
        document.seq = seq


def _set_content(document: Document, event: Event, fields: Fields) -> None:
    text, html, tokens = lookup(event, fields.text), None, None
    if fields.text == "text":
        html, tokens = event.get("html"), event.get("tokens")
    elif fields.text == "html":
        text, html = None, text
    elif fields.text == "tokens":
        text, tokens = None, text
    if text not in (None, ""):
        document.text = _string(text, fields.text)
    elif html not in (None, ""):
        if document.op == "append" or document.more:
            raise RecordError(
                "a page's 'html' must come whole: only text and tokens come in pieces"
            )
        document.html = _string(html, "html")
    elif isinstance(tokens, list):
        document.tokens = [_token(token) for token in tokens]
    elif "" in (text, html):
        document.text = ""
    elif tokens is not None:
        raise RecordError(f"'tokens' is {kind_of(tokens)}, not a list")
    elif document.op == "append" and event.keys() <= {*fields, *FIXED_FIELDS}:
        document.text = ""  # a last piece that only closes the document
    elif fields.text in event:
        raise RecordError(f"{fields.text!r} is null, not a string")
    else:
        raise RecordError(missing_field(fields.text, "--text-field", _paths(event)))


def _token(token: object) -> str:
    if token is None or token != token:
        raise RecordError("'tokens' holds null, not a string or a number")
    return token if type(token) is str and token.isascii() else _id(token, "tokens")


def _paths(event: Event, depth: int = 3) -> Iterable[str]:
    for name, value in event.items():
        if isinstance(value, dict) and value and depth > 1:
            yield from (f"{name}.{inner}" for inner in _paths(value, depth - 1))
        else:
            yield name
