"""The ways in which CSV writers quote a cell, as patterns that find a row's end and its cells.

Python's csv module cannot say where a row ends in the file's bytes, or how far a broken row
reached. Both are needed to keep each row's bytes, and to recover from a stray quote in linear time.
"""

import re
from collections.abc import Callable
from typing import Literal, NamedTuple

# doubled: RFC 4180, "say ""go""". backslash: Spark and MySQL, "say \"go\"".
# unescaped: a script that put quotes around the text and did no more, "say "go" now".
Style = Literal["doubled", "backslash", "unescaped"]

_MOST_COLUMNS = 1 << 17


class Extent(NamedTuple):
    """How far a row reaches. Unless it is `whole`, `end` is where reading it failed or ran out."""

    end: int
    whole: bool
    # Whether the bytes ran out inside a cell.
    open: bool


class Quoting:
    """One style of quoting, for one delimiter and one kind of line ending."""

    def __init__(
        self, style: Style, delimiter: str, bare_cr: bool, most_cells: int = _MOST_COLUMNS
    ) -> None:
        self.style = style
        self._delimiter = delimiter
        between = re.escape(delimiter)
        breaks = r"\r\n" if bare_cr else r"\n"
        line_end = r"(?:\r\n?|\n|\x1a?\Z)" if bare_cr else r"\r*+(?:\n|\x1a?\Z)"
        unquoted = rf"[^{between}{breaks}]*+"
        if style == "doubled":
            quoted = r'[^"]*+(?:""[^"]*+)*+'
        elif style == "backslash":
            quoted = r'[^"\\]*+(?:(?:\\.|"")[^"\\]*+)*+'
            unquoted = rf"(?:[^{between}{breaks}\\]++|\\.?)*+"
        else:
            quoted = rf'[^"]*+(?:"(?! *+(?:{between}|{line_end}))[^"]*+)*+'
        # The last cell is matched once, whether it closes or not: it may be very long.
        cell = rf'(?: *+"{quoted}(?:" *+|(?P<open>\\?))|{unquoted})'
        row = rf"{cell}(?:{between}{cell.replace('open', 'also_open')}){{0,{most_cells}}}+"
        self._row = re.compile(rf"{row}(?P<end>{line_end})?".encode(), re.DOTALL)
        self._cells = re.compile(rf'(?: *+"({quoted})" *+|({unquoted})){between}', re.DOTALL)
        escape = re.compile(rf'\\(["\\{between}\r\n])|"(")')
        self._unescape: Callable[[str], str] = {
            "doubled": lambda cell: cell.replace('""', '"'),
            "backslash": lambda cell: escape.sub(r"\1\2", cell),
            "unescaped": str,
        }[style]

    def extent(self, content: bytes | bytearray, start: int, stop: int) -> Extent:
        """The reach of the row that starts at `start`, looking no further than `stop`."""
        found = self._row.match(content, start, stop)
        assert found
        is_open = found["open"] is not None or found["also_open"] is not None
        # A line break that did not end the row was escaped.
        is_open |= found["end"] == b"" and content.endswith(b"\n", start, stop)
        return Extent(found.end(), found["end"] is not None and not is_open, is_open)

    def cells(self, row: str) -> list[str]:
        """The cells of a whole row."""
        text = without_ending(row)
        if self.style == "backslash" and (len(text) - len(text.rstrip("\\"))) % 2:
            text = row[: len(text) + 1]  # the last cell ends in an escaped line break
        found = self._cells.findall(text + self._delimiter)
        if self.style == "backslash":
            return [self._unescape(quoted or unquoted) for quoted, unquoted in found]
        return [self._unescape(quoted) if quoted else unquoted for quoted, unquoted in found]

    def cells_if_simple(self, line: str) -> list[str]:
        """The cells of a line, given without its ending, if each quote is in a closed cell."""
        cells = []
        for quoted, unquoted in self._cells.findall(line + self._delimiter):
            if '"' in unquoted:
                return []
            cells.append(self._unescape(quoted) if '"' in quoted else quoted or unquoted)
        return cells


def without_ending(row: str) -> str:
    """A row's text without its line break, or the Ctrl-Z with which DOS programs end a file."""
    return row.rstrip("\r\n") if row.endswith(("\n", "\r")) else row.removesuffix("\x1a")
