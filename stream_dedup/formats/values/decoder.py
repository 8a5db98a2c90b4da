"""Message values and JSON lines to Documents. `scan` and `run` share it, so they agree."""

import codecs
import json
import logging
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from typing import Annotated, Any, Literal

import msgspec

from stream_dedup.errors import RecordError, SettingsError, StreamDedupError
from stream_dedup.formats.encodings import marked_encoding
from stream_dedup.formats.events import (
    FIXED_FIELDS,
    MAX_RECORD_BYTES,
    MAX_SEQ,
    STANDARD,
    TOO_LARGE,
    Fields,
    key_id,
    lookup,
    to_document,
)
from stream_dedup.formats.timestamps import EARLIEST, LATEST, LEAST_MILLISECONDS
from stream_dedup.records import Document

NOT_JSON = "not valid JSON"

logger = logging.getLogger("stream_dedup")


class RegistryUnavailable(StreamDedupError):
    """The schema registry did not answer. No record is at fault: decode the same ones later."""


class DecodedBatch(msgspec.Struct):
    """`documents[n]` came from the value at `indices[n]`; `rejected` gives the others' reasons."""

    documents: list[Document]
    indices: Sequence[int]
    rejected: dict[int, str]


class Decoder:
    """Turns values into Documents with string ids, epoch times and no HTML.

    `decode_batch` is the fast way: it takes a poll's values, keys and times as lists, and names
    a position only for a record that needs it as its id. `decode` takes one value. Both may raise
    RegistryUnavailable, and change nothing when they do.
    """

    def __init__(
        self,
        fields: Fields = STANDARD,
        *,
        date_order: str | None = None,
        extractor: str | None = "resiliparse",
        value_format: str = "json",
        schema_registry: str | None = None,
    ) -> None:
        """With no `extractor`, pages stay HTML."""
        if not fields.text:
            raise SettingsError("--text-field needs the name of a field")
        if value_format == "avro" and not schema_registry:
            raise SettingsError("--value-format avro needs --schema-registry URL")
        if extractor == "trafilatura":
            from stream_dedup.formats.pages.content import check_extractor

            check_extractor(extractor)
        self.fields = fields
        self.date_order = date_order
        self.extractor = extractor
        self._value_format = value_format
        self._decode_clean = _clean_event_decoder(fields) if value_format == "json" else None
        self._fields_checked = fields == STANDARD or value_format != "json"
        self._avro = None
        if schema_registry:
            from stream_dedup.formats.values.avro import AvroValues

            self._avro = AvroValues(schema_registry)

    def decode(
        self,
        value: bytes | None,
        *,
        key: bytes | None = None,
        received: float | None = None,
        position: str,
    ) -> Document:
        """One value; None is a tombstone. Raises RecordError."""
        batch = self.decode_batch(
            [value], keys=[key], received=[received], position=lambda _: position
        )
        if batch.rejected:
            raise RecordError(batch.rejected[0])
        return batch.documents[0]

    def decode_batch(
        self,
        values: Sequence[bytes | None],
        *,
        keys: Sequence[bytes | None] | None = None,
        received: Sequence[float | None] | None = None,
        position: Callable[[int], str],
    ) -> DecodedBatch:
        """Many values. `position(index)` is the id of a record with no id, key or URL."""
        documents: list[Document] = []
        rejected: dict[int, str] = {}
        decode_clean = self._decode_clean
        for index, value in enumerate(values):
            try:
                if decode_clean and value and len(value) <= MAX_RECORD_BYTES:
                    # The common case stays in this loop: a helper call would show in the total.
                    try:
                        event = decode_clean(value)
                    except (ValueError, RecursionError):
                        pass
                    else:
                        time = event.time
                        if type(time) is datetime:
                            time = (time if time.tzinfo else time.replace(tzinfo=UTC)).timestamp()
                        elif time and time >= LEAST_MILLISECONDS:
                            time /= 1e3
                        if time is None or EARLIEST <= time <= LATEST:
                            document = Document(
                                "" if event.id is None else str(event.id),
                                event.text,
                                event.url or None,
                                time,
                                event.op,
                                event.more,
                                event.seq,
                            )
                            if not document.id:
                                _name(document, keys and keys[index], position, index)
                            documents.append(document)
                            continue
                document = self._decode_carefully(value)
                documents.append(self.finish(document, keys and keys[index], position, index))
            except RecordError as error:
                rejected[index] = str(error)
        indices: Sequence[int] = range(len(values))
        if rejected:
            indices = [index for index in indices if index not in rejected]
        if documents and not self._fields_checked:
            self._warn_of_absent_fields([values[index] for index in indices[:100]])
        if received is not None:
            for document, index in zip(documents, indices, strict=True):
                document.received = received[index]
        return DecodedBatch(documents, indices, rejected)

    def finish(
        self, document: Document, key: Any, position: Callable[[int], str], index: int
    ) -> Document:
        """Give a document its id if it has none, and its page's text."""
        if not document.id:
            _name(document, key, position, index)
        if document.html is not None and self.extractor:
            from stream_dedup.formats.pages.content import main_text

            document.text, document.html = main_text(document.html, self.extractor), None
        return document

    def _warn_of_absent_fields(self, values: list[bytes | None]) -> None:
        """A mistyped optional field would otherwise fall back in silence."""
        events = []
        for value in filter(None, values):
            with suppress(RecordError):
                events.append(parse_json(value))
        self._fields_checked = bool(events)
        for role, name, standard in zip(Fields._fields, self.fields, STANDARD, strict=True):
            optional = events and role != "text" and name not in ("", standard)
            if optional and all(lookup(event, name) is None for event in events):
                logger.warning("The first records have no %r field: check --%s-field.", name, role)

    def _decode_carefully(self, value: bytes | None) -> Document:
        if value is None:
            return Document("", op="delete")
        if len(value) > MAX_RECORD_BYTES:
            raise RecordError(TOO_LARGE)
        if self._avro and (self._value_format == "avro" or value.startswith(b"\0")):
            return to_document(self._avro.read(value), self.fields, self.date_order)
        if self._value_format == "html":
            from stream_dedup.formats.pages.charset import decode_html

            return Document("", html=decode_html(value))
        if self._value_format == "text":
            return Document("", _unicode(value))
        if value.startswith(b"\0") and len(value) > 5:
            raise RecordError(f"{NOT_JSON}: it starts as Avro does, which needs --schema-registry")
        return to_document(parse_json(value), self.fields, self.date_order)


