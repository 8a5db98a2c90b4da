"""A file's records once decoded, for the detector, the unique output and `send`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from stream_dedup.errors import RecordError
from stream_dedup.formats.advice import SAMPLE_SIZE
from stream_dedup.formats.conversion import Converter, NoContent
from stream_dedup.formats.events import STANDARD, Event, Fields
from stream_dedup.formats.files.detect import named_format
from stream_dedup.formats.files.sources import Records, Reject, Source, UnreadableFile
from stream_dedup.formats.timestamps import (
    LEAST_MILLISECONDS,
    LEAST_SURE_SECONDS,
    TimeReader,
    iso_time,
)
from stream_dedup.formats.values.decoder import DecodeBatch, DecodedBatch, Decoder
from stream_dedup.formats.values.json_text import NOT_JSON, encode_json
from stream_dedup.records import Document

# In these the user's fields mean something. The other formats' readers make standard events.
FORMATS_WITH_FIELDS = ("jsonl", "json", "csv", "tsv", "parquet", "arrow")

_STANDARD_NAMES = frozenset(STANDARD.paths)
_STANDARD_CONVERTER = Converter(STANDARD, TimeReader())


@dataclass
class Batch:
    """Documents from one source. `documents[n]` came from the record at `indices[n]`."""

    source: Source
    records: Records = field(default_factory=Records)
    documents: Sequence[Document] = field(default_factory=list)
    indices: Sequence[int] = ()
    rejects: list[Reject] = field(default_factory=list)
    # What decoded the documents. A batch of rejects alone has none.
    decoder: Decoder | None = None

    def location(self, n: int) -> str:
        """Where a document came from, such as `a.csv:7`."""
        return self.records.location(self.source.name, self.indices[n])

    def all_rejects(self, refused: Mapping[int, str]) -> list[Reject]:
        """`rejects`, and then the documents that a later stage has `refused`, by position."""
        return self.rejects + [
            _reject(self.source, self.records, self.indices[n], reason)
            for n, reason in sorted(refused.items())
        ]

    def event(self, n: int) -> bytes:
        """A document's record as a JSON event that needs no option, given its id as the key."""
        assert self.decoder
        decoder, record = self.decoder, self.records.values[self.indices[n]]
        if self._are_events:
            return bytes(record.rstrip(b"\r\n"))
        if self.records.is_json:
            record = decoder.row(record)
        event = _standard_event(self.documents[n])
        read = self._fields.paths if self.source.format in FORMATS_WITH_FIELDS else _STANDARD_NAMES
        others = {}
        for name, value in record.items():
            if name not in _STANDARD_NAMES:
                others[name] = value
            elif name not in read:  # the user's own `op`, which `run` would take for ours
                others.setdefault(f"original_{name}", value)
        try:
            return encode_json(event | others)
        except RecursionError:  # a field that can be read, but is too deep to write
            return encode_json(event)

    @cached_property
    def _fields(self) -> Fields:
        """The scope stays in its field, for `run` to be given the same --scope-field."""
        assert self.decoder
        return self.decoder.fields._replace(scope="")

    @cached_property
    def _are_events(self) -> bool:
        """Whether the records need no option as they are."""
        assert self.decoder
        needs_option = self._fields != STANDARD or self.decoder.date_order or self.decoder.envelope
        return self.records.is_json and not needs_option

    def events(self) -> list[bytes]:
        """The `event` of each document."""
        if self.documents and self._are_events:
            return [self.records.values[index].rstrip(b"\r\n") for index in self.indices]
        return list(map(self.event, range(len(self.documents))))

    def withdrawal(self, n: int, was_kept: bool | None) -> list[bytes]:
        """The JSON records that take a dropped one's place, as `Decoder.withdrawal` explains."""
        if not (self.decoder and self.records.is_json):
            return []
        value = self.records.values[self.indices[n]]
        return list(filter(None, self.decoder.withdrawal(value, None, (), was_kept)))


