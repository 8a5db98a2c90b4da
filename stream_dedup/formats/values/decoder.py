"""Message values and JSON lines to Documents. `scan` and `run` share it, so they agree."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import UTC, datetime

import msgspec

from stream_dedup.errors import RecordError, SettingsError, StreamDedupError
from stream_dedup.formats.advice import SAMPLE_SIZE, Advisor
from stream_dedup.formats.conversion import TEXT_SEPARATOR, Converter
from stream_dedup.formats.events import (
    MAX_RECORD_BYTES,
    NO_VALUE,
    STANDARD,
    TOO_LARGE,
    Event,
    Fields,
    WrongOption,
    as_id,
    key_id,
    missing_field,
)
from stream_dedup.formats.paths import lookup
from stream_dedup.formats.timestamps import (
    FIRST_SET_TIME,
    LEAST_MILLISECONDS,
    LEAST_SURE_SECONDS,
    TimeReader,
)
from stream_dedup.formats.values.envelopes import open_envelope, payload_of
from stream_dedup.formats.values.json_text import encode_json, parse_text
from stream_dedup.formats.values.parser import Headers, ValueParser
from stream_dedup.formats.values.parser import RegistryUnavailable as RegistryUnavailable
from stream_dedup.formats.values.plain import plain_event_decoder, plain_names
from stream_dedup.limits import LATEST
from stream_dedup.records import Document

# Gives the place of the record at an index, such as `news:0:17`.
Position = Callable[[int], str]


class DecodedBatch(msgspec.Struct):
    """`documents[n]` came from the value at `indices[n]`; `rejected` gives the others' reasons."""

    documents: Sequence[Document]
    indices: Sequence[int]
    rejected: dict[int, str]
    # Those of `rejected` whose reason points to an option, such as a missing text field.
    misfits: set[int] = set()


# `Decoder.decode_batch`, or a faster function that gives the same.
DecodeBatch = Callable[..., DecodedBatch]


