"""The slow, obvious reference for the text forms. The forms' tables are made from it."""

import html
import re
import unicodedata
from functools import cache
from html.entities import html5
from pathlib import Path

from tests import naive

LOOKALIKES_PATH = Path(__file__).with_name("sketch") / "lookalikes.txt"
# Folded text has no capitals, so one can stand for the soft hyphen.
SOFT_HYPHEN = "H"
LONGEST_TAG_START, LONGEST_HOST, JUDGED_BYTES = 96, 60, 64

INLINE = "a abbr b bdi bdo big cite code del dfn em font i ins kbd mark nobr s samp small span"
INLINE += " strike strong sub sup tt u var wbr"
_BLANK = r"[\t-\r ]"
_TAG_START = re.compile(
    rf"<(?:(?P<end>/?)(?P<name>[a-z][a-z0-9:_-]*)(?={_BLANK}|/?>)|\?[a-z]|![a-z])"
    rf"""[^<>"']*?(?:>|={_BLANK}*(?P<quote>["']))""",
    re.IGNORECASE | re.ASCII,
)
_TAG_REST = re.compile(rf"""(?:={_BLANK}*(?:"[^"]*"?|'[^']*'?)|[^>])*>?""")
_ENTITY = re.compile(r"&(#[0-9]{1,31}|#[xX][0-9a-fA-F]{1,30}|[a-zA-Z0-9]{1,32});")

_PLAIN_LETTERS = dict(zip("ıøłđħŧðĸ", "ioldhtdk", strict=True)) | {"æ": "ae", "œ": "oe"}
_ARABIC_FORMS = dict(zip("یىکأإآٱۀہ۰۱۲۳۴۵۶۷۸۹", "ييكااااهه٠١٢٣٤٥٦٧٨٩", strict=True))
_ACCENTS = re.compile(
    "[\u0300-\u036f\u1ab0-\u1ace\u1dc0-\u1dff\u0610-\u061a\u0640\u064b-\u065f\u0670\u06d6-\u06dc"
    "\u06df-\u06e8\u06ea-\u06ed\u08d3-\u08ff]"
)
# Control characters, and code points that Unicode keeps for future invisible ones.
_UNSEEN = re.compile("[\x80-\x84\x86-\x9f\u2065\ufff0-\ufff8\U000e0000-\U000e0fff]")
_ASCII_CONTROLS = re.compile("[\x01-\x08\x0e-\x1b\x7f]")
SUPERSCRIPTS = {ord(char): "^" + char for char in "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻ⁿ"}
_OPERATOR = r"[#$%&*+\-/<=>^|~]|!(?=[=(a-z0-9\x80-\U0010ffff])"
_IN_WORD = r"[a-z0-9\x80-\U0010ffff]"
_LETTER = r"[a-z\x80-\U0010ffff]"


def decode_entity(entity):
    if entity[1] != "#":
        return html5.get(entity[1:], entity)
    code = int(entity[3:-1], 16) if entity[2] in "xX" else int(entity[2:-1])
    if not 0 < code <= 0x10FFFF or 0xD800 <= code < 0xE000:
        return " "
    return html.unescape(entity) if 0x80 <= code < 0xA0 else chr(code)


def without_markup(text):
    out, at = "", 0
    while at < len(text):
        tag, entity = _TAG_START.match(text, at), _ENTITY.match(text, at)
        if text.startswith("<!--", at):
            at = re.compile(r"-->|\Z").search(text, at + 4).end()
        elif text.startswith("<![CDATA[", at):
            at += 9
        elif tag and len(tag[0].encode(errors="surrogatepass")) <= LONGEST_TAG_START:
            name, at = (tag["name"] or "").lower(), tag.end()
            out += "" if name in INLINE.split() else " "
            if tag["quote"]:
                at = _TAG_REST.match(text, text.rindex("=", 0, at)).end()
            if name in ("script", "style") and not tag["end"]:
                at = re.compile(rf"</{name}|\Z", re.IGNORECASE | re.ASCII).search(text, at).end()
                at = _TAG_REST.match(text, at).end()
        elif entity:
            out, at = out + decode_entity(entity[0]), entity.end()
        else:
            out, at = out + text[at], at + 1
    return out


def script(char):
    return unicodedata.name(char, "?").split()[0]


@cache
def looks():
    """Each look-alike, and the ASCII letter that it looks like."""
    lines = LOOKALIKES_PATH.read_text("utf-8").splitlines()
    rows = [line.split() for line in lines if not line.startswith("#")]
    return {chr(int(code, 16)): row[0] for row in rows for code in row[1:]}


@cache
def _stand_ins():
    """For a case-folded letter, a Latin one that no other letter of its script gets."""
    found, taken = {}, set()
    for char in sorted(looks(), key=lambda char: (not char.isupper(), char.casefold())):
        letter, claim = char.casefold(), (script(char), looks()[char])
        if letter not in found and (claim not in taken or script(char) == "LATIN"):
            found[letter] = looks()[char]
            taken.add(claim)
    return found


