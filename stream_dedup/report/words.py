"""A text's words, where they stand in it, and how they read once their disguise is off."""

import re
import unicodedata
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from stream_dedup.sketch import unicode

# In a script without spaces, each character is a word.
_KIND_LETTERS = {
    unicode.SEPARATOR: " ",
    unicode.LETTER: "w",
    unicode.UNSPACED: "u",
    unicode.INVISIBLE: "i",
}
_WORD = re.compile("w[wi]*|u")


class Words(NamedTuple):
    """`readings[n]` is the same for all spellings of the word at `spans[n]` in `text`."""

    text: str
    spans: list[tuple[int, int]]
    readings: list[str]

    def written(self, start: int, end: int) -> str:
        """The words from `start` up to `end`, with the punctuation that follows each."""
        if start == end:
            return ""
        stop = self.spans[end][0] if end < len(self.spans) else len(self.text)
        return self.text[self.spans[start][0] : stop]

    def spelling(self, number: int) -> str:
        """A word with its own letters, but without their case and compatibility forms."""
        word = self.text[slice(*self.spans[number])]
        return unicodedata.normalize("NFKC", word.replace("\xad", "")).casefold()


def split_words(text: str) -> Words:
    """Case, compatibility forms, invisible characters and look-alike letters make no difference."""
    text = unicodedata.normalize("NFC", text)
    spans = [word.span() for word in _WORD.finditer(text.translate(_KINDS))]
    return Words(text, spans, [text[start:end].translate(_READINGS) for start, end in spans])


class _Translation(dict[int, str]):
    """A table for `str.translate` that is filled as characters come."""

    def __init__(self, translate: Callable[[str], str]) -> None:
        self._translate = translate

    def __missing__(self, code: int) -> str:
        self[code] = self._translate(chr(code))
        return self[code]


@cache
def _table(with_lookalikes: bool) -> tuple[Any, Any]:
    with np.load(unicode.FORM_TABLES_PATH if with_lookalikes else unicode.TABLES_PATH) as tables:
        # The forms have pages for each choice of accents, look-alikes and symbols.
        pages = tables["pages"][0, 1, 0] if with_lookalikes else tables["pages"]
        return pages, tables["characters"]


def _entry(char: str, with_lookalikes: bool) -> Any:
    pages, characters = _table(with_lookalikes)
    page, place = divmod(ord(char), 1 << unicode.PAGE_BITS)
    return characters[pages[page] + place]


def _kind(char: str) -> str:
    return _KIND_LETTERS[int(_entry(char, with_lookalikes=False)["kind"])]


def _reading(char: str) -> str:
    if _kind(char) == "i":
        return ""
    parts = unicodedata.normalize("NFKD", char)
    looks = (int(_entry(part, with_lookalikes=True)["look"]) for part in parts)
    return "".join(
        chr(look) if look > unicode.DIGIT else part.casefold()
        for part, look in zip(parts, looks, strict=True)
    )


_KINDS, _READINGS = _Translation(_kind), _Translation(_reading)
