"""Avro values in Confluent's framing: a zero byte, a schema's id, then the record."""

import base64
import io
import json
import os
import urllib.error
import urllib.request
from http.client import HTTPException
from typing import Any
from urllib.parse import quote, unquote, urlsplit

from stream_dedup.errors import RecordError, SettingsError, StreamDedupError
from stream_dedup.formats.values.decoder import RegistryUnavailable

try:
    import fastavro
except ImportError as error:
    raise SettingsError("Avro needs fastavro: pip install fastavro") from error

_TIMEOUT_SECONDS = 5
_MOST_SCHEMA_BYTES = 16 << 20
_MOST_SCHEMAS = 10_000
# No such subject, version or schema. Any other 404 means a wrong URL, not a bad record.
_NOT_FOUND = (40401, 40402, 40403)


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """A redirect would carry the password to another host."""

    def redirect_request(self, *_: Any, **__: Any) -> None:
        return None


class AvroValues:
    """Reads values, fetching each writer's schema once."""

    def __init__(self, url: str) -> None:
        try:
            parts = urlsplit(url)
            valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            valid = False
        # A password with a bare / ? or # in it would put its tail where messages show it.
        if not valid or "@" in parts.path or parts.query or parts.fragment:
            raise SettingsError(
                "--schema-registry must be http(s)://[user:password@]host[:port], "
                "with special characters in the password percent-encoded"
            )
        self._url = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path.rstrip('/')}"
        self._headers = {"Accept": "application/vnd.schemaregistry.v1+json, application/json"}
        if parts.username:
            login = f"{unquote(parts.username)}:{unquote(parts.password or '')}"
            self._headers["Authorization"] = (
                "Basic " + base64.b64encode(os.fsencode(login)).decode()
            )
        self._opener = urllib.request.build_opener(_NoRedirects)
        # A schema, or why there is none to use.
        self._schemas: dict[int, Any] = {}

    def read(self, value: bytes) -> Any:
        """The value as an event. Raises RecordError, or RegistryUnavailable."""
        if len(value) < 5 or value[0] != 0:
            raise RecordError("not Avro in Confluent's framing, which starts with a zero byte")
        schema_id = int.from_bytes(value[1:5])
        if schema_id not in self._schemas:
            if len(self._schemas) >= _MOST_SCHEMAS:
                self._schemas.clear()
            self._schemas[schema_id] = self._load(schema_id)
        if isinstance(schema := self._schemas[schema_id], RecordError):
            raise RecordError(str(schema))
        body = io.BytesIO(value[5:])
        try:
            record = fastavro.schemaless_reader(body, schema)
        except Exception as error:  # damaged bytes surface as nearly any exception
            raise RecordError(
                f"not a record of Avro schema {schema_id} ({type(error).__name__})"
            ) from error
        if body.read(1):
            raise RecordError(f"not a record of Avro schema {schema_id} (bytes are left over)")
        return {"text": record} if isinstance(record, str) else record

    def _load(self, schema_id: int) -> Any:
        entry = self._fetch(f"schemas/ids/{schema_id}")
        if entry is None:
            return RecordError(f"the schema registry has no schema {schema_id}")
        if (kind := entry.get("schemaType", "AVRO")) != "AVRO":
            return RecordError(f"schema {schema_id} is {kind!r:.20}, not Avro")
        try:
            named: dict[str, Any] = {}
            schema = self._parse(entry, named, set())
            _check_bounded(schema, named)
        except (
            RecordError,
            ValueError,
            KeyError,
            TypeError,
            RecursionError,
            fastavro.schema.SchemaParseException,
        ) as error:
            return RecordError(f"schema {schema_id} cannot be used: {error!s:.200}")
        return schema

    def _parse(self, entry: dict[str, Any], named: dict[str, Any], seen: set[str]) -> Any:
        for reference in entry.get("references") or ():
            subject, version = quote(reference["subject"], safe=""), int(reference["version"])
            if (path := f"subjects/{subject}/versions/{version}?deleted=true") not in seen:
                seen.add(path)
                if (referred := self._fetch(path)) is None:
                    raise RecordError(f"the registry lacks its reference {reference['subject']!r}")
                self._parse(referred, named, seen)
        return fastavro.parse_schema(json.loads(entry["schema"]), named)

    def _fetch(self, path: str) -> dict[str, Any] | None:
        """The registry's entry, or None if the registry itself says that it has none."""
        request = urllib.request.Request(f"{self._url}/{path}", headers=self._headers)
        where = f"the schema registry at {self._url}"
        try:
            try:
                response = self._opener.open(request, timeout=_TIMEOUT_SECONDS)
            except urllib.error.HTTPError as refusal:
                response = refusal
            with response:
                status, body = response.status, response.read(_MOST_SCHEMA_BYTES)
        except (OSError, HTTPException) as error:
            cause = getattr(error, "reason", error)
            raise RegistryUnavailable(f"cannot reach {where}: {cause}") from None
        try:
            answer = dict(json.loads(body))
        except (ValueError, TypeError, RecursionError):
            answer = {}
        if status == 200 and "schema" in answer:
            return answer
        if status == 404 and answer.get("error_code") in _NOT_FOUND:
            return None
        if status in (401, 403):
            raise StreamDedupError(
                f"{where} refused access (HTTP {status}): check the user and password in its URL"
            )
        if status in (200, 408, 429) or status >= 500:
            raise RegistryUnavailable(f"{where} gave no schema (HTTP {status})")
        raise StreamDedupError(
            f"{where} does not answer as a registry (HTTP {status}): check the URL"
        )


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

    waiting = [schema, *named.values()]
    while waiting:
        kind = waiting.pop()
        if isinstance(kind, list):
            waiting += kind
        elif isinstance(kind, dict):
            if "items" in kind and is_empty(kind["items"]):
                raise RecordError("it has an array of items that hold nothing")
            waiting += [kind.get("items"), kind.get("values")]
            waiting += [field["type"] for field in kind.get("fields", ())]
