"""The Unicode tables that folding uses.

They ship with the package, so tokens do not depend on the Python version. They come from the
Unicode Character Database 15.1 (Unicode License v3), through `tests/sketch/make_tables.py`.
"""

from pathlib import Path

import numpy as np

# What a folded character is to the tokeniser.
SEPARATOR, LETTER, UNSPACED, INVISIBLE = range(4)
PAGE_BITS = 7
TABLES_PATH = Path(__file__).with_name("unicode.npz")

CHARACTER = np.dtype(
    [
        # NFKC and case folding give either one character, this far away and of this kind...
        ("distance", "i4"),
        ("kind", "u1"),
        # ...or several, listed in `expansions` as code point * 4 + kind.
        ("folded_count", "u1"),
        ("folded_at", "u2"),
        # NFKD, also in `expansions`. No count means that the character stays.
        ("decomposed_at", "u2"),
        ("decomposed_count", "u1"),
        ("combining_class", "u1"),
        # Normalisation may reorder or compose it with what precedes it.
        ("attaches", "?"),
    ],
    align=True,
)
