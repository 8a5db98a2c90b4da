"""What commands give a terminal: users' text in a form that it does not obey, and a status."""

import json
import os
import re
import sys

from stream_dedup.service.logs import printable as printable

# The exit status of a command that went on past bad records.
SOME_REJECTED = 3

_BEYOND_ASCII = re.compile("[^\0-~]+")


def printable_json(content: bytes) -> bytes:
    """The same JSON values, with those characters as escapes. JSON itself escapes only ASCII's."""
    if content.isascii() and b"\x7f" not in content:
        return content
    return _BEYOND_ASCII.sub(_escaped, content.decode()).encode()


def _escaped(found: re.Match[str]) -> str:
    if found[0].isprintable():
        return found[0]
    return "".join(c if c.isprintable() else json.dumps(c)[1:-1] for c in found[0])


def discard_stdout() -> None:
    """Stop Python from complaining, as it exits, of output that has nowhere to go."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
