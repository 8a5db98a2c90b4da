"""Reads the times that leave nothing to guess, in a kernel, to the very float that Python gives."""

from stream_dedup.columnar.json_syntax import (
    COLON,
    MINUS,
    PLUS,
    POINT,
    QUOTE,
    UNSURE,
    ZERO,
    skip_digits,
    skip_whole_number,
)
from stream_dedup.sketch.compiled import Bytes, routine, signed

_UPPER_T, _UPPER_Z, _SPACE = b"TZ "
_SECONDS_DIGITS, _MILLISECONDS_DIGITS = (9, 10, 11), 13
# With more, adding the fraction to the whole seconds could round otherwise than Python does.
_MOST_DECIMALS = 9
# In these years a float holds every count of microseconds.
_FIRST_YEAR, _LAST_YEAR = 1900, 2199
_MONTH_DAYS = (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)
_DAYS_FROM_MARCH_OF_YEAR_0_TO_1970 = 719_468


@routine
def read_time(data: Bytes, at: int) -> tuple[int, float]:
    """Where the JSON value ends, or UNSURE, and its epoch seconds."""
    return _read_iso(data, at + 1) if data[at] == QUOTE else _read_epoch(data, at)


@routine
def _number(data: Bytes, at: int, digits: int) -> int:
    """UNSURE unless so many digits stand there."""
    number = 0
    for n in range(digits):
        digit = signed(data[at + n]) - ZERO
        if not 0 <= digit <= 9:
            return UNSURE
        number = 10 * number + digit
    return number


@routine
def _read_epoch(data: Bytes, start: int) -> tuple[int, float]:
    """Seconds from 1973 to 5138, or milliseconds from 2001 to 2286."""
    at = skip_whole_number(data, start)
    digits = at - start
    if digits == _MILLISECONDS_DIGITS:
        return at, _number(data, start, digits) / 1e3
    if digits not in _SECONDS_DIGITS:
        return UNSURE, 0.0
    seconds = float(_number(data, start, digits))
    if data[at] != POINT:
        return at, seconds
    decimals = skip_digits(data, at + 1) - (at + 1)
    # A fraction could round the largest up to a number that is no longer read as seconds.
    if not 0 < decimals <= _MOST_DECIMALS or digits == _SECONDS_DIGITS[2]:
        return UNSURE, 0.0
    return at + 1 + decimals, seconds + _number(data, at + 1, decimals) / 10**decimals


@routine
def _read_date(data: Bytes, at: int) -> tuple[bool, int]:
    """Whether a date such as 2026-03-01 stands there, and its days since 1970."""
    year, month, day = _number(data, at, 4), _number(data, at + 5, 2), _number(data, at + 8, 2)
    has_dashes = data[at + 4] == MINUS and data[at + 7] == MINUS
    if not (has_dashes and _FIRST_YEAR <= year <= _LAST_YEAR and 1 <= month <= 12):
        return False, 0
    is_leap = year % 4 == 0 and (year % 100 != 0 or year % 400 == 0)
    exists = 1 <= day <= _MONTH_DAYS[month - 1] + (month == 2 and is_leap)
    # A year that starts in March has its leap day last.
    year, month = year - (month < 3), (month + 9) % 12
    days = 365 * year + year // 4 - year // 100 + year // 400 + (153 * month + 2) // 5 + day - 1
    return exists, days - _DAYS_FROM_MARCH_OF_YEAR_0_TO_1970


@routine
def _minutes(data: Bytes, at: int) -> int:
    """Of hours and minutes such as 09:30, or UNSURE."""
    hours, minutes = _number(data, at, 2), _number(data, at + 3, 2)
    is_time = data[at + 2] == COLON and 0 <= hours < 24 and 0 <= minutes < 60
    return 60 * hours + minutes if is_time else UNSURE


@routine
def _read_iso(data: Bytes, at: int) -> tuple[int, float]:
    """Such as 2026-03-01T09:30:00.25+01:00 and its closing quote. Fraction and zone may lack."""
    is_date, days = _read_date(data, at)
    minutes, seconds = _minutes(data, at + 11), _number(data, at + 17, 2)
    has_marks = signed(data[at + 10]) in (_UPPER_T, _SPACE) and data[at + 16] == COLON
    if not (is_date and has_marks and minutes != UNSURE and 0 <= seconds < 60):
        return UNSURE, 0.0
    at, microseconds = at + 19, 0
    if data[at] == POINT:
        decimals = skip_digits(data, at + 1) - (at + 1)
        if not 0 < decimals <= _MOST_DECIMALS:
            return UNSURE, 0.0
        nanoseconds = _number(data, at + 1, decimals) * 10 ** (_MOST_DECIMALS - decimals)
        at, microseconds = at + 1 + decimals, (nanoseconds + 500) // 1000
    if signed(data[at]) in (PLUS, MINUS):
        ahead = _minutes(data, at + 1)
        if ahead == UNSURE:
            return UNSURE, 0.0
        minutes, at = minutes + (ahead if data[at] == MINUS else -ahead), at + 6
    elif data[at] == _UPPER_Z:
        at += 1
    microseconds += ((days * 1440 + minutes) * 60 + seconds) * 1_000_000
    return at + 1 if data[at] == QUOTE else UNSURE, microseconds / 1e6
