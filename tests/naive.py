"""Slow, obvious references that the kernels are checked against."""

import unicodedata
from collections import Counter, defaultdict

UNSPACED_RANGES = [
    (0x0E00, 0x0EFF),  # Thai, Lao
    (0x1000, 0x109F),  # Myanmar
    (0x1780, 0x17FF),  # Khmer
    (0x3005, 0x30FF),  # ideographic marks and numerals, kana
    (0x31F0, 0x31FF),  # kana
    (0x3400, 0x9FFF),  # Han
    (0xA9E0, 0xA9FF),  # Myanmar
    (0xAA60, 0xAA7F),  # Myanmar
    (0xF900, 0xFAFF),  # Han
    (0x1AFF0, 0x1B16F),  # kana
    (0x20000, 0x3FFFF),  # Han
]
# Invisible, though not in the category of format characters: fillers and variation selectors.
INVISIBLE_RANGES = [
    (0x034F, 0x034F),
    (0x115F, 0x1160),
    (0x17B4, 0x17B5),
    (0x180B, 0x180F),
    (0xFE00, 0xFE0F),
    (0xE0100, 0xE01EF),
]


def _within(char, ranges):
    return any(low <= ord(char) <= high for low, high in ranges)


def kind(char):
    category = unicodedata.category(char)
    if category == "Cf" or _within(char, INVISIBLE_RANGES):
        return "invisible"
    if category[0] not in "LNM":
        return "separator"
    return "unspaced" if _within(char, UNSPACED_RANGES) else "letter"


class _Spacing(dict):
    def __missing__(self, code):
        char = chr(code)
        spaced = {"invisible": "", "separator": " ", "unspaced": f" {char} ", "letter": char}
        self[code] = spaced[kind(char)]
        return self[code]


_SPACING = _Spacing()


def fold(text):
    return unicodedata.normalize("NFKC", text).casefold()


def tokens(text):
    return fold(text).translate(_SPACING).split()


def units(text, shingle="word:5"):
    words = tokens(text)
    if shingle.startswith("word"):
        return words
    joined = ""
    for word in words:
        if joined and not (kind(joined[-1]) == kind(word[0]) == "unspaced"):
            joined += " "
        joined += word
    return list(joined)


def shingles(text, shingle="word:5"):
    size, parts = int(shingle.split(":")[1]), units(text, shingle)
    if not parts:
        return set()
    return {tuple(parts[at : at + size]) for at in range(max(len(parts) - size + 1, 1))}


def jaccard(left, right):
    return len(left & right) / len(left | right) if left and right else 0.0


def earlier_similarities(texts, shingle="word:5"):
    """For each text, its exact similarity to every earlier one that shares a shingle."""
    holders, sizes = defaultdict(list), []
    for position, text in enumerate(texts):
        members = shingles(text, shingle)
        shared = Counter()
        for member in members:
            shared.update(holders[member])
            holders[member].append(position)
        sizes.append(len(members))
        yield {other: n / (len(members) + sizes[other] - n) for other, n in shared.items()}
