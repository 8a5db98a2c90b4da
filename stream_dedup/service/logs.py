"""Log lines for people or for machines, one line an event, with no secret in either."""

import json
import logging
import sys
from collections.abc import Sequence
from datetime import UTC, datetime


def printable(message: str) -> str:
    """One line, with escapes for control characters, direction marks and invisible characters."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in message)


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool, secrets: Sequence[str]) -> None:
        super().__init__()
        self._as_json = as_json
        # Our own lines never quote a secret, but the Kafka client's may.
        self._secrets = sorted(secrets, key=len, reverse=True)

    def format(self, record: logging.LogRecord) -> str:
        message = record.getMessage()
        if record.exc_info:
            message += "\n" + self.formatException(record.exc_info)
        if not record.name.startswith("stream_dedup"):
            for secret in self._secrets:
                message = message.replace(secret, "[hidden]")
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        time = time.replace("+00:00", "Z")
        if self._as_json:
            level = record.levelname.lower()
            return json.dumps(
                {"time": time, "level": level, "logger": record.name, "message": message}
            )
        return f"{time} {record.levelname} {printable(message)}"


def configure_logs(log_format: str, level: str, secrets: Sequence[str]) -> None:
    """Log to stderr as `text` or `json`, hiding the `secrets`.

    At `debug` the Kafka client's warnings show too. Its own debug lines never do: they hold its
    settings and the bytes of the login.
    """
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Formatter(log_format == "json", secrets))
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    logging.getLogger("stream_dedup").setLevel(level.upper())
    logging.getLogger("kafka").propagate = level == "debug"
