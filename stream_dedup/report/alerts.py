"""Reads one alert back from JSON."""

from typing import NamedTuple

import msgspec

from stream_dedup.errors import RecordError
from stream_dedup.records import Alert, DuplicateAlert, MirrorAlert

_SCHEMA = 1


class _Header(msgspec.Struct):
    type: object = None
    schema: object = _SCHEMA


_header = msgspec.json.Decoder(_Header)
_duplicate = msgspec.json.Decoder(DuplicateAlert)
_mirror = msgspec.json.Decoder(MirrorAlert)


class Entry(NamedTuple):
    """An alert, or why a record is none; and when it reached Kafka, if it came from there."""

    content: Alert | RecordError
    published: float | None = None


def read_entry(value: bytes, location: str, published: float | None = None) -> Entry:
    """Anything that the page could not show truthfully is an error that names `location`."""
    try:
        return Entry(_parse(value), published)
    except RecordError as error:
        return Entry(RecordError(f"{location}: {error}"))


def _parse(value: bytes) -> Alert:
    try:
        header = _header.decode(value)
        if header.type not in ("duplicate", "mirror"):
            raise RecordError('not an alert: its "type" is neither "duplicate" nor "mirror"')
        if header.schema != _SCHEMA:
            raise RecordError(f"unknown alert schema {header.schema!r:.20}: upgrade stream-dedup")
        alert = _duplicate.decode(value) if header.type == "duplicate" else _mirror.decode(value)
    except msgspec.ValidationError as error:
        raise RecordError(f"not an alert: {error}") from None
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise RecordError(f"not JSON: {error}") from None

    if isinstance(alert, DuplicateAlert):
        if not alert.matches:
            raise RecordError("not an alert: it lists no match")
        shares = [match.similarity for match in alert.matches]
    else:
        if alert.pages < 1:
            raise RecordError("not an alert: it counts no page")
        shares = [alert.share, alert.same_paths, *(each.similarity for each in alert.examples)]
    if min(shares) < 0 or max(shares) > 1:
        raise RecordError("not an alert: a similarity or share is outside 0 to 1")
    return alert
