"""Avro values, read with the schema that their writer registered."""

import graphlib
import io
import json
from collections.abc import Iterator
from typing import Any

import fastavro
from fastavro import _read_py

from stream_dedup.errors import RecordError
from stream_dedup.formats.events import Fields
from stream_dedup.formats.values.envelopes import make_delete
from stream_dedup.formats.values.registry import Entry, Registry


def load(registry: Registry, entry: Entry, path: str, what: str, fields: Fields) -> "AvroCodec":
    """The codec for a registry's entry, with the schemas that it refers to."""
    named: dict[str, Any] = {}
    seen = set()

    def parse(entry: Entry) -> Any:
        for reference in entry.get("references") or ():
            if (version := (reference["subject"], reference["version"])) not in seen:
                seen.add(version)
                parse(registry.referred(reference))
        return fastavro.parse_schema(json.loads(entry["schema"]), named)

    schema = parse(entry)
    _check_bounded(schema, named)
    return AvroCodec(schema, what, _is_recursive(named))


class AvroCodec:
    """The Codec of one schema, which error messages call `what`."""

    def __init__(self, schema: Any, what: str, is_recursive: bool) -> None:
        self._schema = schema
        self._what = what
        # On a deeply nested value the compiled reader overflows the stack, which ends the process.
        self._read: Any = (_read_py if is_recursive else fastavro).schemaless_reader

    def read(self, body: bytes) -> Any:
        stream = io.BytesIO(body)
        try:
            record = self._read(stream, self._schema)
        except Exception as error:  # damaged bytes surface as nearly any exception
            raise RecordError(
                f"not a record of Avro {self._what} ({type(error).__name__})"
            ) from error
        if stream.read(1):
            raise RecordError(f"not a record of Avro {self._what} (bytes are left over)")
        return {"text": record} if isinstance(record, str) else record

    def as_delete(self, body: bytes) -> bytes:
        stream = io.BytesIO()
        fastavro.schemaless_writer(stream, self._schema, make_delete(self.read(body)))
        return stream.getvalue()


def _check_bounded(schema: Any, named: dict[str, Any]) -> None:
    """Refuse arrays of items that take no bytes: five bytes could claim a billion of them."""

    def is_empty(kind: Any) -> bool:
        if isinstance(kind, str):
            return kind == "null" or (kind in named and is_empty(named[kind]))
        if isinstance(kind, list):
            return False
        if kind["type"] == "record":
            return all(is_empty(field["type"]) for field in kind["fields"])
        return bool(kind["type"] == "null" or kind.get("size") == 0)

    for kind in _types_in([schema, *named.values()]):
        if isinstance(kind, dict) and "items" in kind and is_empty(kind["items"]):
            raise RecordError("it has an array of items that hold nothing")


def _is_recursive(named: dict[str, Any]) -> bool:
    """Whether any of these types can hold itself."""
    uses = {
        name: {kind for kind in _types_in(schema) if isinstance(kind, str) and kind in named}
        for name, schema in named.items()
    }
    try:
        graphlib.TopologicalSorter(uses).prepare()
    except graphlib.CycleError:
        return True
    return False


def _types_in(schema: Any) -> Iterator[Any]:
    """A schema and every type that is written in it. A name is not followed."""
    waiting = [schema]
    while waiting:
        yield (kind := waiting.pop())
        if isinstance(kind, list):
            waiting += kind
        elif isinstance(kind, dict):
            waiting += [kind[part] for part in ("type", "items", "values") if part in kind]
            waiting += [field["type"] for field in kind.get("fields", ())]
