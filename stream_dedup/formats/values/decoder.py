"""Message values and JSON lines to Documents. `scan` and `run` share it, so they agree."""

from collections.abc import Callable, Sequence
from contextlib import suppress

import msgspec

from stream_dedup.errors import RecordError, SettingsError, StreamDedupError
from stream_dedup.formats.advice import SAMPLE_SIZE, Advisor
from stream_dedup.formats.conversion import TEXT_SEPARATOR, Converter
from stream_dedup.formats.events import (
    MAX_RECORD_BYTES,
    STANDARD,
    TOO_LARGE,
    Event,
    Fields,
    WrongOption,
    key_id,
)
from stream_dedup.formats.timestamps import TimeReader
from stream_dedup.formats.values.changes import ChangeStream
from stream_dedup.formats.values.json_text import parse_text
from stream_dedup.formats.values.parser import Headers, ValueParser
from stream_dedup.formats.values.parser import RegistryUnavailable as RegistryUnavailable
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
# Decodes a batch's records at these indices in Python, as a batch of their own.
DecodeSome = Callable[[Sequence[int]], DecodedBatch]


class Decoder:
    """Turns values into Documents with string ids, epoch times and the text of their pages.

    The rules for every record stand here. `columnar/` reads ordinary JSON faster, and hands the
    rest to this class. Decoding may raise RegistryUnavailable, and can then be tried again.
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
        self.converter = Converter(self.fields, TimeReader(date_order))
        # A page that is joined to a text must be extracted, even once `extractor` is set to None.
        self._joining_extractor = extractor or "resiliparse"
        self._parser = ValueParser(value_format, self.fields, schema_registry, registry_token)
        self._changes = (
            ChangeStream(envelope, self._parser, self.converter, self.advisor) if envelope else None
        )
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
        """The Document of one value, where None is a tombstone. Raises RecordError."""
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
        """The Documents of these values, and the reason for each value that gives none.

        `keys` and `received`, the Kafka timestamps, run in step with `values`. `position(index)`
        becomes the id of a record with no id, key or URL.
        """
        documents: list[Document] = []
        batch = DecodedBatch(documents, range(len(values)), {})
        for index, value in enumerate(values):
            key = keys[index] if keys else None
            try:
                document = self._convert(value, key, headers(index), position, index)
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
            self._check_first(documents, rows)
        return batch

    def finish(
        self, document: Document, key: bytes | None, position: Position, index: int
    ) -> Document:
        """Give a converted document its id if it has none, its key, and its page's text."""
        # A delete that names an id means that one: many documents may share its key.
        deletes_by_key = document.op == "delete" and not document.id
        if not document.id:
            document.id = self._fallback_id(document, key) or position(index)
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
        """A value's fields, out of its envelope. Empty if it is a bare text, or cannot be read."""
        with suppress(RecordError):
            if value is not None and self._parser.has_fields(value, headers):
                record = self._parser.parse(value, headers)
                if self._changes:
                    return self._changes.row(record)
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
        if not self._changes or value is None:
            return []
        return self._changes.withdrawal(value, key, headers, was_kept)

    def _check_first(self, documents: list[Document], rows: list[Event]) -> None:
        self.advisor.check_first(documents, rows, self.fields)
        if self.value_format == "text":
            texts = [document.text for document in documents[:SAMPLE_SIZE]]
            self.advisor.check_markup(texts, "--value-format html")

    def _convert(
        self,
        value: bytes | None,
        key: bytes | None,
        headers: Headers,
        position: Position,
        index: int,
    ) -> Document:
        """A value as a Document that still needs `finish`. Raises RecordError."""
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
        if self._changes:
            return self._changes.document(record, key, position(index))
        return self.converter.document(record)

    def _fallback_id(self, document: Document, key: bytes | None) -> str | None:
        """The id of a document that names none, or None if its position will do."""
        if key:
            if self._changes and document.op != "delete":
                return self._changes.id_of_key(key)
            return key_id(key)
        if document.url:
            from stream_dedup.formats.pages.urls import normalize_url

            return normalize_url(document.url)
        if document.op == "crawled":
            raise RecordError("crawled needs the url of the site")
        if document.op == "delete":
            raise RecordError("a delete needs an id, a key or a URL")
        if document.op == "append" or document.more:
            raise RecordError(
                "a piece of a document needs an id, a key or a URL; "
                "if 'more' is a field of your own, set --op-field ''"
            )
        return None


def _check_options(fields: Fields, value_format: str, envelope: str | None) -> None:
    if not fields.content.paths:
        raise SettingsError("--text-field needs the name of a field")
    if envelope and value_format in ("text", "html"):
        raise SettingsError(f"--value-format {value_format} has no envelope: leave out --envelope")
    if envelope == "debezium" and fields.op not in ("", STANDARD.op):
        raise SettingsError("Debezium's events say what each one does: leave out --op-field")
