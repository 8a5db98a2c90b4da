"""Event times as people write them, to epoch seconds. A time with no zone is UTC."""

import re
import reprlib
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, timezone
from decimal import Decimal

import msgspec

from stream_dedup.errors import RecordError

# As seconds this is the year 5138, and as milliseconds 1973.
LEAST_MILLISECONDS = 1e11
EARLIEST = datetime(1, 1, 2, tzinfo=UTC).timestamp()
LATEST = datetime(9999, 12, 31, 23, 59, 59, tzinfo=UTC).timestamp()

_SHORT = reprlib.Repr()
_SHORT.maxstring = 60
_NO_TIME = frozenset(["", "null", "none", "nan", "nat", "na", "n/a", "#n/a", "\\n", "-"])
_MONTHS = "january february march april may june july august september october november december"
# RFC 2822's zones, and Europe's, whose names mean one thing.
_ZONE_HOURS = {
    **dict.fromkeys(["z", "ut", "utc", "gmt", "wet"], 0),
    **{"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
    **{"west": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3},
}
_NUMBER = re.compile(r"[+-]?[0-9]+(?:[.,][0-9]+)?")
_COMPACT = re.compile(r"(?:19|20)[0-9]{6}(?:[0-9]{6})?")
_WRITTEN = re.compile(
    r"""(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\ ?)?
    (?P<first>[0-9]{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?(?P<mark>[-/.\ ])\ ?
    (?P<second>[0-9]{1,2}|[a-z]{3,9})(?:st|nd|rd|th)?[-/.,\ ]\ ?
    (?P<third>[0-9]{1,4})
    (?:(?:t|,?\ (?:at\ )?)(?P<hour>[0-9]{1,2}):(?P<minute>[0-9]{2})
        (?::(?P<seconds>[0-9]{2}(?:[.,][0-9]+)?))?\ ?(?P<half>[ap]m)?)?
    (?:\ ?(?P<zone>[a-z]{1,4}))?
    (?:\ ?(?P<sign>[+-])(?P<zone_hours>[0-9]{1,2}):?(?P<zone_minutes>[0-9]{2})?)?
    (?:\ ?(?:\(.*\)|\[.*\]))?""",
    re.VERBOSE,
)
# ctime and Twitter put the year last: "Sun Mar 01 09:30:00 +0000 2026".
_YEAR_LAST = re.compile(r"([a-z]{3} [a-z]{3} [0-9]{1,2})( [0-9:]{8}(?: \S+)?)( [0-9]{4})")


def parse_timestamp(value: object, date_order: str | None = None) -> float | None:
    """Epoch seconds, or None where the value says that there is no time."""
    try:
        seconds = _seconds(value, date_order)
    except RecordError:
        raise
    except (ValueError, ArithmeticError):
        raise RecordError(
            f"cannot read the time {_SHORT.repr(value)}: use ISO 8601, RFC 2822 or epoch "
            "seconds or milliseconds, or ignore the field with --time-field ''"
        ) from None
    if seconds is not None and not EARLIEST <= seconds <= LATEST:
        raise RecordError(f"the time {_SHORT.repr(value)} is outside the years 1 to 9999")
    return seconds


def _seconds(value: object, date_order: str | None) -> float | None:
    if isinstance(value, str):
        return _from_text(value.strip(), date_order)
    if value is None or value != value:  # NaN is how pandas writes a missing value
        return None
    if isinstance(value, int | float | Decimal) and not isinstance(value, bool):
        return _from_number(float(value))
    if isinstance(value, datetime):
        return _from_datetime(value)
    if isinstance(value, date):
        return datetime(value.year, value.month, value.day, tzinfo=UTC).timestamp()
    raise ValueError(value)


def _from_number(number: float) -> float:
    for per_second in (1, 1e3, 1e6):
        if abs(number) < LEAST_MILLISECONDS * per_second:
            return number / per_second
    return number / 1e9


def _from_datetime(moment: datetime) -> float:
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def _from_text(text: str, date_order: str | None) -> float | None:
    with suppress(ValueError):  # first, to round nanoseconds as the decoder's fast path does
        return _from_datetime(msgspec.convert(text, datetime))
    if _COMPACT.fullmatch(text):
        return _from_datetime(datetime.fromisoformat(f"{text[:8]}T{text[8:] or '00'}"))
    if _NUMBER.fullmatch(text):
        return _from_number(float(text.replace(",", ".")))
    try:
        return _from_datetime(datetime.fromisoformat(text))
    except ValueError:
        if len(text) > 100:
            raise
    plain = " ".join(text.lower().split())
    if plain in _NO_TIME:
        return None
    if found := _YEAR_LAST.fullmatch(plain):
        plain = found[1] + found[3] + found[2]
    if not (found := _WRITTEN.fullmatch(plain)):
        raise ValueError(text)
    hour, seconds = int(found["hour"] or 0), float((found["seconds"] or "0").replace(",", "."))
    if seconds >= 61 or (found["half"] and hour > 12):
        raise ValueError(text)
    if found["half"]:
        hour = hour % 12 + (12 if found["half"] == "pm" else 0)
    year, month, day = _calendar_day(found, text, date_order)
    minute = datetime(year, month, day, hour, int(found["minute"] or 0), tzinfo=_zone(found, text))
    return minute.timestamp() + seconds


def _calendar_day(found: re.Match[str], text: str, date_order: str | None) -> tuple[int, int, int]:
    first, second, third = found["first"], found["second"], found["third"]
    if first.isalpha():
        year, month, day = third, first, second
    elif len(first) == 4:
        year, month, day = first, second, third
    elif second.isalpha() or _day_comes_first(found, text, date_order):
        year, month, day = third, second, first
    else:
        year, month, day = third, first, second
    if len(year) == 2:
        year = ("20" if int(year) < 50 else "19") + year
    if len(year) != 4:
        raise ValueError(text)
    if month.isalpha():
        return (
            int(year),
            [name[: len(month)] for name in _MONTHS.split()].index(month) + 1,
            int(day),
        )
    return int(year), int(month), int(day)


def _day_comes_first(found: re.Match[str], text: str, date_order: str | None) -> bool:
    first, second = int(found["first"]), int(found["second"])
    if date_order:
        return date_order == "dmy"
    if found["mark"] != "." and first != second and first <= 12 and second <= 12:
        raise RecordError(
            f"the date {text!r} could start with the day or the month: set --date-order dmy or mdy"
        )
    return second <= 12


def _zone(found: re.Match[str], text: str) -> timezone:
    if found["sign"]:
        offset = timedelta(hours=int(found["zone_hours"]), minutes=int(found["zone_minutes"] or 0))
        return timezone(-offset if found["sign"] == "-" else offset)
    if (hours := _ZONE_HOURS.get(found["zone"] or "utc")) is None:
        raise RecordError(f"the time zone in {text!r} is unclear: write an offset such as +05:30")
    return timezone(timedelta(hours=hours))
