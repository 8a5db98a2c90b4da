"""What may be shown of a string that someone else wrote, and what may become a link."""

import re

LONGEST_TEXT = 300
LONGEST_LINK = 2_000
# Control characters, and the marks that reorder text to disguise an address.
_HIDDEN = re.compile(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_WEB_ADDRESS = re.compile(r"https?://[^\s/\\]", re.IGNORECASE | re.ASCII)


def spelled_out(value: str) -> str:
    """With escapes for the characters that would hide or reorder others."""
    return _HIDDEN.sub(lambda hidden: ascii(hidden[0])[1:-1], value)


def shortened(value: str) -> str:
    """Spelled out, and without its middle if it is long."""
    if len(value) > LONGEST_TEXT:
        value = f"{value[: LONGEST_TEXT - 50]}…{value[-49:]}"
    return spelled_out(value)


def is_link(url: str) -> bool:
    """Whether it is a web address that is what it seems."""
    return len(url) <= LONGEST_LINK and bool(_WEB_ADDRESS.match(url)) and not _HIDDEN.search(url)
