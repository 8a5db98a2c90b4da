"""Event times as people write them, to epoch seconds. A time with no zone is UTC."""

import logging
import re
import reprlib
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from decimal import Decimal

import msgspec

from stream_dedup.errors import RecordError
from stream_dedup.formats.events import WrongOption

# As seconds this is the year 5138, and as milliseconds 1973.
LEAST_MILLISECONDS = 1e11
# As seconds this is 1973. A smaller number may as well be a year, a date or a count of days.
LEAST_SURE_SECONDS = 1e8
EARLIEST = datetime(1, 1, 2, tzinfo=UTC).timestamp()
LATEST = datetime(9999, 12, 31, 23, 59, 59, tzinfo=UTC).timestamp()

logger = logging.getLogger("stream_dedup")

_DAY = 86_400
# Go and .NET write a time that was never set as the first day of the year 1.
_UNSET = (EARLIEST - 2 * _DAY, EARLIEST)
# Spreadsheets count days from here. These are the days of the years 1990 to 2069.
_SERIAL_EPOCH = datetime(1899, 12, 30, tzinfo=UTC).timestamp()
_SERIAL_DAYS = (32_874, 62_094)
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
_ZERO_DATE = re.compile(r"0000-00-00(?:[ t]00:00:00(?:\.0+)?z?)?")
_NUMBER = re.compile(r"[+-]?[0-9]+(?:[.,][0-9]+)?(?:[eE]\+?[0-9]{1,2})?")
# How a spreadsheet shows a long number, and then saves it.
_ROUNDED = re.compile(r"[0-9](?:[.,][0-9]{1,7})?E\+[0-9]{2}")
# 2026, 202603, 20260301, and on to the minute, second or millisecond. Ten digits are epoch seconds.
_COMPACT = re.compile(
    r"((?:19|20)[0-9]{2})(?:([0-9]{2})(?:([0-9]{2})(?:([0-9]{4})(?:([0-9]{2})([0-9]{3})?)?)?)?)?"
)
_DOT_NET = re.compile(r"\\?/Date\((-?[0-9]{1,15})(?:[+-][0-9]{4})?\)\\?/")
_ISO = re.compile(
    r"""(?P<year>[0-9]{4})-?
    (?: (?P<month>[0-9]{2})(?:-?(?P<day>[0-9]{2}))?
      | (?P<day_of_year>[0-9]{3})
      | W(?P<week>[0-9]{2})(?:-?(?P<weekday>[1-7]))? )
    (?:[Tt\ _](?P<hour>[0-9]{2})(?::?(?P<minute>[0-9]{2})(?::?(?P<second>[0-9]{2}))?)?
        (?:[.,](?P<fraction>[0-9]+))?
        (?:\ ?(?P<sign>[+-])(?P<zone_hours>[0-9]{2})(?::?(?P<zone_minutes>[0-9]{2}))?)? )?
    (?:\ ?(?P<zone>[A-Za-z]{1,5}|(?<=[0-9]{4}\ )[+-][0-9]{2,4}))?
    (?:[\ \[]!?(?P<region>[A-Za-z]+(?:/[\w+-]+){0,2})\]?)?
    (?:\[u-ca=\w+\]|\ m=[+-][0-9.]+)?""",
    re.VERBOSE | re.ASCII,
)
_WRITTEN = re.compile(
    r"""(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\ ?)?
    (?P<first>[0-9]{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?(?P<mark>[-/.\ ])\ ?
    (?P<second>[0-9]{1,2}|[a-z]{3,9})(?:st|nd|rd|th)?[-/.,\ ]\ ?
    (?P<third>[0-9]{1,4})
    (?:(?:[t:]|,?\ (?:at\ )?)(?P<hour>[0-9]{1,2}):(?P<minute>[0-9]{2})
        (?::(?P<seconds>[0-9]{2}(?:[.,][0-9]+)?))?\ ?(?P<half>[ap]m)?)?
    (?:\ ?(?P<zone>[a-z]{1,4}))?
    (?:\ ?(?P<sign>[+-])(?P<zone_hours>[0-9]{1,2}):?(?P<zone_minutes>[0-9]{2})?)?
    (?:\ ?[(\[](?P<remark>.*)[)\]])?""",
    re.VERBOSE,
)
# ctime and Twitter put the year last: "Sun Mar 01 09:30:00 +0000 2026".
_YEAR_LAST = re.compile(r"([a-z]{3} [a-z]{3} [0-9]{1,2})( [0-9:]{8}(?: \S+)?)( [0-9]{4})")


