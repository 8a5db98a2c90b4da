"""Printing for `tune` and `compare`. Users' text is shown, never obeyed."""

import io
import os
import re
import sys
from collections.abc import Iterable

import click
import msgspec

from stream_dedup.report.escaping import spelled_out


def print_json(result: msgspec.Struct) -> None:
    """Print one indented object, in UTF-8 whatever the locale."""
    click.echo(msgspec.json.format(msgspec.json.encode(result)))


def print_lines(lines: Iterable[str]) -> None:
    """Print text for a person. Its colours are dropped unless it goes to a terminal."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    click.echo("\n".join(lines), color=in_colour())


def in_colour() -> bool:
    return sys.stdout.isatty() and not os.environ.get("NO_COLOR")


def inert(text: str) -> str:
    """The text with its control characters spelled out, but for tabs and line feeds."""
    return re.sub(r"[^\t\n]+", lambda found: spelled_out(found[0]), text)


def one_line(text: str) -> str:
    """The start of a text, as one inert line."""
    return inert(" ".join(text[:300].split()))


def heading(text: str) -> str:
    return click.style(text, bold=True)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
