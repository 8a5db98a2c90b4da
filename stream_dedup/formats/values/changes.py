"""A stream of database changes (`--envelope`) as Documents, and the deletes that it gains."""

from contextlib import suppress

from stream_dedup.errors import RecordError
from stream_dedup.formats.advice import Advisor
from stream_dedup.formats.conversion import Converter
from stream_dedup.formats.events import Event, WrongOption, as_id, key_id, missing_field
from stream_dedup.formats.paths import lookup
from stream_dedup.formats.values.envelopes import open_envelope, payload_of
from stream_dedup.formats.values.json_text import encode_json
from stream_dedup.formats.values.parser import Headers, ValueParser
from stream_dedup.records import Document


class ChangeStream:
    """The part of a Decoder that deals with an envelope, `debezium` or `connect`."""

    def __init__(
        self, envelope: str, parser: ValueParser, converter: Converter, advisor: Advisor
    ) -> None:
        self._envelope = envelope
        self._parser = parser
        self._converter = converter
        self._fields = converter.fields
        self._advisor = advisor

    def row(self, record: object) -> Event:
        """The row inside a parsed value. Raises RecordError."""
        return open_envelope(self._envelope, record, self._fields).row

    def document(self, record: object, key: bytes | None, position: str) -> Document:
        """The put or the delete that a parsed value stands for. Raises RecordError."""
        kind, row, is_update = open_envelope(self._envelope, record, self._fields)
        if kind == "put":
            document = self._converter.document(row)
            if is_update and not (document.id or key or document.url):
                # It would be dropped as a copy of the row that it replaces.
                reason = missing_field(self._fields.id, "--id-field", row)
                raise WrongOption(f"an update with no key has {reason}")
            return document
        if kind == "delete":
            return self._delete(row, key)
        if kind == "truncate":
            self._advisor.warn(
                f"{position} truncates a table. It is passed on, but the table's rows stay "
                "in the index until they expire or are replaced."
            )
        # No document has this id, so the record changes nothing and is passed on.
        return Document(position, op="delete")

    def id_of_key(self, key: bytes) -> str:
        """A Kafka key as an id: its columns as JSON, without their schema, if it has columns."""
        with suppress(RecordError):
            if isinstance(columns := payload_of(self._parser.parse_key(key)), dict):
                return encode_json(columns).decode()
        return key_id(key)

    def withdrawal(
        self, value: bytes, key: bytes | None, headers: Headers, was_kept: bool | None
    ) -> list[bytes | None]:
        """The values that delete a dropped row downstream, as `Decoder.withdrawal` explains."""
        if was_kept is False:
            return []
        tombstone: list[bytes | None] = [None] if key else []
        if self._envelope == "connect":
            return tombstone if was_kept else []
        try:
            # An updated row may have been forwarded before the window forgot it.
            if not was_kept and payload_of(self._parser.parse(value, headers))["op"] != "u":
                return []
            return [self._parser.as_delete(value, headers), *tombstone]
        except Exception as error:  # a schema with no place for a delete, or no registry now
            self._advisor.warn(
                f"A row that became a duplicate is withdrawn with no delete event: {error!s:.200}",
                subject="withdrawal",
            )
            return tombstone

    def _delete(self, old_row: Event, key: bytes | None) -> Document:
        # The old row may hold its primary key alone, which need not be the id.
        fields = self._fields
        row_id = as_id(lookup(old_row, fields.id), fields.id)
        delete = Document(row_id, url=self._converter.url(old_row), op="delete", key=key or None)
        if fields.scope and not (key and lookup(old_row, fields.scope) in (None, "")):
            delete.scope = self._converter.scope(old_row)
        return delete
