"""An event's fields, from whatever format, converted into a Document."""

import re
import reprlib
from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from typing import Any, get_args

from stream_dedup.errors import RecordError
from stream_dedup.formats.events import (
    NO_VALUE,
    Event,
    Fields,
    WrongOption,
    as_id,
    as_string,
    from_extended_json,
    kind_of,
    missing_field,
)
from stream_dedup.formats.paths import lookup, paths_in
from stream_dedup.formats.timestamps import TimeReader
from stream_dedup.records import Document, Op

TEXT_SEPARATOR = "\n"

# Where OpenAI, Anthropic, Gemini and ShareGPT keep the words of a message, or of a part of one.
_MESSAGE_KEYS = ("content", "text", "parts", "value")
_DEEPEST_LIST = 16
_MAX_SEQ = 2**63 - 1
# What a field that happens to be called `html` holds: a flag, a count, a link or a file's name.
_NO_PAGE = re.compile(
    r"true|false|yes|no|[ynft]|null|none|nan?|[0-9.,]+|https?://[^\s<]+|[^\s<]+\.html?",
    re.IGNORECASE,
)
_OWN_FIELD = "if the field is your own, set --op-field ''"


class NoContent(WrongOption):
    """A record has no field that could be its content."""


class Converter:
    """Converts the events of one stream, whose fields are where `fields` says."""

    def __init__(self, fields: Fields, times: TimeReader) -> None:
        self.fields = fields
        self._times = times
        self._content = fields.content
        self._paths = frozenset(fields.paths)
        self._text_is_named = fields.text != "text"
        self._html_is_named = bool(fields.html) or fields.texts != ("text",)

    def document(self, event: object) -> Document:
        """The event as a Document. Raises RecordError.

        Its id is '' if the event names none, and its HTML is still HTML. It has both `text` and
        `html` only where the options name both, and the two are then to be joined.
        """
        if not isinstance(event, dict):
            raise WrongOption(f"the record is {kind_of(event)}, not an object with a text field")
        fields = self.fields
        document = Document(as_id(lookup(event, fields.id), fields.id), url=self.url(event))
        if fields.op:
            self._set_operation(document, event)
        if document.op in ("put", "append", "query"):
            self._set_content(document, event)
        if fields.scope:
            document.scope = self.scope(event)
        if isinstance(time := lookup(event, fields.time), dict):
            time = from_extended_json(time, fields.time)
        document.timestamp = self._times.read(time)
        return document

    def url(self, event: Event) -> str | None:
        """The event's URL, or None. NA and its like are none: as ids they would join records."""
        url = lookup(event, self.fields.url)
        if url is None or url != url:
            return None
        text = as_string(url, self.fields.url)
        return None if text in NO_VALUE else text

    def scope(self, event: Event) -> str:
        """The event's scope. Raises RecordError if it has none, since a guess could mix tenants."""
        name = self.fields.scope
        value = lookup(event, name)
        if value is None and name not in event:
            raise WrongOption(missing_field(name, "--scope-field", paths_in(event)))
        if scope := str(value).lower() if isinstance(value, bool) else as_id(value, name):
            return scope
        raise RecordError(f"{name!r} is empty, so the record is in no scope")

    def _set_operation(self, document: Document, event: Event) -> None:
        if (op := lookup(event, self.fields.op)) is not None:
            if op not in get_args(Op):
                raise WrongOption(
                    f"{self.fields.op!r} must be put, append, delete, query or crawled, "
                    f"not {reprlib.repr(op)}: " + (_envelope_advice(event) or _OWN_FIELD)
                )
            document.op = op
        if (more := event.get("more")) is not None:
            if not isinstance(more, bool):
                raise WrongOption(
                    f"'more' must be true or false, not {reprlib.repr(more)}: {_OWN_FIELD}"
                )
            document.more = more
        if (seq := event.get("seq")) is not None:
            if isinstance(seq, dict):
                seq = from_extended_json(seq, "seq")
            if isinstance(seq, float) and seq.is_integer():
                seq = int(seq)
            if type(seq) is not int or not 0 <= seq <= _MAX_SEQ:
                raise WrongOption(
                    f"'seq' must be a whole number from 0 up, not {reprlib.repr(seq)}: {_OWN_FIELD}"
                )
            document.seq = seq

    def _set_content(self, document: Document, event: Event) -> None:
        # A page that the user named comes before the `text` that nobody did.
        html = self._page(event) if self._html_is_named else None
        text = self._text(event) if self._text_is_named or not html else None
        if not text and not self._html_is_named:
            html = self._page(event)
        if html:
            if document.op == "append" or document.more:
                raise RecordError(
                    f"a page's {self._content.html!r} must come whole: "
                    "only text and tokens come in pieces"
                )
            document.text, document.html = text or None, html
        elif text:
            document.text = text
        elif isinstance(tokens := lookup(event, self._content.tokens), list):
            document.tokens = [_token(token) for token in tokens]
        elif "" in (text, html):
            document.text = ""
        elif document.op == "append" and tokens is None and event.keys() <= self._paths:
            document.text = ""  # a last piece that only closes the document
        else:
            raise self._no_content(event)

    def _text(self, event: Event) -> str | None:
        """The text fields joined, or None if the event has none of them."""
        texts = self._content.texts
        if len(texts) == 1:
            value = lookup(event, texts[0])
            if not isinstance(value, list):
                return None if value is None else as_string(value, texts[0])
        found = [(path, value) for path in texts if (value := lookup(event, path)) is not None]
        strings = (string for path, value in found for string in _strings(value, path))
        return TEXT_SEPARATOR.join(filter(None, strings)) if found else None

    def _page(self, event: Event) -> str | None:
        """The event's HTML, or None. Unless an option names the field, a flag or a link is none."""
        html = lookup(event, self._content.html)
        if html is None:
            return None
        if not self._html_is_named:
            if not isinstance(html, str | bytes):
                return None
            if isinstance(html, str) and _NO_PAGE.fullmatch(html):
                return None
        return as_string(html, self._content.html)

    def _no_content(self, event: Event) -> RecordError:
        """The error for an event with no text, page or tokens, naming the likeliest cause."""
        content = self._content
        wanted = content.texts if content.texts and not self.fields.html else content.paths
        if null := next((path for path in wanted if event.get(path, "") is None), None):
            return RecordError(f"{null!r} is null, not a string")
        if advice := _envelope_advice(event):
            return NoContent(f"no {wanted[0]!r} field: {advice}")
        option = "--html-field" if self.fields.html else "--text-field"
        reason = missing_field(wanted, option, paths_in(event))
        for path, needed in ((content.html, "a page"), (content.tokens, "a list")):
            if (value := lookup(event, path)) is not None:
                unfit = f"{path!r} is {reprlib.repr(value)}, not {needed}"
                return NoContent(unfit if path in wanted else f"{unfit}, and there is {reason}")
        return NoContent(reason)


