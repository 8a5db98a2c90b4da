"""Protobuf values, read with the descriptors that the registry compiles, so with no `protoc`."""

import base64
import importlib
import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

from stream_dedup.errors import RecordError
from stream_dedup.formats.events import Fields
from stream_dedup.formats.values.registry import Entry, Registry

_COMPILED = "format=serialized"
_BASE64 = re.compile(r"[A-Za-z0-9+/]*={0,2}")
_WELL_KNOWN_FILE = re.compile(r"google/protobuf/(\w+)\.proto")
# Registries have these built in, and list no reference for them.
_BUILT_IN_FILES = ("confluent/", "google/type/")
_BUILT_IN_TYPES = ("confluent.", "google.type.")
_DEEPEST_NESTING = 100


def load(registry: Registry, entry: Entry, path: str, what: str, fields: Fields) -> "ProtobufCodec":
    """The codec for a registry's entry, with the files that it imports."""
    pool = descriptor_pool.DescriptorPool()
    added: set[str] = set()

    def add(name: str, entry: Entry) -> Any:
        added.add(name)
        if not _BASE64.fullmatch(entry["schema"]):
            raise RecordError(f"the registry gives it as text alone, and ignores ?{_COMPILED}")
        file = descriptor_pb2.FileDescriptorProto.FromString(base64.b64decode(entry["schema"]))
        file.name = name
        references = {each["name"]: each for each in entry.get("references") or ()}
        for imported in file.dependency:
            if imported in added:
                continue
            if imported in references and not _WELL_KNOWN_FILE.fullmatch(imported):
                add(imported, registry.referred(references[imported], f"&{_COMPILED}"))
            else:
                add_built_in(imported)
        _blank_out_missing_types(file.message_type, pool, file.package)
        pool.Add(file)
        return file

    def add_built_in(name: str) -> None:
        added.add(name)
        if found := _WELL_KNOWN_FILE.fullmatch(name):
            file = importlib.import_module(f"google.protobuf.{found[1]}_pb2").DESCRIPTOR
            for imported in file.dependencies:
                if imported.name not in added:
                    add_built_in(imported.name)
            pool.AddSerializedFile(file.serialized_pb)
        elif name.startswith(_BUILT_IN_FILES):
            pool.Add(descriptor_pb2.FileDescriptorProto(name=name))
        else:
            raise RecordError(f"it imports {name!r}, but has no reference to it")

    if not _BASE64.fullmatch(entry["schema"]):
        entry = registry.fetch(f"{path}?{_COMPILED}", what)
    return ProtobufCodec(pool, add(what, entry), what, fields)


def _blank_out_missing_types(messages: Iterable[Any], pool: Any, package: str) -> None:
    """Make plain bytes of the fields whose types are the registry's own, such as its decimals."""
    for message in messages:
        for field in message.field:
            name = field.type_name.lstrip(".")
            is_local = package and name.startswith(f"{package}.")
            if name.startswith(_BUILT_IN_TYPES) and not is_local and not _has_type(pool, name):
                field.type = field.TYPE_BYTES
                field.ClearField("type_name")
        _blank_out_missing_types(message.nested_type, pool, package)


def _has_type(pool: Any, name: str) -> bool:
    with suppress(KeyError):
        return bool(pool.FindFileContainingSymbol(name))
    return False


class ProtobufCodec:
    """Reads the messages of one `.proto` file, which error messages call `what`."""

    def __init__(self, pool: Any, file: Any, what: str, fields: Fields) -> None:
        self._pool = pool
        self._file = file
        self._what = what
        self._classes: dict[tuple[int, ...], Any] = {}
        self._op = fields.op.rpartition(".")[2]
        # Protobuf writes an unset field as it does a zero, and here a zero would mean something.
        self._zero_is_unset = {fields.time.rpartition(".")[2], self._op}

    def read(self, body: bytes) -> Any:
        try:
            record = self._as_record(self._message(body)[0])
        except (ValueError, OverflowError) as error:
            raise RecordError(f"not a message of Protobuf {self._what}: {error!s:.200}") from error
        return {"text": record} if isinstance(record, str) else record

    def as_delete(self, body: bytes) -> bytes:
        event, start = self._message(body)
        if not event.HasField("before"):
            event.before.MergeFromString(event.after.SerializeToString())
        event.ClearField("after")
        event.op = "d"
        return body[:start] + bytes(event.SerializeToString())

    def _message(self, body: bytes) -> tuple[Any, int]:
        """The message, and where it starts. Raises ValueError."""
        indexes, start = _message_indexes(body)
        if indexes not in self._classes:
            names, candidates = [self._file.package], self._file.message_type
            for index in indexes:
                if not 0 <= index < len(candidates):
                    raise ValueError(f"the schema has no message at {list(indexes)}")
                names.append(candidates[index].name)
                candidates = candidates[index].nested_type
            descriptor = self._pool.FindMessageTypeByName(".".join(filter(None, names)))
            self._classes[indexes] = message_factory.GetMessageClass(descriptor)
        try:
            return self._classes[indexes].FromString(body[start:]), start
        except DecodeError:
            raise ValueError("its bytes are damaged") from None

    def _as_record(self, message: Any) -> Any:
        """A message as JSON would give it, but with numbers, bytes and times as they are."""
        kind = message.DESCRIPTOR
        if kind.full_name == "google.protobuf.Timestamp":
            return message.ToDatetime(UTC)
        if kind.file.name == "google/protobuf/wrappers.proto":
            return message.value
        record = {}
        filled = {field.name for field, _ in message.ListFields()}
        for field in kind.fields:
            if field.name in filled or not (
                field.has_presence or field.name in self._zero_is_unset
            ):
                record[field.name] = self._field(field, getattr(message, field.name))
            else:
                record[field.name] = None
        if kind.file.name == "google/protobuf/struct.proto" and not kind.GetOptions().map_entry:
            record.pop("null_value", None)
            return next((value for value in record.values() if value is not None), None)
        return record

    def _field(self, field: Any, value: Any) -> Any:
        if isinstance(value, int) and field.enum_type:
            known = field.enum_type.values_by_number.get(value)
            if not known:
                return value
            return known.name.lower() if field.name == self._op else known.name
        if isinstance(value, str | bytes | int | float):
            return value
        if hasattr(value, "DESCRIPTOR"):
            return self._as_record(value)
        if field.message_type and field.message_type.GetOptions().map_entry:
            inner = field.message_type.fields_by_name["value"]
            # A map's order is not kept, and a text that is joined from it needs one.
            return {str(key): self._field(inner, value[key]) for key in sorted(value)}
        return [self._field(field, item) for item in value]


def _message_indexes(body: bytes) -> tuple[tuple[int, ...], int]:
    """The message's place in its file, an index for each level of nesting; and where it starts."""
    count, at = _signed_varint(body, 0)
    if not 0 <= count <= _DEEPEST_NESTING:
        raise ValueError("its message indexes are damaged")
    indexes = []
    for _ in range(count):
        index, at = _signed_varint(body, at)
        indexes.append(index)
    return tuple(indexes) or (0,), at


def _signed_varint(body: bytes, start: int) -> tuple[int, int]:
    """The zigzag number at `start`, and where it ends."""
    number = 0
    for place, byte in enumerate(body[start : start + 5]):
        number |= (byte & 0x7F) << 7 * place
        if byte < 0x80:
            return (number >> 1) ^ -(number & 1), start + place + 1
    raise ValueError("its message indexes are damaged")
