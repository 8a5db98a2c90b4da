"""The fast way to read plain JSON: flat events with a text and nothing odd about them."""

import re
from collections.abc import Callable
from datetime import datetime
from typing import Annotated, Any, Literal

import msgspec

from stream_dedup.formats.events import MAX_SEQ, Fields

_NOT_A_PLAIN_NAME = re.compile(r'[."\\\0-\x1f]|[^\0-\x7f]')
_ATTRIBUTES: list[Any] = [
    ("text", Annotated[str, msgspec.Meta(min_length=1)]),
    ("id", str | int | None, None),
    ("url", str | None, None),
    ("time", float | datetime | None, None),
    ("op", Literal["put", "append"], "put"),
    ("more", bool, False),
    ("seq", Annotated[int, msgspec.Meta(ge=0, le=MAX_SEQ)] | None, None),
]


def plain_names(fields: Fields) -> dict[str, str] | None:
    """The top-level name of each field that is on, by role, or None if they are not so simple."""
    if len(fields.content.texts) != 1 or fields.html or fields.scope:
        return None
    names = {"text": fields.texts[0], "id": fields.id, "url": fields.url, "time": fields.time}
    if fields.op:
        names |= {"op": fields.op, "more": "more", "seq": "seq"}
    names = {role: name for role, name in names.items() if name}
    if len(set(names.values())) < len(names) or any(map(_NOT_A_PLAIN_NAME.search, names.values())):
        return None
    return names


def plain_event_decoder(names: dict[str, str]) -> Callable[[bytes], Any]:
    """A function from JSON to an object with an attribute for each role. Raises ValueError."""
    # A field that is switched off gets a name that no record has.
    rename = {role: names.get(role, f"\x7fno {role}") for role, *_ in _ATTRIBUTES}
    plain_event = msgspec.defstruct("PlainEvent", _ATTRIBUTES, rename=rename, gc=False)
    return msgspec.json.Decoder(plain_event).decode
