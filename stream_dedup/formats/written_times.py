"""Dates and times in words and punctuation: ISO 8601, RFC 2822, logs and spreadsheets."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo

from stream_dedup.errors import RecordError
from stream_dedup.formats.events import NO_VALUE, WrongOption

DAY = 86_400
_NO_TIME = frozenset(word.lower() for word in (*NO_VALUE, "NaT"))
_MONTHS = "january february march april may june july august september october november december"
# RFC 2822's zones, and Europe's, whose names mean one thing.
_ZONE_HOURS = {
    **dict.fromkeys(["z", "ut", "utc", "gmt", "wet"], 0),
    **{"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
    **{"west": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3},
}
_ZERO_DATE = re.compile(r"0000-00-00(?:[ t]00:00:00(?:\.0+)?z?)?")
_DOT_NET = re.compile(r"\\?/Date\((-?[0-9]{1,15})(?:[+-][0-9]{4})?\)\\?/")
_ISO = re.compile(
    r"""(?:\+0{1,2})?(?P<year>[0-9]{4})-?
    (?: (?P<month>[0-9]{2})(?:-?(?P<day>[0-9]{2}))?
      | (?P<day_of_year>[0-9]{3})
      | W(?P<week>[0-9]{2})(?:-?(?P<weekday>[1-7]))? )
    (?:[Tt\ _](?P<hour>[0-9]{2})(?::?(?P<minute>[0-9]{2})(?::?(?P<second>[0-9]{2}))?)?
        (?:[.,](?P<fraction>[0-9]+))? )?
    (?:(?(hour)\ ?|(?=.[0-9]{2}:[0-9]{2}$))
        (?P<sign>[+-])(?P<zone_hours>[0-9]{2})(?::?(?P<zone_minutes>[0-9]{2}))?)?
    (?:\ ?(?P<zone>[A-Za-z]{1,5}|(?(sign)[+-][0-9]{2,4}|(?!))))?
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
# Forms that become ones above with a change of punctuation.
_RESPELLINGS = [
    (re.compile(pattern), replacement)
    for pattern, replacement in [
        (r"\b([ap])\.m\.", r"\1m"),
        (r"^([0-9]{4}) ?[年년] ?([0-9]{1,2}) ?[月월] ?([0-9]{1,2}) ?[日일] ?", r"\1/\2/\3 "),
        (r"^([0-9]{4}):([0-9]{2}):([0-9]{2}) ", r"\1/\2/\3 "),  # Exif
        (r" ([0-9]{2})\.([0-9]{2})\.([0-9]{2})\b", r" \1:\2:\3"),  # Oracle
        (r"^([a-z]{3,9}),? ([0-9]{4})$", r"1 \1 \2"),
    ]
]


def epoch_seconds(moment: datetime) -> float:
    """Seconds since 1970. A time with no zone is UTC."""
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def read_written(text: str, date_order: str | None) -> float | None:
    """A written time in epoch seconds, or None for a word such as NULL.

    Raises ValueError if it is no time, and RecordError if its zone or its order is unclear.
    """
    if found := _DOT_NET.fullmatch(text):
        return int(found[1]) / 1e3
    text = text.replace("\N{MINUS SIGN}", "-")
    if _ZERO_DATE.fullmatch(lowered := " ".join(text.lower().split())) or lowered in _NO_TIME:
        return None
    if (found := _ISO.fullmatch(text)) and (found["zone"] or "").lower() not in ("am", "pm"):
        return _from_iso(found, text)
    with suppress(ValueError):
        return epoch_seconds(datetime.fromisoformat(text))
    return _from_words(lowered, text, date_order)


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
    if minute > 59 or second > 60 or (hour > 23 and seconds > DAY):
        raise ValueError("the time of day is out of range")
    zone = _zone(found, found["zone"] or found["region"], text)
    return (day + timedelta(seconds=seconds)).replace(tzinfo=zone).timestamp()


def _from_words(lowered: str, text: str, date_order: str | None) -> float:
    """RFC 2822, and what logs and spreadsheets write. `lowered` is `text` in lower case."""
    if not _WRITTEN.fullmatch(lowered):
        for pattern, replacement in _RESPELLINGS:
            lowered = pattern.sub(replacement, lowered).strip()
    if found := _YEAR_LAST.fullmatch(lowered):
        lowered = found[1] + found[3] + found[2]
    if not (found := _WRITTEN.fullmatch(lowered)):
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
    """The year, the month and the day of a match of _WRITTEN."""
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
