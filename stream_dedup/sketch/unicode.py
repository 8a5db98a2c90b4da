"""The Unicode tables that folding uses.

They ship with the package, so tokens do not depend on the Python version. They come from the
Unicode Character Database 15.1 (Unicode License v3), through `tests/sketch/make_tables.py`.

The text forms have tables of their own, which keep ASCII's punctuation for the later passes. They
add Unicode's confusables data 13.0 (UTS #39, same licence) and the entities of HTML, through
`tests/sketch/make_form_tables.py`.
"""

from pathlib import Path

import numpy as np

# What a folded character is to the tokeniser.
SEPARATOR, LETTER, UNSPACED, INVISIBLE = range(4)
PAGE_BITS = 7
TABLES_PATH = Path(__file__).with_name("unicode.npz")
FORM_TABLES_PATH = Path(__file__).with_name("forms.npz")
# A character's `look`, where it is no look-alike. FOREIGN is a letter that cannot pass for Latin.
NEUTRAL, FOREIGN, DIGIT = range(3)
# In the forms' tables. Folded text has no capitals, so this one is free.
SOFT_HYPHEN = ord("H")
ENTITY_FACTOR, ENTITY_MASK = 131, (1 << 55) - 1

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
        # Only the forms' tables fill these: the ASCII letter that it looks like, and the letter
        # that stands for it in its own script, if that is another.
        ("look", "u1"),
        ("own", "u2"),
    ],
    align=True,
)


def entity_key(name: bytes) -> int:
    """The number that the table of entities is sorted by."""
    key = 0
    for byte in name:
        key = (key * ENTITY_FACTOR + byte) & ENTITY_MASK
    return key