class TimeReader:
    """Reads the times of one stream, and says once what it takes a doubtful number for.

    2026 may be a year or a count of seconds. The stream's first small number decides: if that
    cannot be a year, a date or a spreadsheet's day, the stream counts seconds from zero.
    """

    def __init__(self, date_order: str | None = None) -> None:
        self._date_order = date_order
        self._counts_seconds: bool | None = None
        self._said: set[str] = set()

    def read(self, value: object) -> float | None:
        """Epoch seconds, or None where the value says that there is no time."""
        number = _number(value)
        if number is None or number != number:
            return parse_timestamp(value, self._date_order)
        digits = str(int(number)) if number.is_integer() else ""
        written = _from_digits(digits)
        if abs(number) >= LEAST_SURE_SECONDS:
            return parse_timestamp(value) if written is None else written
        is_serial_day = _SERIAL_DAYS[0] <= number < _SERIAL_DAYS[1]
        if self._counts_seconds is None:
            self._counts_seconds = written is None and not is_serial_day
        if written is not None and len(digits) == 8:
            if isinstance(value, str) or not self._counts_seconds:
                return written
        elif written is not None and not self._counts_seconds:
            return self._say(value, "a year" if len(digits) == 4 else "a month", written)
        elif is_serial_day and not self._counts_seconds:
            seconds = round(_SERIAL_EPOCH + number * _DAY)
            return self._say(value, "a spreadsheet's count of days", float(seconds))
        if isinstance(value, str) and re.fullmatch("(19|20)[0-9]{6}", value.strip()):
            return parse_timestamp(value)  # says that there is no such date
        return self._say(value, "epoch seconds", number)

    def _say(self, value: object, meaning: str, seconds: float) -> float:
        if meaning not in self._said:
            self._said.add(meaning)
            logger.warning(
                "Reading the time %s, and those like it, as %s: %s. If that is wrong, write times "
                "as ISO 8601, or set --time-field.",
                _SHORT.repr(value),
                meaning,
                iso_time(seconds),
            )
        return seconds


def iso_time(seconds: float) -> str:
    """Epoch seconds as ISO 8601, in UTC."""
    return (datetime.fromtimestamp(0, UTC) + timedelta(seconds=seconds)).isoformat()


def parse_timestamp(value: object, date_order: str | None = None) -> float | None:
    """One time in epoch seconds, or None if it says there is none. A number counts from 1970."""
    try:
        seconds = _seconds(value, date_order)
    except RecordError:
        raise
    except (ValueError, ArithmeticError) as error:
        # The standard library's "day is out of range for month" is the true cause.
        if re.search("must be in|out of range", cause := str(error)):
            raise RecordError(f"the time {_SHORT.repr(value)} does not exist: {cause}") from None
        raise WrongOption(
            f"cannot read the time {_SHORT.repr(value)}: use ISO 8601, RFC 2822 or epoch "
            "seconds or milliseconds, or ignore the field with --time-field ''"
        ) from None
    if seconds is None or _UNSET[0] <= seconds < _UNSET[1]:
        return None
    if not EARLIEST <= seconds <= LATEST:
        raise RecordError(f"the time {_SHORT.repr(value)} is outside the years 1 to 9999")
    return seconds


def _number(value: object) -> float | None:
    """The value if it is a number, or a text that is all of one."""
    if isinstance(value, str):
        text = value.strip()
        is_number = _NUMBER.fullmatch(text) and not _ROUNDED.fullmatch(text)
        return float(text.replace(",", ".")) if is_number else None
    if isinstance(value, int | float | Decimal) and not isinstance(value, bool):
        with suppress(OverflowError):
            return float(value)
    return None


def _seconds(value: object, date_order: str | None) -> float | None:
    if isinstance(value, str):
        return _from_text(value.strip(), date_order)
    if value is None or value != value:  # NaN is how pandas writes a missing value
        return None
    if (number := _number(value)) is not None:
        return _from_number(number)
    if isinstance(value, datetime):
        return _from_datetime(value)
    if isinstance(value, date):
        return datetime(value.year, value.month, value.day, tzinfo=UTC).timestamp()
    raise ValueError


def _from_number(number: float) -> float:
    for per_second in (1, 1e3, 1e6):
        if abs(number) < LEAST_MILLISECONDS * per_second:
            return number / per_second
    return number / 1e9


def _from_datetime(moment: datetime) -> float:
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def _from_digits(digits: str) -> float | None:
    """The time that digits such as 20260301 spell, if they spell one."""
    if not (found := _COMPACT.fullmatch(digits)):
        return None
    year, month, day, clock, second, millisecond = found.groups()
    written = f"{year}{month or '01'}{day or '01'}T{clock or '0000'}{second or '00'}"
    try:
        return _from_datetime(datetime.fromisoformat(f"{written}.{millisecond or 0}"))
    except ValueError:
        return None


