"""A text's words or characters as the detector sees them, and where each stands in the text."""

import re
import unicodedata
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream_dedup.sketch.tokens import tokenize

Numbers = NDArray[np.int64]


class Units(NamedTuple):
    """Equal units have equal numbers, all above 0. `text[starts[n]:ends[n]]` gave unit `n`."""

    numbers: Numbers
    starts: Numbers
    ends: Numbers


def cut_units(text: str, by_char: bool, vocabulary: dict[str, int]) -> Units:
    """Texts that are to be compared share one vocabulary, which this adds to."""
    tokens = tokenize(text)
    letters = "".join(tokens)
    starts, ends = _locate(letters, text)
    lengths = np.fromiter(map(len, tokens), np.int64, len(tokens))
    lasts = lengths.cumsum() - 1
    firsts = lasts - lengths + 1
    if not by_char:
        numbers = [vocabulary.setdefault(token, len(vocabulary) + 1) for token in tokens]
        return Units(np.array(numbers, np.int64), starts[firsts], ends[lasts])
    unspaced = _each(letters, _is_unspaced)
    gaps = firsts[1:][unspaced[firsts[1:]] & unspaced[lasts[:-1]] == 0]
    # A space starts late and ends early, so no passage starts or ends with one.
    return Units(
        np.insert(_code_points(letters), gaps, ord(" ")),
        np.insert(starts, gaps, starts[gaps]),
        np.insert(ends, gaps, ends[gaps - 1]),
    )


def _locate(letters: str, text: str) -> tuple[Numbers, Numbers]:
    """The span of the text behind each folded letter.

    Folding splits and joins characters, but a letter's canonical parts are the same either way.
    So both sides are measured in those parts, and lined up by their running totals.
    """
    parts = _each(text, _folded_parts)
    ends = np.arange(1, len(text) + 1)
    if marks := "".join(filter(_is_mark, set(text))):
        # A character is folded, and highlighted, together with its marks.
        for cluster in re.finditer(f"(?s).[{marks}]+", text):
            start, end = cluster.span()
            parts[start:end] = 0
            parts[start], ends[start] = _folded_parts(cluster[0]), end
    totals = parts.cumsum()
    widths = _each(letters, _canonical_parts)
    reached = widths.cumsum()
    first = np.searchsorted(totals, reached - widths, "right").clip(max=len(text) - 1)
    last = np.searchsorted(totals, reached, "left").clip(max=len(text) - 1)
    return first.astype(np.int64), ends[last].astype(np.int64)


def _code_points(text: str) -> Numbers:
    return np.frombuffer(text.encode("utf-32-le", "surrogatepass"), "<u4").astype(np.int64)


def _each(text: str, measure: Callable[[str], int]) -> Numbers:
    """Measure every character, asking once for each distinct one."""
    distinct = list(set(text))
    table = np.zeros(max(map(ord, distinct), default=0) + 1, np.int64)
    table[list(map(ord, distinct))] = list(map(measure, distinct))
    return table[_code_points(text)]


def _is_mark(character: str) -> bool:
    return unicodedata.combining(unicodedata.normalize("NFKD", character)[0]) > 0


def _canonical_parts(text: str) -> int:
    return len(unicodedata.normalize("NFD", text))


@lru_cache(1 << 16)
def _folded_parts(text: str) -> int:
    return _canonical_parts("".join(tokenize(text)))


@lru_cache(1 << 16)
def _is_unspaced(letter: str) -> bool:
    return len(tokenize(f"0{letter}")) > 1
