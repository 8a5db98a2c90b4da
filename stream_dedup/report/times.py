"""Times as alerts give them, and as the page and the CSV show them. All are in UTC."""

from datetime import UTC, datetime, timedelta

_EPOCH = datetime(1970, 1, 1)


def epoch_seconds(timestamp: str | None, default: float | None = None) -> float | None:
    """An alert's time, or `default` where it has none that can be read."""
    if timestamp is None:
        return default
    try:
        moment = datetime.fromisoformat(timestamp)
    except ValueError:
        return default
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def format_time(seconds: float) -> str:
    """Epoch seconds as `2026-03-01 09:30:00`. A time beyond the calendar gets its nearest end."""
    try:
        moment = _EPOCH + timedelta(seconds=seconds)
    except OverflowError:
        moment = datetime.min if seconds < 0 else datetime.max
    return moment.isoformat(" ", "seconds")


def format_iso(seconds: float | None) -> str | None:
    """The same as `2026-03-01T09:30:00Z`, or None for no time."""
    return None if seconds is None else format_time(seconds).replace(" ", "T") + "Z"
