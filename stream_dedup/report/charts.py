"""Counts in bars, and the numbers for their axes."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from stream_dedup.report.times import format_time

MOST_BARS = 60
_DAY = 86_400
# Seconds in a bar, its name, and how much of "2026-03-01 09:30:00" labels it.
_STEPS = (
    (1, "second", 19),
    (10, "10 seconds", 19),
    (60, "minute", 16),
    (300, "5 minutes", 16),
    (900, "15 minutes", 16),
    (3_600, "hour", 16),
    (3 * 3_600, "3 hours", 16),
    (6 * 3_600, "6 hours", 16),
    (_DAY, "day", 10),
    (7 * _DAY, "week", 10),
    (30 * _DAY, "30 days", 10),
    (90 * _DAY, "90 days", 10),
    (365 * _DAY, "365 days", 10),
    (3_650 * _DAY, "3,650 days", 10),
    (73_000 * _DAY, "73,000 days", 10),
)


@dataclass
class Bars:
    """A label for where each bar starts, its count, and the width of a bar in words."""

    labels: list[str]
    counts: list[int]
    step: str

    @property
    def ceiling(self) -> int:
        """A round, even number that no bar passes."""
        tallest = max(self.counts)
        unit: int = 10 ** (len(str(tallest)) - 1)
        return next(unit * times for times in (2, 4, 6, 8, 10) if unit * times >= tallest)

    def ticks(self, most: int) -> range:
        """Which bars get their label drawn."""
        return range(0, len(self.counts), math.ceil(len(self.counts) / most))


def similarity_bars(counts: Mapping[int, int]) -> Bars:
    """A bar for each percent up to 100, from the counts of documents by whole percent."""
    percents = range(min(90, min(counts) // 10 * 10), 101)
    return Bars([f"{p}%" for p in percents], [counts.get(p, 0) for p in percents], "percent")


def time_bars(times: Iterable[float], first: float, last: float) -> Bars:
    """Epoch seconds, all from `first` to `last`, counted in the narrowest bars that cover them."""
    step, name, length = next(
        (each for each in _STEPS if last // each[0] - first // each[0] < MOST_BARS), _STEPS[-1]
    )
    counts = Counter(int(time // step) for time in times)
    bars = range(int(first // step), int(last // step) + 1)
    return Bars(
        [format_time(bar * step)[:length] for bar in bars], [counts[bar] for bar in bars], name
    )
