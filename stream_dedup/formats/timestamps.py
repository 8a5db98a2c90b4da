"""Event times as people write them, to epoch seconds. A time with no zone is UTC."""

import logging
import re
import reprlib
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import msgspec

from stream_dedup.errors import RecordError
from stream_dedup.formats.events import WrongOption
from stream_dedup.formats.written_times import DAY, epoch_seconds, read_written
from stream_dedup.limits import EARLIEST, LATEST

# As seconds this is the year 5138, and as milliseconds 1973.
LEAST_MILLISECONDS = 1e11
# As seconds this is 1973. A smaller number may as well be a year, a date or a count of days.
LEAST_SURE_SECONDS = 1e8

logger = logging.getLogger("stream_dedup")

_LONGEST_TEXT = 100
# Go and .NET write a time that was never set as the first day of the year 1.
FIRST_SET_TIME = EARLIEST + DAY
# Spreadsheets count days from here. These are the days of the years 1990 to 2069.
_SERIAL_EPOCH = datetime(1899, 12, 30, tzinfo=UTC).timestamp()
_SERIAL_DAYS = (32_874, 62_094)
_SHORT = reprlib.Repr()
_SHORT.maxstring = 60
_NUMBER = re.compile(r"[+-]?[0-9]+(?:[.,][0-9]+)?(?:[eE]\+?[0-9]{1,2})?")
# How a spreadsheet shows a long number, and then saves it.
_ROUNDED = re.compile(r"[0-9](?:[.,][0-9]{1,7})?E\+[0-9]{2}")
_MEANING_BY_DIGITS = {4: "a year", 6: "a year and a month", 7: "a year and a day of it"}
_SHORT_YEAR = re.compile(r"[0-9]{2}-[0-9]{2}-[0-9]{2}\b")
# 2026, 202603, 20260301, and on to the minute, second or millisecond. Ten digits are epoch seconds.
_COMPACT = re.compile(
    r"((?:19|20)[0-9]{2})(?:([0-9]{2})(?:([0-9]{2})(?:([0-9]{4})(?:([0-9]{2})([0-9]{3})?)?)?)?)?"
)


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
        """A time field's value in epoch seconds, or None for no time. Raises RecordError."""
        if value is None:
            return None
        is_iso = isinstance(value, str) and value[4:5] == "-"
        number = None if is_iso else _number(value)
        if number is None or number != number:
            seconds = parse_timestamp(value, self._date_order)
            has_short_year = not is_iso and isinstance(value, str) and _SHORT_YEAR.match(value)
            if seconds and has_short_year and not self._date_order:
                self._warn_of_guess(value, "ending in a year", seconds)
            return seconds
        if LEAST_SURE_SECONDS <= number < LEAST_MILLISECONDS:
            return number
        digits = str(int(number)) if number.is_integer() else ""
        written = _from_digits(digits)
        if abs(number) >= LEAST_SURE_SECONDS:
            return parse_timestamp(value) if written is None else written
        if len(digits) == 8 and isinstance(value, str) and digits.startswith(("19", "20")):
            return parse_timestamp(digits)
        is_serial_day = _SERIAL_DAYS[0] <= number < _SERIAL_DAYS[1]
        if self._counts_seconds is None:
            self._counts_seconds = written is None and not is_serial_day
        if self._counts_seconds or (written is None and not is_serial_day):
            return self._warn_of_guess(value, "epoch seconds", number)
        if written is None:
            seconds = float(round(_SERIAL_EPOCH + number * DAY))
            return self._warn_of_guess(value, "a spreadsheet's count of days", seconds)
        if len(digits) == 8:
            return written
        return self._warn_of_guess(value, _MEANING_BY_DIGITS[len(digits)], written)

    def _warn_of_guess(self, value: object, meaning: str, seconds: float) -> float:
        """Say once that such values are read as `meaning`. Returns `seconds`."""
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
    if seconds is None or EARLIEST - DAY <= seconds < FIRST_SET_TIME:
        return None
    if not EARLIEST <= seconds <= LATEST:  # `send` has no engine to refuse it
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
        return _in_seconds(number)
    if isinstance(value, datetime):
        return epoch_seconds(value)
    if isinstance(value, date):
        return epoch_seconds(datetime(value.year, value.month, value.day))
    raise ValueError


def _in_seconds(number: float) -> float:
    """Seconds, milliseconds, microseconds or nanoseconds, told apart by size, as seconds."""
    for per_second in (1, 1e3, 1e6):
        if abs(number) < LEAST_MILLISECONDS * per_second:
            return number / per_second
    return number / 1e9


def _from_digits(digits: str) -> float | None:
    """The time that digits such as 20260301 spell, if they spell one."""
    if len(digits) == 7 and digits.startswith(("19", "20")):
        with suppress(ValueError):
            return read_written(digits, None)
    if not (found := _COMPACT.fullmatch(digits)):
        return None
    year, month, day, clock, second, millisecond = found.groups()
    written = f"{year}{month or '01'}{day or '01'}T{clock or '0000'}{second or '00'}"
    try:
        return epoch_seconds(datetime.fromisoformat(f"{written}.{millisecond or 0}"))
    except ValueError:
        return None


def _from_text(text: str, date_order: str | None) -> float | None:
    try:  # first, to round nanoseconds as the kernel in columnar/ does
        return epoch_seconds(msgspec.convert(text, datetime))
    except ValueError:
        if len(text) > _LONGEST_TEXT:
            raise ValueError from None
    if (written := _from_digits(text)) is not None:
        return written
    if _ROUNDED.fullmatch(text):
        raise RecordError(f"the time {text} was rounded by a spreadsheet: save its column as text")
    if (number := _number(text)) is not None and not re.fullmatch("(19|20)[0-9]{6}", text):
        return _in_seconds(number)
    return read_written(text, date_order)
