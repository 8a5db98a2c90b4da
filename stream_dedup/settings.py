"""The detector's settings, checked once. Importing this loads no kernel."""

import logging
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from datetime import timedelta
from functools import cached_property
from numbers import Integral, Real
from typing import Any

from stream_dedup.errors import SettingsError
from stream_dedup.index.scurve import choose_banding, hashes_for_two_rows
from stream_dedup.limits import MAX_NUM_HASHES, MAX_SHINGLE_SIZE

SKETCHES = ("one-pass", "k-hash")
FOLDS = ("accents", "lookalikes", "hyphens")
IGNORABLE = ("urls", "mentions", "numbers", "markup")
# The options that stored state names only when they are on, and the words that turn each off.
OFF_WORDS = {
    "fold": "--fold none",
    "ignore": "--ignore none",
    "keep-symbols": "--no-keep-symbols",
    "min-words": "--min-words 0",
    "passages": "--no-passages",
}
MAX_MIN_WORDS = 10_000
# The share of pairs at the threshold that derived bands propose, by kind of verification.
RECALL = {"sketch": 0.99, "exact": 0.999}
DEFAULT_NUM_HASHES = 256
DEFAULT_PASSAGE_WORDS, LEAST_PASSAGE_WORDS, MAX_PASSAGE_WORDS = 25, 10, 100_000
MAX_DOCS = 1_000_000_000
MAX_MATCHES = 1_000
_CHARS_PER_WORD = 5
_SECONDS = {"s": 1, "m": 60, "h": 3_600, "d": 86_400}


def parse_shingle(shingle: str) -> tuple[str, int]:
    """Split `word:5` into its unit and size."""
    found = re.fullmatch(r"(word|char):([0-9]{1,9})", str(shingle))
    if not found or not 1 <= int(found[2]) <= MAX_SHINGLE_SIZE:
        raise SettingsError(
            f"shingle must be word:K or char:K with K from 1 to {MAX_SHINGLE_SIZE}, not {shingle!r}"
        )
    return found[1], int(found[2])


def units_per_word(shingle: str) -> int:
    """About how many of a shingle's units make a word."""
    return _CHARS_PER_WORD if parse_shingle(shingle)[0] == "char" else 1


def parse_window(window: str | float | timedelta | None) -> float | None:
    """Seconds in a window given as `15m`, a number of seconds or a timedelta."""
    if window is None:
        return None
    seconds = math.nan
    if isinstance(window, timedelta):
        seconds = window.total_seconds()
    elif isinstance(window, Real):
        seconds = float(window)
    elif found := re.fullmatch(r"([0-9]+(?:\.[0-9]+)?) ?([smhd])", str(window).strip()):
        seconds = float(found[1]) * _SECONDS[found[2]]
    if not 0 < seconds < math.inf:
        raise SettingsError(
            f"window must be a positive time such as 90s, 15m, 24h or 7d, not {window!r}"
        )
    return seconds


def parse_list(name: str, given: str | Iterable[str], choices: tuple[str, ...]) -> tuple[str, ...]:
    """The choices that `a,b` or a list of such strings names, in order. `none` names none."""
    if given == ():
        return ()
    parts = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    named = [word for part in parts for word in str(part).replace(",", " ").split()]
    for word in named:
        if word not in choices and named != ["none"]:
            raise SettingsError(
                f"{name} takes any of {', '.join(choices)}, or none alone, not {word!r}"
            )
    return tuple(choice for choice in choices if choice in named)


def is_count(value: Any, least: int = 1) -> bool:
    """Whether it is a whole number from `least` up, be it Python's or NumPy's."""
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least


def _check_count(name: str, value: int | None, most: int, least: int = 1) -> None:
    if value is not None and not (is_count(value, least) and value <= most):
        raise SettingsError(
            f"{name} must be a whole number from {least} to {most:,}, not {value!r}"
        )