def _strings(value: Any, path: str, depth: int = 0) -> Iterator[str]:
    """The pieces of text in one of several fields, in a list, or in a chat's messages."""
    if depth > _DEEPEST_LIST:
        raise RecordError(f"{path!r} is nested too deeply to be a text")
    if isinstance(value, dict):
        value = from_extended_json(value, path)
    if isinstance(value, list):
        for item in value:
            yield from _strings(item, path, depth + 1)
    elif isinstance(value, dict) and depth:
        key = next((key for key in _MESSAGE_KEYS if value.get(key) is not None), None)
        if key:
            yield from _strings(value[key], path, depth + 1)
        elif "role" not in value and "type" not in value:  # a tool call or an image has no words
            inner = missing_field("content", f"--text-field '{path}.*.NAME'", paths_in(value))
            raise WrongOption(f"{path!r} holds objects with {inner}")
    elif isinstance(value, int | float | Decimal | date):
        if value == value:  # NaN is how pandas writes a missing value
            yield str(int(value) if isinstance(value, float) and value.is_integer() else value)
    elif value is not None:
        yield as_string(value, path)


def _token(token: object) -> str:
    if token is None or token != token:
        raise RecordError("'tokens' holds null, not a string or a number")
    return token if type(token) is str and token.isascii() else as_id(token, "tokens")


def _envelope_advice(event: Event) -> str | None:
    """What to set, if the event looks like an envelope that was not opened."""
    wrapped = event.keys() == {"schema", "payload"}
    inner = event["payload"] if wrapped else event
    if isinstance(inner, dict) and "op" in inner and ("after" in inner or "before" in inner):
        return "for Debezium's change events, set --envelope debezium"
    return "for Kafka Connect's records, set --envelope connect" if wrapped else None