def decode_records(
    source: Source,
    records: Records,
    decoder: Decoder,
    decode_json: DecodeBatch | None = None,
    decode_rows: DecodeBatch | None = None,
) -> Batch:
    """Documents from records of any format. Raises UnreadableFile for a table with no content."""
    prefix, numbers = source.id_prefix, records.numbers

    def position(index: int) -> str:
        return f"{prefix}:{numbers[index]}" if numbers else prefix

    def carefully(indices: Sequence[int]) -> DecodedBatch:
        rows = records.values.take(indices)
        return _decode_events(source, rows, decoder, lambda n: position(indices[n]))

    decoder.advisor.reading(source)
    if records.is_json:
        decoded = (decode_json or decoder.decode_batch)(records.values, position=position)
    elif decode_rows and records.table is not None:
        decoded = decode_rows(records.values, prefix, carefully)
    else:
        decoded = _decode_events(source, records.values, decoder, position)
    rejects = records.rejects + [
        _reject(source, records, index, reason) for index, reason in decoded.rejected.items()
    ]
    return Batch(source, records, decoded.documents, decoded.indices, rejects, decoder)


def _decode_events(
    source: Source, events: Sequence[Any], decoder: Decoder, position: Callable[[int], str]
) -> DecodedBatch:
    """For the formats whose readers have parsed the records already."""
    is_table = source.format in FORMATS_WITH_FIELDS
    converter = decoder.converter if is_table else _STANDARD_CONVERTER
    documents: list[Document] = []
    decoded, no_content = DecodedBatch(documents, [], {}), None
    indices = []
    for index, event in enumerate(events):
        try:
            if isinstance(event, RecordError):
                raise event
            document = decoder.finish(converter.document(event), None, position, index)
            documents.append(document)
            indices.append(index)
        except RecordError as error:
            decoded.rejected[index] = str(error)
            no_content = no_content or (str(error) if isinstance(error, NoContent) else None)
    decoded.indices = indices
    if decoder.is_sampling and events:
        advisor, fields = decoder.advisor, decoder.fields
        cause = f"{source.name} is read as {source.format}, which"
        if decoder.envelope:
            advisor.warn(f"Not using --envelope: {cause} has none.", subject="envelope")
        if is_table:
            rows = [events[index] for index in indices[:SAMPLE_SIZE]]
            _check_content_column(source, decoder, documents, rows, no_content)
            advisor.check_first(documents, rows, fields)
        else:
            advisor.say_unused(fields, decoder.date_order, cause)
            advisor.check_first(documents, [{}], fields)
    return decoded


def _check_content_column(
    source: Source,
    decoder: Decoder,
    documents: list[Document],
    rows: list[Event],
    no_content: str | None,
) -> None:
    """Where `html` or `tokens` stands in for a `text` column, say so, or refuse a flag or a count.

    `no_content` is why the first of the table's first rows that had no content was rejected.
    """
    fields = decoder.fields
    if fields.text != STANDARD.text or fields.html:
        return
    if no_content and not any(each.text or each.html or each.tokens for each in documents):
        raise UnreadableFile(no_content)
    if rows and STANDARD.text not in rows[0]:
        column = next((path for path in fields.content.paths if path in rows[0]), None)
        decoder.advisor.warn(
            f"{source.name} has no 'text' column, so its {column!r} column is compared. "
            "Name another with --text-field.",
            subject=f"column {column}",
        )


def _reject(source: Source, records: Records, index: int, reason: str) -> Reject:
    if records.raws:
        raw = records.raws[index]
    else:
        raw = encode_json(value) if isinstance(value := records.values[index], dict) else b""
    if records.is_json and reason.startswith("not valid UTF-8"):
        reason += ": if the file has another encoding, name it with --encoding"
    elif reason.startswith(NOT_JSON) and b"{" not in raw[:80] and not named_format(source.name):
        reason += "; for other input set --format, such as --format lines"
    return Reject(records.location(source.name, index), reason, raw)


def _standard_event(document: Document) -> dict[str, Any]:
    time: Any = document.timestamp
    # Any other number could be taken for milliseconds, a year or a date.
    if time is not None and not LEAST_SURE_SECONDS <= time < LEAST_MILLISECONDS:
        time = iso_time(time)
    event = {
        "id": document.id,
        "url": document.url,
        "timestamp": time,
        "op": None if document.op == "put" else document.op,
        "more": document.more or None,
        "seq": document.seq,
        "text": document.text,
        "html": document.html,
        "tokens": document.tokens,
    }
    return {name: value for name, value in event.items() if value is not None}
