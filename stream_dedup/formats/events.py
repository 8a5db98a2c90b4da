"""What an event is: the names of its fields, its size limit, and its strings and ids."""

import base64
import re
import reprlib
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from itertools import islice
from typing import Any, NamedTuple
from uuid import UUID

from stream_dedup.errors import RecordError

# A 20 MB document fits even when JSON spells each of its bytes in six.
MAX_RECORD_BYTES = 128 << 20
TOO_LARGE = f"the record is larger than {MAX_RECORD_BYTES >> 20} MiB: send it in pieces with append"
# How R, pandas, spreadsheets and databases write "no value".
NO_VALUE = frozenset(
    ["", "-", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "None", "NULL", "null", "\\N"]
)
# From here on a float cannot hold every whole number.
LEAST_INEXACT = 2**53

_LISTED_NAMES = 30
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


class WrongOption(RecordError):
    """A record does not fit the options, so the records after it probably do not either."""


class Content(NamedTuple):
    """The paths that may hold a document's content, by kind. '' stands for none."""

    texts: tuple[str, ...] = ()
    html: str = ""
    tokens: str = ""

    @property
    def paths(self) -> tuple[str, ...]:
        return tuple(filter(None, (*self.texts, self.html, self.tokens)))


class Fields(NamedTuple):
    """Where an event keeps each part, as the `--...-field` options say. '' is nowhere."""

    id: str = "id"
    # Several are joined in order. Any but the default is joined with a page that `html` names.
    text: str | tuple[str, ...] = "text"
    url: str = "url"
    time: str = "timestamp"
    # None is `html`, unless `text` names another field.
    html: str | None = None
    # '' also makes `more` and `seq` ordinary fields.
    op: str = "op"
    scope: str = ""

    @property
    def texts(self) -> tuple[str, ...]:
        """The text fields, in order."""
        return tuple(filter(None, (self.text,) if isinstance(self.text, str) else self.text))

    @property
    def content(self) -> Content:
        """Where the content is looked for."""
        texts = self.texts
        if self.html:
            return Content(tuple(text for text in texts if text != self.html), self.html)
        if texts == ("text",):
            return Content(texts, "html" if self.html is None else "", "tokens")
        if texts == ("html",) and self.html is None:
            return Content(html="html")
        return Content(tokens="tokens") if texts == ("tokens",) else Content(texts)

    @property
    def paths(self) -> tuple[str, ...]:
        """Every path that is read of an event, each once."""
        operation = (self.op, "more", "seq") if self.op else ()
        paths = (self.id, *self.content.paths, self.url, self.time, self.scope, *operation)
        return tuple(dict.fromkeys(filter(None, paths)))

    @property
    def named(self) -> list[tuple[str, str]]:
        """The option and the path of each field that the user chose, and so expects to exist."""
        return [
            (f"--{role}-field", path)
            for role, given, standard in zip(self._fields, self, STANDARD, strict=True)
            for path in (self.texts if role == "text" else (given,))
            if path and isinstance(path, str) and given not in (standard, (standard,))
        ]


STANDARD = Fields()


def kind_of(value: object) -> str:
    """A value's type as an error message names it, such as "a list"."""
    return _KINDS.get(type(value), type(value).__name__)


def listed(names: Iterable[str]) -> str:
    """Names from the input, quoted and joined for a message. A long list is cut short."""
    shown = [f"{name!r:.40}" for name in islice(names, _LISTED_NAMES + 1)]
    return ", ".join(shown[:_LISTED_NAMES]) + (", ..." if len(shown) > _LISTED_NAMES else "")


def missing_field(name: str | tuple[str, ...], option: str, present: Iterable[str]) -> str:
    """The message for a field that is not there, or for several of which none is."""
    wanted = " or ".join(map(repr, (name,) if isinstance(name, str) else name))
    found = listed(present) or "no fields"
    return f"no {wanted} field (found {found}): name the right one with {option}"


def as_string(value: object, name: str) -> str:
    """The value of field `name` as valid Unicode. Raises RecordError."""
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


def as_id(value: object, name: str) -> str:
    """The value of field `name` as an id, or '' for none. Raises RecordError."""
    if isinstance(value, dict):
        value = from_extended_json(value, name)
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
        if abs(value) >= LEAST_INEXACT:
            raise RecordError(f"{name!r} is {value}, which has lost digits: write it as a string")
        return str(int(value) if value.is_integer() else value)
    raise RecordError(f"{name!r} is {kind_of(value)}, not a string or a number")


def key_id(key: bytes) -> str:
    """A Kafka key as an id. Different binary keys stay different."""
    try:
        return key.decode()
    except UnicodeDecodeError:
        return "0x" + key.hex()


def from_extended_json(value: dict[str, Any], name: str) -> Any:
    """What MongoDB's `{"$oid": ...}`, `{"$date": ...}` and the like stand for, or else `value`."""
    try:
        match value:
            case {"$oid": str(text)} | {"$uuid": str(text)} | {"$numberDecimal": str(text)}:
                return text
            case {"$date": str(text)}:
                return text
            case {"$numberLong": str(digits)} | {"$numberInt": str(digits)}:
                return int(digits)
            case {"$numberDouble": str(digits)}:
                return float(digits)
            case {"$date": {"$numberLong": milliseconds}} | {"$date": int(milliseconds)}:
                return datetime.fromtimestamp(0, UTC) + timedelta(milliseconds=int(milliseconds))
            case {"$timestamp": {"t": int(seconds)}}:
                return datetime.fromtimestamp(0, UTC) + timedelta(seconds=seconds)
            case {"$binary": {"base64": str(text), "subType": "04" | "4"}}:
                return UUID(bytes=base64.b64decode(text))
            case {"$binary": {"base64": str(text)}} | {"$binary": str(text)}:
                return text
    except (ValueError, TypeError, OverflowError):
        raise RecordError(f"{name!r} is not valid Extended JSON: {reprlib.repr(value)}") from None
    return value
