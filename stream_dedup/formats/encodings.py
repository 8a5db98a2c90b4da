"""Which encoding a file has: by its mark, by the option, or by its bytes."""

import codecs
import re
from collections.abc import Callable, Iterator
from contextlib import suppress

from stream_dedup.errors import RecordError, SettingsError
from stream_dedup.formats import supersets

# UTF-32's little-endian mark starts with UTF-16's, so it goes first.
_MARKS = (
    ("utf-8", codecs.BOM_UTF8),
    ("utf-32-le", codecs.BOM_UTF32_LE),
    ("utf-32-be", codecs.BOM_UTF32_BE),
    ("utf-16-le", codecs.BOM_UTF16_LE),
    ("utf-16-be", codecs.BOM_UTF16_BE),
)
_UNMARKED = (
    ("utf-16-le", re.compile(rb"(?:[\t-~]\0){4}")),
    ("utf-16-be", re.compile(rb"(?:\0[\t-~]){4}")),
)
# Files that seem to be in one of these were saved in its superset.
_SUPERSETS = {
    "iso8859-1": "cp1252",
    "iso8859-9": "cp1254",
    "shift_jis": "cp932",
    "euc_kr": "cp949",
    "big5": "cp950",
}
_SAMPLE_BYTES = 1 << 16
_LEARNT_BYTES = 1 << 20
_NOT_ASCII = re.compile(rb"[\x80-\xff]")
# With fewer accented letters than this, statistics cannot tell Latin code pages apart.
_FEW_LETTERS = 64
_NOT_WESTERN = re.compile("[^\0-\x7f]{4}|[A-Za-z][ƒˆ˜‰‹›‚„†‡¡-¬¯-³µ¶¸-¿][A-Za-zÀ-ÿ]|[a-z][ŠŽŒŸÀ-Þ]")
_KOREAN = re.compile(rb"(?:[\0-\x7f]|[\xa1-\xa3\xb0-\xc8][\xa1-\xfe])*")
_CHINESE = re.compile(rb"(?:[\0-\x7f]|[\xa1-\xa3\xa8\xb0-\xd7][\xa1-\xfe])*")


def marked_encoding(head: bytes) -> tuple[str, bytes]:
    """The encoding that a byte-order mark names, and the mark; UTF-8 if there is none."""
    return next((found for found in _MARKS if head.startswith(found[1])), ("utf-8", b""))


def check_encoding(name: str) -> str:
    """Python's usual name for the value of --encoding. Raises SettingsError."""
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise SettingsError(
            f"unknown encoding {name!r}: try utf-8, cp1252, utf-16-le or another of Python's names"
        ) from None
    name = codecs.lookup(name).name
    return {"utf-8-sig": "utf-8", "utf-16": "utf-16-le", "utf-32": "utf-32-le"}.get(name, name)


def count_utf8(content: bytes) -> tuple[int, int]:
    """How many of its sequences beyond ASCII are valid UTF-8, and how many are not."""
    text = content.decode(errors="replace")
    invalid = text.count("\ufffd") - content.count("\ufffd".encode())
    return len(text) - len(text.encode("ascii", "ignore")) - invalid, invalid


