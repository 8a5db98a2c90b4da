"""Classes of bytes, for the passes that apply the text forms."""

import string

import numpy as np

from stream_dedup.sketch.compiled import inlined

(
    BLANK,
    LETTER,  # of ASCII
    IN_NAME,  # of an HTML element
    IN_LABEL,  # of a host name
    ALPHANUMERIC,
    IN_WORD,  # in folded text, where every byte past ASCII is part of a word
    IN_URL,
    IN_MENTION,
    OPERATOR,
    CONTROL,
) = (1 << bit for bit in range(10))


def _classes() -> np.ndarray:
    alphanumeric = string.ascii_letters + string.digits
    in_word = alphanumeric + "".join(map(chr, range(0x80, 0x100)))
    members = {
        BLANK: string.whitespace,
        LETTER: string.ascii_letters,
        IN_NAME: alphanumeric + ":_-",
        IN_LABEL: alphanumeric + "-",
        ALPHANUMERIC: alphanumeric,
        IN_WORD: in_word,
        IN_URL: set(map(chr, range(0x21, 0x100))) - set('"<>'),
        IN_MENTION: in_word + "_.@-",
        OPERATOR: "#$%&*+-/<=>^|~",
        CONTROL: map(chr, [*range(0x01, 0x09), *range(0x0E, 0x1C), 0x7F]),
    }
    classes = np.zeros(256, np.uint16)
    for bit, characters in members.items():
        classes[list(map(ord, characters))] |= bit
    return classes


_CLASSES = _classes()


@inlined
def is_a(byte: int, wanted: int) -> bool:
    """Whether the byte is in one of the `wanted` classes."""
    return bool(_CLASSES[np.uint8(byte)] & wanted)