def _check_choice(name: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise SettingsError(f"{name} must be {' or '.join(choices)}, not {value!r}")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Everything that decides which alerts an input gives. `window` is in seconds."""

    threshold: float = 0.8
    shingle: str = "word:5"
    num_hashes: int | None = None
    bands: int | None = None
    rows: int | None = None
    sketch: str = "one-pass"
    verify: str = "sketch"
    window: float | None = None
    max_docs: int = 5_000_000
    max_matches: int = 10
    mirrors: bool = False
    watch: tuple[str, ...] = ()
    bucket_limit: int = 64
    drop_resends: bool = False
    passages: bool = False
    passage_words: int | None = None
    fold: tuple[str, ...] = ()
    ignore: tuple[str, ...] = ()
    keep_symbols: bool = False
    min_words: int = 0
    monitor: bool = False

    def __post_init__(self) -> None:
        for name, value in list(vars(self).items()):
            # NumPy's numbers become Python's.
            if isinstance(value, Real) and not isinstance(value, bool):
                plain = int(value) if isinstance(value, Integral) else float(value)
                object.__setattr__(self, name, plain)
        if not isinstance(self.threshold, int | float) or not 0 < self.threshold <= 1:
            raise SettingsError(f"threshold must be above 0 and at most 1, not {self.threshold!r}")
        parse_shingle(self.shingle)
        parse_window(self.window)
        object.__setattr__(self, "watch", tuple(self.watch))
        object.__setattr__(self, "fold", parse_list("fold", self.fold, FOLDS))
        object.__setattr__(self, "ignore", parse_list("ignore", self.ignore, IGNORABLE))
        _check_count("min_words", self.min_words, MAX_MIN_WORDS, 0)
        _check_choice("sketch", self.sketch, SKETCHES)
        _check_choice("verify", self.verify, tuple(RECALL))
        _check_count("num_hashes", self.num_hashes, MAX_NUM_HASHES)
        _check_count("bands", self.bands, MAX_NUM_HASHES)
        _check_count("rows", self.rows, MAX_NUM_HASHES)
        _check_count("max_docs", self.max_docs, MAX_DOCS)
        _check_count("max_matches", self.max_matches, MAX_MATCHES)
        _check_count("bucket_limit", self.bucket_limit, MAX_DOCS)
        _check_count("passage_words", self.passage_words, MAX_PASSAGE_WORDS, LEAST_PASSAGE_WORDS)
        if self.passage_words:
            object.__setattr__(self, "passages", True)
        if self.monitor:
            if not self.watch:
                raise SettingsError("monitor needs watch, to name the site whose copies it follows")
            object.__setattr__(self, "mirrors", True)
        bands, rows = self.banding
        if bands * rows > self.signature_length:
            raise SettingsError(
                f"{bands} bands of {rows} rows need {bands * rows} hashes, but the signature has "
                f"{self.signature_length}: raise num_hashes, or lower bands or rows"
            )

    @property
    def given(self) -> dict[str, Any]:
        """The fields that are not at their defaults, from which `Settings` makes an equal."""
        values = ((each, getattr(self, each.name)) for each in fields(self))
        return {
            each.name: bool(value) if each.default is False else value
            for each, value in values
            if value != each.default
        }

    @property
    def forms(self) -> dict[str, str]:
        """The text forms that are on, by option name. A switch has an empty value."""
        values = {
            "fold": ",".join(self.fold) or None,
            "ignore": ",".join(self.ignore) or None,
            "keep-symbols": "" if self.keep_symbols else None,
            "min-words": str(self.min_words) if self.min_words else None,
        }
        return {name: value for name, value in values.items() if value is not None}

    @property
    def extras(self) -> dict[str, str]:
        """The same for all of OFF_WORDS."""
        return self.forms | ({"passages": ""} if self.passages else {})

    @cached_property
    def signature_length(self) -> int:
        """Never follows the threshold, so that stored signatures outlive a change of it."""
        asked = (self.bands or 1) * (self.rows or 1)
        return self.num_hashes or min(max(DEFAULT_NUM_HASHES, asked), MAX_NUM_HASHES)

    @cached_property
    def banding(self) -> tuple[int, int]:
        """Bands and rows, as given or derived."""
        return choose_banding(
            self.threshold, RECALL[self.verify], self.signature_length, self.bands, self.rows
        )


def as_option(name: str, values: Mapping[str, str]) -> str:
    """The words that set an option as in `values`, even against a preset or a configuration."""
    return f"--{name} {values[name]}".strip() if name in values else OFF_WORDS.get(name, "")


def warn_of_short_signature(settings: Settings) -> None:
    """Say so if the threshold is too low for the signature, unless the user chose the bands."""
    needed = hashes_for_two_rows(settings.threshold, RECALL[settings.verify])
    if needed > settings.signature_length and not (settings.bands or settings.rows):
        logging.getLogger("stream_dedup").warning(
            "A signature of %d hashes is too short for threshold %g: in a large index, lookups "
            "slow down and miss pairs. %s.",
            settings.signature_length,
            settings.threshold,
            f"Use --num-hashes {needed}" if needed <= MAX_NUM_HASHES else "Raise the threshold",
        )