class FileEncoding:
    """Finds one file's encoding, and decodes its records.

    UTF-16 and its like, which `stream` names, are recoded to UTF-8 before lines are looked for.
    A `code_page` is decoded a record at a time, which leaves each record's bytes as they were.
    """

    def __init__(self, head: bytes, named: str | None, on_guess: Callable[[str], None]) -> None:
        """`head` is the file's start and `named` is --encoding. `on_guess` is told a guess."""
        self.stream, self.mark = marked_encoding(head)
        self.code_page: str | None = None
        self._guessed = False
        self._on_guess = on_guess
        if not self.mark and named:
            if named.startswith(("utf", "iso2022", "hz")) or "\n{".encode(named) != b"\n{":
                self.stream = named
            else:
                self.code_page = named
        elif not self.mark:
            self.stream = next((name for name, form in _UNMARKED if form.match(head)), "utf-8")
        self.is_known = bool(self.mark or named or self.stream != "utf-8")
        self._is_decided = self.is_known

    def recode(self, blocks: Iterator[bytes]) -> Iterator[bytes]:
        """The file without its mark, in UTF-8 or a code page."""
        decoder = codecs.getincrementaldecoder(self.stream)(_KEEP_INVALID)
        skip = len(self.mark)
        for block in blocks:
            block, skip = block[skip:], 0
            if self.stream != "utf-8":
                block = decoder.decode(block).encode(errors="surrogatepass")
            if block:
                yield block
        if rest := decoder.decode(b"", final=True):
            yield rest.encode(errors="surrogatepass")

    def learn(self, records: list[bytes]) -> None:
        """Decide between UTF-8 and a code page, at the first records that are not ASCII."""
        if self._is_decided or all(map(bytes.isascii, records)):
            return
        valid, invalid = count_utf8(b"".join(each for each in records if not each.isascii()))
        # A code page seldom forms valid UTF-8 by chance, so this is UTF-8, damaged at worst.
        self._is_decided = valid >= invalid
        if not self._is_decided and (guess := _guess_code_page(records)):
            self.code_page, self._guessed, self._is_decided = guess, True, True
            self._on_guess(guess)

    def learn_lines(self, content: bytes | bytearray, stop: int) -> None:
        """`learn` from the lines of `content` that end before `stop`."""
        if (
            self._is_decided
            or content.isascii()
            or not (first := _NOT_ASCII.search(content, 0, stop))
        ):
            return
        start = max(0, first.start() - 100)
        self.learn(bytes(content[start : min(stop, start + _LEARNT_BYTES)]).splitlines(True))

    def decode(self, record: bytes) -> str:
        """A record's text. Raises RecordError."""
        if self._guessed:
            with suppress(UnicodeDecodeError):
                return record.decode()
        try:
            if self.code_page:
                return supersets.decode(record, self.code_page, strict=True)
            return record.decode()
        except UnicodeError:
            raise RecordError(
                f"not valid {(self.code_page or self.stream).upper()}: if the file has another "
                "encoding, name it with --encoding"
            ) from None


def _invalid_as_surrogate(error: UnicodeError) -> tuple[str, int]:
    # No valid UTF-8 holds a surrogate, so the one record with this in it is rejected.
    assert isinstance(error, UnicodeDecodeError)
    return "\udcff", error.end


_KEEP_INVALID = "stream_dedup.keep_invalid"
codecs.register_error(_KEEP_INVALID, _invalid_as_surrogate)


def _guess_code_page(records: list[bytes]) -> str | None:
    """The likeliest code page of the records that are not UTF-8; None if they are damaged."""
    from resiliparse.parse.encoding import detect_encoding

    not_utf8 = b"".join(
        record
        for record in records
        if record.decode(errors="ignore").encode() != record and b"\0" not in record
    )
    start = max(0, len(not_utf8) - len(not_utf8.lstrip(bytes(range(128)))) - 100)
    sample = not_utf8[start : start + _SAMPLE_BYTES]
    high = sample.translate(None, bytes(range(128)))
    if not high.strip(b"\xfe\xff"):  # damage, far more often than a lone ÿ or þ
        return None
    with suppress(UnicodeDecodeError):
        if len(high) < _FEW_LETTERS and not _NOT_WESTERN.search(sample.decode("cp1252")):
            return "cp1252"
    name = "cp1252"
    with suppress(LookupError):
        name = codecs.lookup(detect_encoding(sample, html5_compatible=False) or name).name
    name = "cp1252" if name.startswith(("utf", "ascii")) else _SUPERSETS.get(name, name)
    # A few Korean or Chinese words are too little for statistics, but make no other script's words.
    words = re.findall("[^\0-\x7f]{4,}", sample.decode(name, "replace"))
    mostly_in_words = len("".join(words)) > len(high) / 2
    if mostly_in_words and sum(map(_could_be_word, words)) <= len(words) / 2:
        if _KOREAN.fullmatch(sample) and re.search(rb"[\xa1-\xfe] [\xb0-\xc8]", sample):
            return "cp949"
        if _CHINESE.fullmatch(sample):
            return "gb18030"
    return name


def _could_be_word(word: str) -> bool:
    return word.isalpha() and (word[1:] == word[1:].lower() or word == word.upper())
