"""A Kafka value's bytes to a record: plain JSON, or what a registry's schema describes.

Confluent's serializers name the schema in front of the value, or in a header:

    00 + the id in 4 bytes, or 01 + a GUID in 16; for Protobuf, then which of its messages it is
"""

import importlib
import time
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Protocol
from uuid import UUID

from stream_dedup.errors import RecordError, SettingsError, StreamDedupError
from stream_dedup.formats.events import Fields, WrongOption
from stream_dedup.formats.values.envelopes import make_delete
from stream_dedup.formats.values.json_text import NOT_JSON, encode_json, parse_json

if TYPE_CHECKING:
    from stream_dedup.formats.values.registry import Registry

Headers = Sequence[tuple[str, bytes | None]]

_SCHEMA_HEADER = "__value_schema_id"
# The length of a schema's name on the wire, by its first byte.
_NAME_BYTES = {b"\0": 5, b"\1": 17}
_LARGEST_ID = 2**31 - 1
_MOST_SCHEMAS = 10_000
# A schema that the registry lacks may still be on its way there.
_RETRY_SECONDS = 30
# The --value-format for each of the registry's types, which is also its module and its extra.
_FORMATS = {"AVRO": "avro", "PROTOBUF": "protobuf", "JSON": "json"}


class RegistryUnavailable(StreamDedupError):
    """The schema registry did not answer. No record is at fault: decode the same ones later."""


class Codec(Protocol):
    """Reads one schema's values. `body` is what follows the schema's id or GUID."""

    def read(self, body: bytes) -> Any:
        """The record. Raises RecordError."""

    def as_delete(self, body: bytes) -> bytes:
        """Takes Debezium's event that puts a row, and returns the one that deletes it."""


class _JsonCodec:
    """JSON needs no schema to be read, and it is the producer's part to check it against one."""

    def read(self, body: bytes) -> Any:
        return parse_json(body)

    def as_delete(self, body: bytes) -> bytes:
        return encode_json(make_delete(parse_json(body)))


_JSON = _JsonCodec()


class ValueParser:
    """Parses the values of one `--value-format`, fetching each writer's schema once."""

    def __init__(
        self, value_format: str, fields: Fields, url: str | None, token: Callable[[], str] | None
    ) -> None:
        self._format = value_format
        self._fields = fields
        self._needs_schema = value_format in ("avro", "protobuf")
        self._registry: Registry | None = None
        if url:
            from stream_dedup.formats.values import registry

            self._registry = registry.Registry(url, token)
        if self._needs_schema:
            if not url:
                raise SettingsError(f"--value-format {value_format} needs --schema-registry URL")
            _codec_module(value_format, SettingsError)
        self._codecs: dict[bytes, tuple[str, Codec]] = {}
        # Why a schema cannot be used, and until when that is believed.
        self._failures: dict[bytes, tuple[RecordError, float]] = {}

    def has_fields(self, value: bytes, headers: Headers) -> bool:
        """Whether the value is a record, and not a bare text or page."""
        if self._format not in ("text", "html"):
            return True
        return bool(self._registry and (value.startswith(b"\0") or _schema_header(headers)))

    def parse(self, value: bytes, headers: Headers) -> Any:
        """The record. Raises RecordError, or RegistryUnavailable."""
        codec, body = self._unframe(value, headers)
        try:
            return codec.read(body)
        except RecordError:
            if not self._registry and _schema_header(headers):
                raise WrongOption(
                    f"{NOT_JSON}: a header names its schema, which needs --schema-registry"
                ) from None
            raise

    def parse_key(self, key: bytes) -> Any:
        """The record in a key, which may be JSON or have a schema of any type."""
        if self._registry and (size := _NAME_BYTES.get(key[:1], 0)) and len(key) > size:
            return self._codec(key[:size])[1].read(key[size:])
        return parse_json(key)

    def as_delete(self, value: bytes, headers: Headers) -> bytes:
        """A Debezium put rewritten as a delete, to be sent with the same headers."""
        codec, body = self._unframe(value, headers)
        deleted = codec.as_delete(body)
        if len(body) <= len(value):
            return value[: len(value) - len(body)] + deleted
        return deleted[len(body) - len(value) :]  # the message indexes stay in the header

    def _unframe(self, value: bytes, headers: Headers) -> tuple[Codec, bytes]:
        """The value's codec, and its body."""
        if not self._registry:
            if value.startswith(b"\0") and len(value) > 5:
                raise WrongOption(
                    f"{NOT_JSON}: it starts with a schema's id, which needs --schema-registry"
                )
            return _JSON, value
        header = _schema_header(headers)
        size = _NAME_BYTES.get((header or value)[:1])
        if not (size or header or self._needs_schema):
            return _JSON, value
        if not size or len(header or value) < size:
            where = f"the header {_SCHEMA_HEADER}" if header else "the value"
            raise WrongOption(f"{where} is not in Confluent's framing, which names a schema first")
        value_format, codec = self._codec((header or value)[:size])
        if self._needs_schema and value_format != self._format:
            raise WrongOption(
                f"the value's schema is {value_format.upper()}, not {self._format.upper()}: "
                f"set --value-format {value_format}"
            )
        return codec, header[size:] + value if header else value[size:]

    def _codec(self, name: bytes) -> tuple[str, Codec]:
        """The format and the codec of the schema that these bytes name."""
        if name in self._codecs:
            return self._codecs[name]
        if len(self._codecs) + len(self._failures) >= _MOST_SCHEMAS:
            self._codecs.clear()
            self._failures.clear()
        if name not in self._failures or self._failures[name][1] < time.monotonic():
            try:
                return self._codecs.setdefault(name, self._load(name))
            except RecordError as error:
                self._failures[name] = error, time.monotonic() + _RETRY_SECONDS
        failure = self._failures[name][0]
        raise type(failure)(str(failure))

    def _load(self, name: bytes) -> tuple[str, Codec]:
        assert self._registry
        if name[0]:
            what, path = f"schema {UUID(bytes=name[1:])}", f"schemas/guids/{UUID(bytes=name[1:])}"
        elif 0 < (number := int.from_bytes(name[1:])) <= _LARGEST_ID:
            what, path = f"schema {number}", f"schemas/ids/{number}"
        else:
            raise RecordError(f"not in Confluent's framing: no schema can have the id {number}")
        entry = self._registry.fetch(path, what)
        kind = str(entry.get("schemaType") or "AVRO")
        if kind not in _FORMATS:
            raise RecordError(f"{what} is {kind!r:.20}, not Avro, Protobuf or JSON Schema")
        if kind == "JSON":
            return "json", _JSON
        module = _codec_module(_FORMATS[kind], WrongOption)
        try:
            return _FORMATS[kind], module.load(self._registry, entry, path, what, self._fields)
        except Exception as error:  # a bad schema surfaces as nearly any exception
            if isinstance(error, StreamDedupError) and not isinstance(error, RecordError):
                raise
            raise WrongOption(f"{what} cannot be used as {kind}: {error!s:.200}") from error


def _schema_header(headers: Headers) -> bytes | None:
    return next((value for name, value in reversed(headers) if name == _SCHEMA_HEADER), None)


def _codec_module(value_format: str, error: type[StreamDedupError]) -> Any:
    """The module whose `load` makes a Codec. Raises `error` if its library is not installed."""
    try:
        return importlib.import_module(f"stream_dedup.formats.values.{value_format}")
    except ImportError:
        library = "fastavro" if value_format == "avro" else "protobuf"
        raise error(f"{value_format.title()} needs {library}: pip install {library}") from None
