"""Writes stream_dedup/sketch/unicode.npz. Run it with Python 3.13, which has Unicode 15.1.

Another Unicode version changes the tokens of some texts, and so the meaning of stored state.
"""

import sys
import unicodedata

import numpy as np

from stream_dedup.sketch import unicode
from tests import naive

KINDS = {
    "separator": unicode.SEPARATOR,
    "letter": unicode.LETTER,
    "unspaced": unicode.UNSPACED,
    "invisible": unicode.INVISIBLE,
}
CHARS = [chr(code) for code in range(sys.maxunicode + 1)]
HANGUL_SYLLABLES = range(0xAC00, 0xD7A4)
HANGUL_VOWELS_AND_TRAILS = {*range(0x1161, 0x1176), *range(0x11A8, 0x11C3)}


def compositions():
    for char in CHARS:
        parts = unicodedata.decomposition(char).split()
        if len(parts) == 2 and parts[0][0] != "<" and unicodedata.is_normalized("NFC", char):
            yield int(parts[0], 16) << 21 | int(parts[1], 16), ord(char)


def paged(entries, starts):
    """Where each page of entries starts. `starts` gathers the distinct pages."""
    return [
        starts.setdefault(page.tobytes(), len(starts) << unicode.PAGE_BITS)
        for page in entries.view(np.uint8).reshape(len(CHARS) >> unicode.PAGE_BITS, -1)
    ]


def build():
    pairs, composites = zip(*sorted(compositions()), strict=True)
    seconds = {pair & 0x1FFFFF for pair in pairs} | HANGUL_VOWELS_AND_TRAILS
    expansions = []

    def expansion(text):
        expansions.extend(ord(char) << 2 | KINDS[naive.kind(char)] for char in text)
        return len(expansions) - len(text), len(text)

    entries = np.zeros(len(CHARS), unicode.CHARACTER)
    for char, entry in zip(CHARS, entries, strict=True):
        folded, decomposed = naive.fold(char), unicodedata.normalize("NFKD", char)
        entry["distance"] = ord(folded[0]) - ord(char)
        entry["kind"] = KINDS[naive.kind(folded[0])]
        if len(folded) > 1:
            entry["folded_at"], entry["folded_count"] = expansion(folded)
        # Syllables compose by arithmetic, and need not come apart first.
        if decomposed != char and ord(char) not in HANGUL_SYLLABLES:
            entry["decomposed_at"], entry["decomposed_count"] = expansion(decomposed)
        entry["combining_class"] = unicodedata.combining(char)
        entry["attaches"] = unicodedata.combining(decomposed[0]) or ord(decomposed[0]) in seconds

    starts = {}
    pages = paged(entries, starts)
    return {
        "pages": np.array(pages, "<i4"),
        "characters": np.frombuffer(b"".join(starts), unicode.CHARACTER),
        "expansions": np.array(expansions, "<i4"),
        "pairs": np.array(pairs, "<i8"),
        "composites": np.array(composites, "<i4"),
    }


if __name__ == "__main__":
    assert unicodedata.unidata_version == "15.1.0", unicodedata.unidata_version
    np.savez_compressed(unicode.TABLES_PATH, **build())
