"""Gives every client of the process a live token, whenever a broker asks for a login."""

import logging
import math
import re
import threading
import time
from collections.abc import Callable, Iterable

from kafka.errors import KafkaConnectionError
from kafka.net.sasl.oauth import AbstractTokenProvider

from stream_dedup.errors import SettingsError, StreamDedupError
from stream_dedup.kafka.client.background import BackgroundCall
from stream_dedup.kafka.client.failures import Interrupted
from stream_dedup.kafka.client.token_sources import Token

log = logging.getLogger(__name__)

# A login holds up its client's heartbeats, so it waits little while the old token will do.
_SHORT_WAIT_SECONDS = 1
_LONG_WAIT_SECONDS = 10


class Tokens(AbstractTokenProvider):
    """Keeps a token from `source` for half its life, and to its end if no other can be had.

    `extensions` are NAME=VALUE pairs that go to the broker with it.
    """

    def __init__(self, source: Callable[[], Token], extensions: Iterable[str] = ()) -> None:
        self._source = source
        self._extensions = dict(map(_extension, extensions))
        self._lock = threading.Lock()
        self._renewal: BackgroundCall[None] | None = None
        self._value, self._last_warning = "", ""
        self._renew_at = self._expires_at = -math.inf

    def current(self) -> str:
        """A token to log in with. Raises Refused or Interrupted if there is none."""
        with self._lock:
            if time.monotonic() < self._renew_at:
                return self._value
            if not self._renewal or self._renewal.wait():
                self._renewal = BackgroundCall(self._renew)
            renewal = self._renewal
        try:
            if not renewal.wait(_SHORT_WAIT_SECONDS if self._is_live else _LONG_WAIT_SECONDS):
                raise Interrupted("no token came in time")
            renewal.result()
        except StreamDedupError as problem:
            if not self._is_live:
                raise
            self._warn(problem)
        return self._value

    def token(self) -> str:
        """As `current`, for the client, which retries only after errors of its own."""
        try:
            return self.current()
        except StreamDedupError as problem:
            self._warn(problem)
            raise KafkaConnectionError(str(problem)) from None

    def extensions(self) -> dict[str, str]:
        return self._extensions

    @property
    def _is_live(self) -> bool:
        return time.monotonic() < self._expires_at

    def _renew(self) -> None:
        asked_at = time.monotonic()
        self._value, seconds = self._source()
        self._renew_at, self._expires_at = asked_at + seconds / 2, asked_at + seconds
        self._last_warning = ""

    def _warn(self, problem: StreamDedupError) -> None:
        if str(problem) != self._last_warning:
            self._last_warning = str(problem)
            log.warning("Cannot renew the login token: %s", problem)


def _extension(pair: str) -> tuple[str, str]:
    # RFC 7628 allows no more, and keeps `auth` for the token.
    if not (found := re.fullmatch(r"(?!auth=)([A-Za-z]+)=([ -~]+)", pair)):
        raise SettingsError("--oauth-extension takes NAME=VALUE, with only letters in the name")
    return found[1], found[2]
