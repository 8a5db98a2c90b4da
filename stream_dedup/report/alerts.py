"""Reads one alert back from JSON."""

from typing import Any, NamedTuple

import msgspec

from stream_dedup.errors import RecordError
from stream_dedup.records import (
    Alert,
    AnswerAlert,
    DuplicateAlert,
    MirrorAlert,
    PassageAlert,
    SiteAlert,
)

_SCHEMA = 1
_MOST_WORDS = 2**53


class _Header(msgspec.Struct):
    type: object = None
    schema: object = _SCHEMA


_header = msgspec.json.Decoder(_Header)
_DECODERS: dict[str, msgspec.json.Decoder[Any]] = {
    "duplicate": msgspec.json.Decoder(DuplicateAlert),
    "passage": msgspec.json.Decoder(PassageAlert),
    "answer": msgspec.json.Decoder(AnswerAlert),
    "mirror": msgspec.json.Decoder(MirrorAlert),
    "site": msgspec.json.Decoder(SiteAlert),
}


class Entry(NamedTuple):
    """An alert, or why a record is none; and when it reached Kafka, if it came from there."""

    content: Alert | RecordError
    published: float | None = None


def read_entry(value: bytes, location: str, published: float | None = None) -> Entry:
    """The alert in a line or record, or an error that names `location` and says what is wrong."""
    try:
        return Entry(_parse(value), published)
    except RecordError as error:
        return Entry(RecordError(f"{location}: {error}"))


def _parse(value: bytes) -> Alert:
    try:
        header = _header.decode(value)
        if not isinstance(header.type, str) or header.type not in _DECODERS:
            raise RecordError(f'not an alert: its "type" is none of {", ".join(_DECODERS)}')
        if header.schema != _SCHEMA:
            raise RecordError(f"unknown alert schema {header.schema!r:.20}: upgrade stream-dedup")
        alert: Alert = _DECODERS[header.type].decode(value)
    except msgspec.ValidationError as error:
        raise RecordError(f"not an alert: {error}") from None
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise RecordError(f"not JSON: {error}") from None
    _check(alert)
    return alert


def _check(alert: Alert) -> None:
    """Raises RecordError for figures that the page could not show truthfully."""
    shares: list[float] = []
    if isinstance(alert, DuplicateAlert | PassageAlert) and not alert.matches:
        raise RecordError("not an alert: it lists no match")
    if isinstance(alert, DuplicateAlert):
        shares = [match.similarity for match in alert.matches]
    elif isinstance(alert, PassageAlert):
        if not all(0 <= match.words <= _MOST_WORDS for match in alert.matches):
            raise RecordError("not an alert: a passage has an impossible number of words")
        shares = [share for each in alert.matches for share in (each.share, each.share_of_match)]
    elif isinstance(alert, MirrorAlert):
        if alert.pages < 1:
            raise RecordError("not an alert: it counts no page")
        shares = [alert.share, alert.same_paths, *(each.similarity for each in alert.examples)]
    elif isinstance(alert, SiteAlert) and min(msgspec.structs.astuple(alert.pages)) < 0:
        raise RecordError("not an alert: a count of pages is below 0")
    if shares and (min(shares) < 0 or max(shares) > 1):
        raise RecordError("not an alert: a similarity or share is outside 0 to 1")
