"""A text's words or characters as the detector sees them, and where each stands in the text."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from stream_dedup.settings import Settings, parse_shingle
from stream_dedup.sketch.minhash import sketch_with, unit_count
from stream_dedup.sketch.tokens import tokenize

Numbers = NDArray[np.int64]
_LEAD_IN = "a b "


class Units:
    """A text's words, or its characters. Equal units have equal `numbers`, all above 0.

    Texts that are to be compared share one vocabulary, which this adds to.
    """

    def __init__(self, text: str, settings: Settings, vocabulary: dict[str, int]) -> None:
        self.text, self._settings = text, settings
        self._by_char = parse_shingle(settings.shingle)[0] == "char"
        tokens = tokenize(text, settings)
        self.words, self._letters = len(tokens), "".join(tokens)
        lengths = np.fromiter(map(len, tokens), np.int64, len(tokens))
        self._lasts = lengths.cumsum() - 1
        self._firsts = self._lasts - lengths + 1
        if self._by_char:
            self.numbers = np.insert(_code_points(self._letters), self._gaps(), ord(" "))
        else:
            numbers = [vocabulary.setdefault(token, len(vocabulary) + 1) for token in tokens]
            self.numbers = np.array(numbers, np.int64)

    def spans(self) -> tuple[Numbers, Numbers]:
        """Starts and ends: `text[starts[n]:ends[n]]` gave unit `n`."""
        if self._settings.forms:
            is_letter = np.insert(np.ones(len(self._letters), bool), self._gaps(), False)
            starts, ends = _trace(self.text, self._settings, np.flatnonzero(is_letter))
        else:
            starts, ends = _locate(self._letters, self.text)
        if not self._by_char:
            return starts[self._firsts], ends[self._lasts]
        # A space starts late and ends early, so no passage starts or ends with one.
        gaps = self._gaps()
        return np.insert(starts, gaps, starts[gaps]), np.insert(ends, gaps, ends[gaps - 1])

    def _gaps(self) -> Numbers:
        """The letters that a space stands before."""
        unspaced = _each(self._letters, lambda letter: _is_unspaced(letter, self._settings))
        firsts: Numbers = self._firsts[1:]
        return firsts[np.flatnonzero(unspaced[firsts] & unspaced[self._lasts[:-1]] == 0)]


def _trace(text: str, settings: Settings, places: Numbers) -> tuple[Numbers, Numbers]:
    """The span of the text behind the folded characters at these places, under the text forms.

    The text is sketched bit by bit. A character comes from the bit after which it is there to stay.
    """
    whole = r"&#?\w+;|<[^<>\s]*>|" * ("markup" in settings.ignore)
    whole += "[A-Za-z]+|" * (parse_shingle(settings.shingle)[0] == "word")
    marks = "".join(filter(_is_mark, set(text)))
    bits = re.findall(f"(?s)(?:{whole}.)" + f"[{marks}]*" * bool(marks), text)
    # Only a sketch that has outgrown its list of distinct shingles counts every character.
    tiny = replace(settings, shingle="char:1", num_hashes=1, bands=None, rows=None)
    sketch, counts = sketch_with(tiny, _LEAD_IN), []
    for bit in bits:
        sketch.update(bit)
        counts.append(unit_count(sketch) - len(_LEAD_IN))
    lasting = np.minimum.accumulate(np.array(counts[::-1], np.int64))[::-1]
    found = np.searchsorted(lasting, places, "right").clip(max=len(bits) - 1)
    bounds = np.cumsum([0, *map(len, bits)])
    return bounds[found], bounds[found + 1]


def _locate(letters: str, text: str) -> tuple[Numbers, Numbers]:
    """The span of the text behind each folded letter, where no text form is on.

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
def _is_unspaced(letter: str, settings: Settings) -> bool:
    return not letter.isascii() and len(tokenize(f"x{letter}", settings)) > 1
