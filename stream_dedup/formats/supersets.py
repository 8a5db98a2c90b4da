"""Decoding with the characters that vendors added to East Asian encodings, as browsers do.

Python's codecs keep to the national standards. The Encoding Standard, and so most pages, also
have NEC's and IBM's rows of Japanese, and the euro sign of Windows in Chinese.
"""

import codecs
from contextlib import suppress

JIS_CODECS = ("euc_jp", "iso2022_jp_ext")


def decode(content: bytes, codec: str, strict: bool) -> str:
    """Text by the name of a Python codec. Unless `strict`, what is invalid becomes U+FFFD."""
    return content.decode(codec, _STRICT if strict else _REPLACE)


def _vendor_character(error: UnicodeError) -> tuple[str, int]:
    """The character that the codec lacks, and where it ends; or else raises the error."""
    assert isinstance(error, UnicodeDecodeError)
    pair = bytes(error.object[error.start : error.start + 2])
    with suppress(UnicodeDecodeError):
        if _is_pair(error.encoding, pair):
            if error.encoding in JIS_CODECS:
                return _shift_jis(pair).decode("cp932"), error.start + 2
            if error.encoding == "big5hkscs":
                return pair.decode("cp950"), error.start + 2
    if error.encoding == "gb18030" and pair[0] == 0x80:
        return "€", error.start + 1
    raise error


def _vendor_character_or_mark(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    try:
        return _vendor_character(error)
    except UnicodeDecodeError:
        # Passing only one byte of an unknown character would garble those that follow.
        pair = bytes(error.object[error.start : error.start + 2])
        is_whole = _is_pair(error.encoding, pair) and pair[1] >= 0x80
        return "\ufffd", max(error.end, error.start + 2) if is_whole else error.end


def _is_pair(codec: str, pair: bytes) -> bool:
    """Whether two bytes have the form of one character."""
    if len(pair) < 2:
        return False
    if codec == "euc_jp":
        return min(pair) >= 0xA1 and max(pair) <= 0xFE
    if codec == "iso2022_jp_ext":
        return min(pair) >= 0x21 and max(pair) <= 0x7E
    return codec in ("big5hkscs", "cp932", "cp949", "gb18030") and 0x81 <= pair[0] <= 0xFE


def _shift_jis(pair: bytes) -> bytes:
    """The bytes that Shift JIS has for the same row and cell of JIS X 0208."""
    row, cell = ((byte & 0x7F) - 0x21 for byte in pair)
    lead, trail = divmod(row * 94 + cell, 188)
    return bytes([lead + (0x81 if lead < 0x1F else 0xC1), trail + (0x40 if trail < 0x3F else 0x41)])


_STRICT, _REPLACE = "stream_dedup.vendor", "stream_dedup.vendor_or_replace"
codecs.register_error(_STRICT, _vendor_character)
codecs.register_error(_REPLACE, _vendor_character_or_mark)