def own_reading(char):
    """What a letter becomes under `lookalikes`, unless its word passes for a Latin one."""
    letter = char.casefold()
    base, *marks = unicodedata.normalize("NFD", letter)
    if base not in _stand_ins():
        return letter
    latin = unicodedata.normalize("NFC", _stand_ins()[base] + "".join(marks))
    return latin if len(latin) == 1 else letter


def is_foreign(char):
    """Whether a word with this character cannot pass for a Latin one."""
    is_letter = unicodedata.category(char)[0] == "L"
    return is_letter and char not in looks() and script(char) != "LATIN"


def is_digit(char):
    return unicodedata.category(char) == "Nd"


def _without_accents(char):
    base = unicodedata.normalize("NFD", char)[0]
    if script(base) in ("LATIN", "GREEK"):
        return _PLAIN_LETTERS.get(base.casefold(), base)
    return "" if _ACCENTS.match(char) else _ARABIC_FORMS.get(char, char)


def _is_symbol(char):
    if "\U0001f000" <= char <= "\U0001faff":  # emoji, future ones too, but no skin tones
        return unicodedata.category(char) != "Sk"
    is_sign = unicodedata.category(char) in ("Sm", "Sc", "So") or char == "‰"
    return is_sign and char not in "\u2800\ufffc\ufffd"


@cache
def folded_parts(char, accents, lookalikes, symbols):
    """A normalised character as characters and their kinds. All of ASCII counts as letters."""
    if lookalikes and _UNSEEN.match(char):
        return []
    if char == "\u00ad":
        return [(SOFT_HYPHEN, "letter")]
    char = "-" if char in "\u2010\u2e17" else " " if char in "\x85\u2028\u2029" else char
    if symbols and char in "\u2212\u2013":
        char = " - "
    elif accents:
        char = _without_accents(char)
    if not (lookalikes and char in looks()):
        char = char.casefold()

    def kind(part):
        if part.isascii():
            return "letter"
        return "unspaced" if symbols and _is_symbol(part) else naive.kind(part)

    return [(part, kind(part)) for part in char]


def _folded(text, *table):
    spacing = {"invisible": "", "separator": "\0", "unspaced": "\0{}\0", "letter": "{}"}
    return "".join(
        spacing[kind].format(part)
        for char in unicodedata.normalize("NFKC", text)
        for part, kind in folded_parts(char, *table)
    )


def _link_start(read, char):
    """Where the link starts, if `char` shows that the text read so far ends in one."""
    near = read[-LONGEST_HOST:]
    if char == "." and re.search(rf"(?<!{_IN_WORD})www\Z", read):
        return len(read) - 3
    found = char == "/" and re.search(r"([a-z0-9]+:/|([a-z0-9-]+\.)+[a-z]{2,})\Z", near)
    return len(read) - len(found[0]) if found else None


def _sifted(text, urls, mentions, hyphens):
    """Without links and mentions, and with broken words joined."""
    text = re.sub(f"{SOFT_HYPHEN}+(?=[\r\n])", "-" * hyphens, text).replace(SOFT_HYPHEN, "")
    read, at = "", 0
    while at < len(text):
        char = text[at]
        broken = re.compile(rf"-{_BLANK}+(?={_LETTER})").match(text, at)
        if urls and (start := _link_start(read, char)) is not None:
            read, at = read[:start] + " ", re.compile(r'[^\0- "<>]*').match(text, at).end()
        elif mentions and char == "@" and not re.match(_IN_WORD, read[-1:]):
            read, at = read + " ", re.compile(rf"({_IN_WORD}|[_.@-])*").match(text, at).end()
        elif hyphens and broken and re.match(_LETTER, read[-1:]):
            at = broken.end()
        else:
            read, at = read + char, at + 1
    return read


def _judged(word, numbers, lookalikes):
    start, size = "", 0
    for char in word:
        start += char * (size < JUDGED_BYTES)
        size += 1 if char.isascii() else 3
    if numbers and any(map(is_digit, start)):
        return ""
    if not lookalikes:
        return word
    as_seen = size < JUDGED_BYTES and re.search("[a-z]", word) and not any(map(is_foreign, word))
    return "".join((as_seen and looks().get(char)) or own_reading(char) for char in word)


def tokens(text, fold=(), ignore=(), keep_symbols=False):
    if "markup" in ignore:
        text = without_markup(text)
    if keep_symbols:
        text = text.translate(SUPERSCRIPTS)
    text = _folded(text, "accents" in fold, "lookalikes" in fold, keep_symbols)
    if "lookalikes" in fold:
        text = _ASCII_CONTROLS.sub("", text)
    text = _sifted(text, "urls" in ignore, "mentions" in ignore, "hyphens" in fold)
    words = re.findall(f"{_IN_WORD}+|{_OPERATOR}" if keep_symbols else f"{_IN_WORD}+", text)
    judged = (_judged(word, "numbers" in ignore, "lookalikes" in fold) for word in words)
    return [word for word in judged if word]
