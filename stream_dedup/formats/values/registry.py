"""A client of Confluent's schema registry that tells an outage from a value with a bad id."""

import base64
import json
import os
import re
import urllib.error
import urllib.request
from collections import Counter
from collections.abc import Callable
from http.client import HTTPException
from typing import Any
from urllib.parse import quote, unquote, urlsplit

from stream_dedup.errors import RecordError, SettingsError, StreamDedupError
from stream_dedup.formats.values.parser import RegistryUnavailable

# The registry's answer: `schema`, and perhaps `schemaType` and `references`.
Entry = dict[str, Any]

_TIMEOUT_SECONDS = 5
_MOST_SCHEMA_BYTES = 16 << 20
# No such subject, version or schema. Any other 404 may mean a wrong URL.
_NOT_FOUND = (40401, 40402, 40403)
# So many internal errors for one schema, while others are served, are not an outage.
_MOST_INTERNAL_ERRORS = 5
_TOKEN = re.compile(r"[!-~]+")


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """A redirect would carry the login to another host."""

    def redirect_request(self, *_: Any, **__: Any) -> None:
        return None


class Registry:
    """Fetches schemas. `token` gives the bearer token, and is asked for each request."""

    def __init__(self, url: str, token: Callable[[], str] | None = None) -> None:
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
        if token and parts.username:
            raise SettingsError("give the schema registry a login in its URL or a token, not both")
        if token and not _TOKEN.fullmatch(token().strip()):
            raise SettingsError("the schema registry's token must be one word of ASCII")
        self._url = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path.rstrip('/')}"
        self._name = f"the schema registry at {self._url}"
        self._token = token
        self._headers = {"Accept": "application/vnd.schemaregistry.v1+json, application/json"}
        if parts.username:
            login = os.fsencode(f"{unquote(parts.username)}:{unquote(parts.password or '')}")
            self._headers["Authorization"] = "Basic " + base64.b64encode(login).decode()
        self._opener = urllib.request.build_opener(_NoRedirects)
        # A request that any working registry answers, if only with "not found".
        self._control_path = "schemas/ids/1"
        self._internal_errors: Counter[str] = Counter()

    def fetch(self, path: str, what: str) -> Entry:
        """The entry at a path, which messages call `what`.

        Raises RecordError if the registry works but has none to give, RegistryUnavailable if it
        does not work now, and StreamDedupError if the URL or the login is wrong.
        """
        status, entry = self._request(path)
        if entry:
            self._control_path = path
            self._internal_errors.pop(path, None)
            return entry
        if entry is not None:
            raise RecordError(f"the schema registry has no {what}")
        if status in (200, 401, 408, 429) or status > 500 or path == self._control_path:
            raise self._failure(status)
        # The fault is this schema's alone only if the registry answers for another.
        control_status, control_entry = self._request(self._control_path)
        if control_entry is None:
            raise self._failure(control_status)
        if status == 500:
            self._internal_errors[path] += 1
            if self._internal_errors[path] < _MOST_INTERNAL_ERRORS:
                raise self._failure(status)
        raise RecordError(f"the schema registry does not give {what} (HTTP {status})")

    def referred(self, reference: Entry, query: str = "") -> Entry:
        """The entry that one of a schema's `references` names."""
        subject, version = quote(reference["subject"], safe=""), int(reference["version"])
        path = f"subjects/{subject}/versions/{version}?deleted=true{query}"
        return self.fetch(path, f"reference {reference['subject']!r}")

    def _request(self, path: str) -> tuple[int, Entry | None]:
        """The status, and the entry: empty for "not found", None for no registry's answer."""
        headers = self._headers | self._bearer()
        request = urllib.request.Request(f"{self._url}/{path}", headers=headers)
        try:
            try:
                response = self._opener.open(request, timeout=_TIMEOUT_SECONDS)
            except urllib.error.HTTPError as refusal:
                response = refusal
            with response:
                status, body = response.status, response.read(_MOST_SCHEMA_BYTES)
        except (OSError, HTTPException) as error:
            cause = getattr(error, "reason", error)
            raise RegistryUnavailable(f"cannot reach {self._name}: {cause}") from None
        try:
            answer = dict(json.loads(body))
        except (ValueError, TypeError, RecursionError):
            answer = {}
        if status == 200 and "schema" in answer:
            return status, answer
        return status, {} if status == 404 and answer.get("error_code") in _NOT_FOUND else None

    def _bearer(self) -> dict[str, str]:
        if not self._token:
            return {}
        try:
            token = self._token().strip()
        except OSError:
            token = ""
        if not _TOKEN.fullmatch(token):  # as while its file is being replaced
            raise RegistryUnavailable(f"the token file for {self._name} holds no token")
        return {"Authorization": f"Bearer {token}"}

    def _failure(self, status: int) -> StreamDedupError:
        if status in (401, 403):
            login = "the token" if self._token else "the user and password in its URL"
            return StreamDedupError(f"{self._name} refused access (HTTP {status}): check {login}")
        if status in (200, 408, 429) or status >= 500:
            return RegistryUnavailable(f"{self._name} gave no schema (HTTP {status})")
        return StreamDedupError(
            f"{self._name} does not answer as a registry (HTTP {status}): check the URL"
        )