class Decoder:
    """Turns values into Documents with string ids, epoch times and no HTML.

    `decode_batch` is the fast way: it takes a poll's values, keys and times as lists, and asks
    for a record's position or headers only when it needs them. `decode` takes one value. Both may
    raise RegistryUnavailable, and the same values can then be decoded again.
    """

    def __init__(
        self,
        fields: Fields = STANDARD,
        *,
        date_order: str | None = None,
        extractor: str | None = "resiliparse",
        value_format: str = "json",
        schema_registry: str | None = None,
        registry_token: Callable[[], str] | None = None,
        envelope: str | None = None,
        needs_times: bool = False,
    ) -> None:
        """With no `extractor`, pages stay HTML. `needs_times` warns if records have no time."""
        _check_options(fields, value_format, envelope)
        if extractor == "trafilatura":
            from stream_dedup.formats.pages.content import check_extractor

            check_extractor(extractor)
        # A change event has an `op` of its own, so a row's is an ordinary column.
        self.fields = fields._replace(op="") if envelope == "debezium" else fields
        self.date_order = date_order
        self.extractor = extractor
        # Set this to get each page as an ExtractedPage.
        self.keeps_markup = False
        self.value_format = value_format
        self.envelope = envelope
        self.advisor = Advisor(needs_times)
        self._times = TimeReader(date_order)
        self.converter = Converter(self.fields, self._times)
        self._joining_extractor = extractor or "resiliparse"
        self.plain_names = plain_names(fields) if value_format == "json" and not envelope else None
        self._decode_plain = plain_event_decoder(self.plain_names) if self.plain_names else None
        self._parser = ValueParser(value_format, self.fields, schema_registry, registry_token)
        if value_format != "json" and not schema_registry:
            self.advisor.say_unused(fields, date_order, f"--value-format {value_format}")

    @property
    def is_sampling(self) -> bool:
        """Whether the next batch is looked at for mistyped fields, markup and missing times."""
        return self.advisor.is_sampling

    def options(self) -> dict[str, str]:
        """The options that change what a record means, by name. None of them is secret."""
        fields = self.fields._replace(text=",".join(self.fields.texts))
        found = {f"{role}-field": path for role, path in fields._asdict().items()} | {
            "date-order": self.date_order,
            "extractor": self.extractor,
            "value-format": self.value_format,
            "envelope": self.envelope,
        }
        found["scope-field"] = fields.scope or None
        return {name: value for name, value in found.items() if value is not None}

    def decode(
        self,
        value: bytes | None,
        *,
        key: bytes | None = None,
        received: float | None = None,
        position: str,
        headers: Headers = (),
    ) -> Document:
        """One value; None is a tombstone. Raises RecordError."""
        batch = self.decode_batch(
            [value], keys=[key], received=[received], position=lambda _: position,
            headers=lambda _: headers,
        )  # fmt: skip
        if batch.rejected:
            raise RecordError(batch.rejected[0])
        return batch.documents[0]

    def decode_batch(
        self,
        values: Sequence[bytes | None],
        *,
        keys: Sequence[bytes | None] | None = None,
        received: Sequence[float | None] | None = None,
        position: Position,
        headers: Callable[[int], Headers] = lambda _: (),
    ) -> DecodedBatch:
        """Many values. `position(index)` is the id of a record with no id, key or URL."""
        documents: list[Document] = []
        batch, decode_plain = DecodedBatch(documents, range(len(values)), {}), self._decode_plain
        for index, value in enumerate(values):
            key = keys[index] if keys else None
            try:
                if decode_plain and value and len(value) <= MAX_RECORD_BYTES:
                    # The common case stays in this loop: a helper call would show in the total.
                    try:
                        event = decode_plain(value)
                    except (ValueError, RecursionError):
                        pass
                    else:
                        time, url = event.time, event.url
                        if type(time) is datetime:
                            time = (time if time.tzinfo else time.replace(tzinfo=UTC)).timestamp()
                        elif (
                            time is not None and not LEAST_SURE_SECONDS <= time < LEAST_MILLISECONDS
                        ):
                            time = time / 1e3 if 1e12 <= time < 1e13 else self._plain_time(time)
                        if time is None or FIRST_SET_TIME <= time <= LATEST:
                            document = Document(
                                "" if event.id is None else str(event.id),
                                event.text,
                                url if url and (len(url) > 4 or url not in NO_VALUE) else None,
                                time,
                                event.op,
                                event.more,
                                event.seq,
                            )
                            if not document.id:
                                self._name(document, key, position, index)
                            if key and key != str(document.id).encode():
                                document.key = key
                            documents.append(document)
                            continue
                document = self._decode_carefully(value, key, headers(index), position, index)
                documents.append(self.finish(document, key, position, index))
            except RecordError as error:
                batch.rejected[index] = str(error)
                if isinstance(error, WrongOption):
                    batch.misfits.add(index)
            except StreamDedupError:
                raise
            except Exception as error:  # it would come again at every restart, and stop the stream
                batch.rejected[index] = f"cannot be read ({type(error).__name__}: {error!s:.200})"
        if batch.rejected:
            batch.indices = [index for index in batch.indices if index not in batch.rejected]
        if received is not None:
            for document, index in zip(documents, batch.indices, strict=True):
                document.received = received[index]
        if self.is_sampling:
            rows = [self.row(values[at], headers(at)) for at in batch.indices[:SAMPLE_SIZE]]
            self.advisor.check_first(documents, rows, self.fields)
            if self.value_format == "text":
                texts = [document.text for document in documents[:SAMPLE_SIZE]]
                self.advisor.check_markup(texts, "--value-format html")
        return batch

    def finish(
        self, document: Document, key: bytes | None, position: Position, index: int
    ) -> Document:
        """Give a converted document its id if it has none, its key, and its page's text."""
        # A delete that names an id means that one: many documents may share its key.
        deletes_by_key = document.op == "delete" and not document.id
        if not document.id:
            self._name(document, key, position, index)
        # A tombstone has no scope, and finds a document that has one by its key alone.
        needs_key = document.scope is not None or key != str(document.id).encode()
        if deletes_by_key or (document.op != "delete" and needs_key):
            document.key = key or None
        if document.html is not None and (self.extractor or document.text):
            from stream_dedup.formats.pages.content import main_text

            page = main_text(document.html, self.extractor or self._joining_extractor)
            document.text = document.text + TEXT_SEPARATOR + page if document.text else page
            markup, document.html = document.html, None
            if self.keeps_markup:
                from stream_dedup.formats.pages.links import ExtractedPage

                return ExtractedPage(**msgspec.structs.asdict(document), markup=markup)
        return document

    def row(self, value: bytes | None, headers: Headers = ()) -> Event:
        """The fields of a value, out of its envelope; none if it has none, or is bad."""
        with suppress(RecordError):
            if value is not None and self._parser.has_fields(value, headers):
                record = self._parser.parse(value, headers)
                if self.envelope:
                    return open_envelope(self.envelope, record, self.fields).row
                return record if isinstance(record, dict) else {}
        return {}

    def withdrawal(
        self, value: bytes | None, key: bytes | None, headers: Headers, was_kept: bool | None
    ) -> list[bytes | None]:
        """The values that take a dropped record's place in the unique output; None is a tombstone.

        A row that was forwarded and has now become a duplicate must be deleted downstream, or its
        old version would stand for ever. `was_kept` says whether the version that the record
        replaced was kept, and is None if the index had none.
        """
        if not self.envelope or value is None or was_kept is False:
            return []
        tombstone: list[bytes | None] = [None] if key else []
        if self.envelope == "connect":
            return tombstone if was_kept else []
        try:
            # An updated row may have been forwarded before the window forgot it.
            if not was_kept and payload_of(self._parser.parse(value, headers))["op"] != "u":
                return []
            return [self._parser.as_delete(value, headers), *tombstone]
        except Exception as error:  # a schema with no place for a delete, or no registry now
            self.advisor.warn(
                f"A row that became a duplicate is withdrawn with no delete event: {error!s:.200}",
                subject="withdrawal",
            )
            return tombstone

    def _plain_time(self, number: float) -> float | None:
        """A number whose unit its size does not settle. One that is no time comes out as such."""
        try:
            return self._times.read(int(number) if number.is_integer() else number)
        except RecordError:
            return LATEST + 1

    def _decode_carefully(
        self,
        value: bytes | None,
        key: bytes | None,
        headers: Headers,
        position: Position,
        index: int,
    ) -> Document:
        if value is None:
            return Document("", op="delete")
        if len(value) > MAX_RECORD_BYTES:
            raise RecordError(TOO_LARGE)
        if not self._parser.has_fields(value, headers):
            if self.value_format == "text":
                return Document("", parse_text(value))
            from stream_dedup.formats.pages.charset import decode_html

            return Document("", html=decode_html(value))
        record = self._parser.parse(value, headers)
        if not self.envelope:
            return self.converter.document(record)
        kind, row, is_update = open_envelope(self.envelope, record, self.fields)
        if kind == "put":
            document = self.converter.document(row)
            if is_update and not (document.id or key or document.url):
                # It would be dropped as a copy of the row that it replaces.
                reason = missing_field(self.fields.id, "--id-field", row)
                raise WrongOption(f"an update with no key has {reason}")
            return document
        if kind == "delete":
            # The old row may hold its primary key alone, which need not be the id.
            row_id = as_id(lookup(row, self.fields.id), self.fields.id)
            deleted = Document(row_id, url=self.converter.url(row), op="delete", key=key or None)
            if self.fields.scope and not (key and lookup(row, self.fields.scope) in (None, "")):
                deleted.scope = self.converter.scope(row)
            return deleted
        if kind == "truncate":
            self.advisor.warn(
                f"{position(index)} truncates a table. It is passed on, but the table's rows stay "
                "in the index until they expire or are replaced."
            )
        # No document has this id, so the record changes nothing and is passed on.
        return Document(position(index), op="delete")

    def _name(self, document: Document, key: bytes | None, position: Position, index: int) -> None:
        if key:
            document.id = self._row_key(key) if document.op == "put" else key_id(key)
        elif document.url:
            from stream_dedup.formats.pages.urls import normalize_url

            document.id = normalize_url(document.url)
        elif document.op == "crawled":
            raise RecordError("crawled needs the url of the site")
        elif document.op == "delete":
            raise RecordError("a delete needs an id, a key or a URL")
        elif document.op == "append" or document.more:
            raise RecordError(
                "a piece of a document needs an id, a key or a URL; "
                "if 'more' is a field of your own, set --op-field ''"
            )
        else:
            document.id = position(index)

    def _row_key(self, key: bytes) -> str:
        """A key as an id. Under an envelope that is its columns as JSON, without their schema."""
        with suppress(RecordError):
            if self.envelope and isinstance(row := payload_of(self._parser.parse_key(key)), dict):
                return encode_json(row).decode()
        return key_id(key)


def _check_options(fields: Fields, value_format: str, envelope: str | None) -> None:
    if not fields.content.paths:
        raise SettingsError("--text-field needs the name of a field")
    if envelope and value_format in ("text", "html"):
        raise SettingsError(f"--value-format {value_format} has no envelope: leave out --envelope")
    if envelope == "debezium" and fields.op not in ("", STANDARD.op):
        raise SettingsError("Debezium's events say what each one does: leave out --op-field")