def _from_text(text: str, date_order: str | None) -> float | None:
    with suppress(ValueError):  # first, to round nanoseconds as the decoder's fast path does
        return _from_datetime(msgspec.convert(text, datetime))
    if len(text) > 100:
        raise ValueError
    if (written := _from_digits(text)) is not None:
        return written
    if _ROUNDED.fullmatch(text):
        raise RecordError(f"the time {text} was rounded by a spreadsheet: save its column as text")
    if (number := _number(text)) is not None and not re.fullmatch("(19|20)[0-9]{6}", text):
        return _from_number(number)
    if found := _DOT_NET.fullmatch(text):
        return int(found[1]) / 1e3
    text = text.replace("\N{MINUS SIGN}", "-")
    plain = " ".join(text.lower().split())
    if plain in _NO_TIME or _ZERO_DATE.fullmatch(plain):
        return None
    if (found := _ISO.fullmatch(text)) and (found["zone"] or "").lower() not in ("am", "pm"):
        return _from_iso(found, text)
    with suppress(ValueError):
        return _from_datetime(datetime.fromisoformat(text))
    return _from_written(plain, text, date_order)


def _from_iso(found: re.Match[str], text: str) -> float:
    """ISO 8601 in all its forms, also with the zone names that Java, Go and SQL add."""
    year = int(found["year"])
    if found["week"]:
        day = datetime.fromisocalendar(year, int(found["week"]), int(found["weekday"] or 1))
    elif found["day_of_year"]:
        day = datetime(year, 1, 1) + timedelta(int(found["day_of_year"]) - 1)
        if day.year != year:
            raise ValueError("day is out of range for year")
    else:
        day = datetime(year, int(found["month"]), int(found["day"] or 1))
    hour, minute, second = (int(found[part] or 0) for part in ("hour", "minute", "second"))
    # A fraction belongs to the last part that is given.
    unit = 1 if found["second"] else 60 if found["minute"] else 3_600
    seconds = hour * 3_600 + minute * 60 + second + float(f"0.{found['fraction'] or 0}") * unit
    # 24:00 ends a day, and the 60th second is a leap second.
    if minute > 59 or second > 60 or (hour > 23 and seconds > _DAY):
        raise ValueError("the time of day is out of range")
    zone = _zone(found, found["zone"] or found["region"], text)
    return (day + timedelta(seconds=seconds)).replace(tzinfo=zone).timestamp()


def _from_written(plain: str, text: str, date_order: str | None) -> float:
    """RFC 2822, and what logs and spreadsheets write. `plain` is `text` in lower case."""
    if found := _YEAR_LAST.fullmatch(plain):
        plain = found[1] + found[3] + found[2]
    if not (found := _WRITTEN.fullmatch(plain)):
        raise ValueError
    hour, seconds = int(found["hour"] or 0), float((found["seconds"] or "0").replace(",", "."))
    if seconds >= 61 or (found["half"] and hour > 12):
        raise ValueError
    if found["half"]:
        hour = hour % 12 + (12 if found["half"] == "pm" else 0)
    year, month, day = _calendar_day(found, text, date_order)
    remark = found["remark"] if found["remark"] in _ZONE_HOURS else None
    zone = _zone(found, found["zone"] or remark, text)
    minute = datetime(year, month, day, hour, int(found["minute"] or 0), tzinfo=zone)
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
    elif len(year) == 3 and second.isalpha():  # RFC 2822 counts these from 1900
        year = str(1900 + int(year))
    if len(year) != 4:
        raise ValueError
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
        raise WrongOption(
            f"the date {text!r} could start with the day or the month: set --date-order dmy or mdy"
        )
    return second <= 12


def _zone(found: re.Match[str], name: str | None, text: str) -> tzinfo:
    """The zone of a match: its offset if it has one, or else that of `name`."""
    if found["sign"]:
        offset = timedelta(hours=int(found["zone_hours"]), minutes=int(found["zone_minutes"] or 0))
        return timezone(-offset if found["sign"] == "-" else offset)
    if (hours := _ZONE_HOURS.get((name or "utc").lower())) is not None:
        return timezone(timedelta(hours=hours))
    if name and "/" in name:
        from zoneinfo import ZoneInfo

        with suppress(KeyError, OSError, ValueError):
            return ZoneInfo(name)
    raise RecordError(f"the time zone in {text!r} is unclear: write an offset such as +05:30")