def parse_json(value: bytes) -> Any:
    """JSON, with what Python and JavaScript also write: NaN, lone surrogates, a leading mark."""
    try:
        return msgspec.json.decode(value)
    except (ValueError, RecursionError):
        text = _unicode(value)
    try:
        return json.loads(text, parse_int=_integer)
    except RecursionError:
        raise RecordError("the JSON is nested too deeply") from None
    except json.JSONDecodeError as error:
        problem = error.msg.removesuffix(" at").lower()
        raise RecordError(f"{NOT_JSON}: {problem} at character {error.pos + 1}") from None


def _integer(digits: str) -> int | float:
    # Python refuses to convert more digits, which would take quadratic time.
    return int(digits) if len(digits) <= 4300 else float(digits)


def _unicode(value: bytes) -> str:
    encoding, mark = marked_encoding(value)
    try:
        return codecs.decode(value[len(mark) :], encoding)
    except UnicodeDecodeError as error:
        raise RecordError(f"not valid {encoding.upper()} at byte {error.start + 1}") from None


def _name(document: Document, key: Any, position: Callable[[int], str], index: int) -> None:
    if key:
        document.id = key_id(key)
    elif document.url:
        from stream_dedup.formats.pages.urls import normalize_url

        document.id = normalize_url(document.url)
    elif document.op != "put" or document.more:
        what = "a delete" if document.op == "delete" else "a piece of a document"
        raise RecordError(f"{what} needs an id, a key or a URL")
    else:
        document.id = position(index)


def _clean_event_decoder(fields: Fields) -> Callable[[bytes], Any] | None:
    """A decoder that takes only events with nothing odd, or None if these fields allow none."""
    # A field that is switched off gets a name that no record has.
    names = {role: name or f"\x7fno {role}" for role, name in fields._asdict().items()}
    if len({*names.values(), *FIXED_FIELDS}) < len(names) + len(FIXED_FIELDS):
        return None
    if any(re.search(r'[."\\\0-\x1f]|[^\0-\x7f]', name) for name in names.values()):
        return None
    epoch = Annotated[float, msgspec.Meta(ge=0, lt=LEAST_MILLISECONDS * 1e3)]
    clean_event = msgspec.defstruct(
        "CleanEvent",
        [
            ("text", Annotated[str, msgspec.Meta(min_length=1)]),
            ("id", str | int | None, None),
            ("url", str | None, None),
            ("time", epoch | datetime | None, None),
            ("op", Literal["put", "append"], "put"),
            ("more", bool, False),
            ("seq", Annotated[int, msgspec.Meta(ge=0, le=MAX_SEQ)] | None, None),
        ],
        rename=names,
        gc=False,
    )
    return msgspec.json.Decoder(clean_event).decode
