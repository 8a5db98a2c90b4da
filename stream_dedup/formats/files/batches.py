"""A file's records once decoded, for the detector, the unique output and `send`."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Any

import msgspec

from stream_dedup.errors import RecordError
from stream_dedup.formats.events import FIXED_FIELDS, STANDARD, Fields, to_document
from stream_dedup.formats.files.detect import named_format
from stream_dedup.formats.files.sources import Records, Reject, Source
from stream_dedup.formats.timestamps import LEAST_MILLISECONDS
from stream_dedup.formats.values.decoder import NOT_JSON, DecodedBatch, Decoder, parse_json
from stream_dedup.records import Document

# In these the user's fields mean something. The other formats' readers make standard events.
FORMATS_WITH_FIELDS = ("jsonl", "json", "csv", "tsv", "parquet")
_EVENT_FIELDS = frozenset(STANDARD + FIXED_FIELDS)


@dataclass
class Batch:
    """Documents from one source. `documents[n]` came from the record at `indices[n]`."""

    source: Source
    records: Records = field(default_factory=Records)
    documents: list[Document] = field(default_factory=list)
    indices: Sequence[int] = ()
    rejects: list[Reject] = field(default_factory=list)
    # Whether a record says the same to a decoder with no options.
    standard: bool = True

    def location(self, n: int) -> str:
        """Where a document came from, such as `a.csv:7`."""
        return self.records.location(self.source.name, self.indices[n])

    def reject(self, n: int, reason: str) -> Reject:
        """A document that a later stage refuses."""
        return _reject(self.source, self.records, self.indices[n], reason)

    def event(self, n: int) -> bytes:
        """A document's record as a JSON event that needs no option, given its id as the key."""
        value = self.records.values[self.indices[n]]
        if self.records.is_json and self.standard:
            return bytes(value.rstrip(b"\r\n"))
        event = _standard_event(self.documents[n])
        try:
            record = parse_json(value) if self.records.is_json else value
            others = {name: record[name] for name in record if name not in _EVENT_FIELDS}
            return _encode(event | others)
        except (RecordError, RecursionError):  # a field that the decoder could skip but not parse
            return _encode(event)


def decode_records(source: Source, records: Records, decoder: Decoder) -> Batch:
    """Documents from records of any format."""
    fields = decoder.fields if source.format in FORMATS_WITH_FIELDS else STANDARD
    prefix, numbers = source.id_prefix, records.numbers

    def position(index: int) -> str:
        return f"{prefix}:{numbers[index]}" if numbers else prefix

    if records.is_json:
        decoded = decoder.decode_batch(records.values, position=position)
    else:
        decoded = _decode_events(records.values, decoder, fields, position)
    rejects = records.rejects + [
        _reject(source, records, index, reason) for index, reason in decoded.rejected.items()
    ]
    standard = fields == STANDARD and not decoder.date_order
    return Batch(source, records, decoded.documents, decoded.indices, rejects, standard)


def _decode_events(
    events: list[Any], decoder: Decoder, fields: Fields, position: Callable[[int], str]
) -> DecodedBatch:
    documents, indices, rejected = [], [], {}
    for index, event in enumerate(events):
        try:
            if isinstance(event, RecordError):
                raise event
            document = to_document(event, fields, decoder.date_order)
            documents.append(decoder.finish(document, None, position, index))
            indices.append(index)
        except RecordError as error:
            rejected[index] = str(error)
    return DecodedBatch(documents, indices, rejected)


def _reject(source: Source, records: Records, index: int, reason: str) -> Reject:
    if records.raws:
        raw = records.raws[index]
    else:
        raw = _encode(records.values[index]) if isinstance(records.values[index], dict) else b""
    if records.is_json and reason.startswith("not valid UTF-8"):
        reason += ": if the file has another encoding, name it with --encoding"
    elif reason.startswith(NOT_JSON) and b"{" not in raw[:80] and not named_format(source.name):
        reason += "; for other input set --format, such as --format lines"
    return Reject(records.location(source.name, index), reason, raw)


def _standard_event(document: Document) -> dict[str, Any]:
    time: Any = document.timestamp
    if time is not None and abs(time) >= LEAST_MILLISECONDS:
        time = (datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=time)).isoformat()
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


def _encode(event: dict[str, Any]) -> bytes:
    try:
        return msgspec.json.encode(event, enc_hook=str)
    except (ValueError, TypeError):  # a lone surrogate, in a field that is only carried along
        return json.dumps(event, default=str, skipkeys=True).encode()
