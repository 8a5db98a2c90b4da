"""Which encoding a file has: by its mark, by the option, or by its bytes."""

import codecs

# UTF-32's little-endian mark starts with UTF-16's, so it goes first.
_MARKS = (
    ("utf-8", codecs.BOM_UTF8),
    ("utf-32-le", codecs.BOM_UTF32_LE),
    ("utf-32-be", codecs.BOM_UTF32_BE),
    ("utf-16-le", codecs.BOM_UTF16_LE),
    ("utf-16-be", codecs.BOM_UTF16_BE),
)


def marked_encoding(head: bytes) -> tuple[str, bytes]:
    """The encoding that a byte-order mark names, and the mark; UTF-8 if there is none."""
    return next((found for found in _MARKS if head.startswith(found[1])), ("utf-8", b""))
