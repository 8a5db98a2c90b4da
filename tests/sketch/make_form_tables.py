"""Writes stream_dedup/sketch/forms.npz. Run it with Python 3.13, which has Unicode 15.1.

Given the path of Unicode's confusables.txt, it first writes lookalikes.txt again. Any change to
the tables changes the meaning of state that was stored with a text form.
"""

import html
import sys
import unicodedata
from collections import defaultdict
from html.entities import html5
from itertools import product
from pathlib import Path

import numpy as np

from stream_dedup.sketch import unicode
from tests import naive, naive_forms
from tests.sketch.make_tables import CHARS, KINDS, paged

_HEADING = """\
# A letter, then the code points of the letters that look like it, in either case.
# From confusables.txt of Unicode Technical Standard #39, version 13.0.0, through
# make_form_tables.py. Copyright Unicode, Inc., under the Unicode License v3.
"""


def write_lookalikes(confusables):
    found = {}
    for line in confusables.read_text("utf-8-sig").splitlines():
        if len(fields := line.split("#")[0].split(";")) == 3:
            given, like = ("".join(chr(int(code, 16)) for code in f.split()) for f in fields[:2])
            char = unicodedata.normalize("NFKC", given)
            is_letter = len(char) == 1 and char.isalpha() and naive.kind(char) == "letter"
            is_wanted = is_letter and "\x80" <= char <= "\uffff" and given <= "\uffff"
            if is_wanted and len(like) == 1 and like.isascii() and like.isalpha():
                # The data counts a capital I as an l.
                found.setdefault(char, "i" if like == "l" and char.isupper() else like.lower())
    rows = defaultdict(list)
    for char in sorted(found):
        rows[found[char]].append(f"{ord(char):04X}")
    lines = (f"{letter} {' '.join(codes)}\n" for letter, codes in sorted(rows.items()))
    naive_forms.LOOKALIKES_PATH.write_text(_HEADING + "".join(lines), "utf-8")


def look_of(char, lookalikes):
    if naive_forms.is_digit(char):
        return unicode.DIGIT
    if lookalikes and char in naive_forms.looks():
        return ord(naive_forms.looks()[char])
    return unicode.FOREIGN if naive_forms.is_foreign(char) else unicode.NEUTRAL


def build():
    with np.load(unicode.TABLES_PATH) as plain:
        characters = plain["characters"].view(np.uint8).view(unicode.CHARACTER)
        characters["look"] = characters["own"] = 0
        pool = characters.view(np.uint8).reshape(-1, unicode.CHARACTER.itemsize)
        codes = (plain["pages"][:, None] + np.arange(1 << unicode.PAGE_BITS)).ravel()
        entries, expansions = pool[codes], plain["expansions"].tolist()
    places = {}

    def expansion(parts):
        codes = tuple(ord(char) << 2 | KINDS[kind] for char, kind in parts)
        if codes not in places:
            places[codes] = len(expansions)
            expansions.extend(codes)
        return places[codes], len(codes)

    def fill(entry, char, accents, lookalikes, symbols):
        given = char.translate(naive_forms.SUPERSCRIPTS) if symbols else char
        parts = [
            part
            for each in unicodedata.normalize("NFKC", given)
            for part in naive_forms.folded_parts(each, accents, lookalikes, symbols)
        ] or [(char, "invisible")]
        entry["distance"], entry["kind"] = ord(parts[0][0]) - ord(char), KINDS[parts[0][1]]
        entry["folded_at"], entry["folded_count"] = expansion(parts) if parts[1:] else (0, 0)
        if given != char:
            decomposed = [(each, "letter") for each in unicodedata.normalize("NFKD", given)]
            entry["decomposed_at"], entry["decomposed_count"] = expansion(decomposed)
        entry["look"] = look_of(char, lookalikes)
        if lookalikes and parts == [(char, "letter")] and naive_forms.own_reading(char) != char:
            entry["own"] = ord(naive_forms.own_reading(char))

    # No form touches private use, or the planes that have no characters.
    chars = [*CHARS[:0xD800], *CHARS[0xF900:0x32400], *CHARS[0xE0000:0xE1000]]
    starts, pages = {}, []
    for table in product((False, True), repeat=3):
        changed = entries.copy()
        structs = changed.view(unicode.CHARACTER).ravel()
        for char in chars:
            fill(structs[ord(char)], char, *table)
        naive_forms.folded_parts.cache_clear()
        pages.append(paged(changed, starts))

    named = {name[:-1].encode(): text for name, text in html5.items() if name.endswith(";")}
    entities = sorted(
        (unicode.entity_key(name), *map(ord, text.ljust(2, "\0"))) for name, text in named.items()
    )
    assert len({key for key, *_ in entities}) == len(named)
    return {
        "pages": np.array(pages, "<i4").reshape(2, 2, 2, -1),
        "characters": np.frombuffer(b"".join(starts), unicode.CHARACTER),
        "expansions": np.array(expansions, "<i4"),
        "entity_keys": np.array([key for key, *_ in entities], "<i8"),
        "entity_codes": np.array([codes for _, *codes in entities], "<i4").ravel(),
        "windows_codes": np.array([ord(html.unescape(f"&#{n};")) for n in range(128, 160)], "<i4"),
    }


if __name__ == "__main__":
    assert unicodedata.unidata_version == "15.1.0", unicodedata.unidata_version
    for path in sys.argv[1:]:
        write_lookalikes(Path(path))
    np.savez_compressed(unicode.FORM_TABLES_PATH, **build())
