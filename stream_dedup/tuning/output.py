"""Printing for `tune` and `compare`. Users' text is shown, never obeyed."""

import io
import os
import re
import sys
from collections.abc import Iterable

import click
import msgspec

_OBEYED = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def print_json(result: msgspec.Struct) -> None:
    """In UTF-8, whatever the locale."""
    click.echo(msgspec.json.format(msgspec.json.encode(result)))


def print_lines(lines: Iterable[str]) -> None:
    """In colour only on a terminal."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    click.echo("\n".join(lines), color=in_colour())


def in_colour() -> bool:
    return sys.stdout.isatty() and not os.environ.get("NO_COLOR")


def inert(text: str) -> str:
    """With control characters spelled out, but for tabs and line feeds."""
    return _OBEYED.sub(lambda found: ascii(found[0])[1:-1], text)


def one_line(text: str) -> str:
    return inert(" ".join(text[:300].split()))


def heading(text: str) -> str:
    return click.style(text, bold=True)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
