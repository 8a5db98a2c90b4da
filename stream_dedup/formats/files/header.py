"""Which of a table's first rows names its columns, and what separates them."""

import re
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

from stream_dedup.formats.events import Fields
from stream_dedup.formats.files.columns import content_fields, plain_name
from stream_dedup.formats.files.quoting import Quoting, without_ending

_DELIMITERS = ",\t;|"
# The header is looked for this far into a file.
HEAD_ROWS = 100
HEAD_BYTES = 1 << 20

# A number, a date or a time: a value, and hardly a column's name.
_VALUE = re.compile(r"[-+]?[0-9][0-9.,:/TZ +-]*")
_QUOTED = re.compile(rb'"[^"]*"')


class TopRow(NamedTuple):
    """One of a file's first rows, with its offsets in the file and its cells, trimmed."""

    start: int
    end: int
    delimiter: str
    cells: list[str]

    @property
    def filled(self) -> int:
        """How many cells hold anything."""
        return sum(map(bool, self.cells))

    @property
    def holds_values(self) -> bool:
        """Whether a cell is a number or a date."""
        return any(map(_VALUE.fullmatch, self.cells))


class Header(NamedTuple):
    """The row that names the columns. `roles` is how many of content, id, URL and time it names."""

    row: TopRow
    roles: int
    # The rows around it that are not blank, as far as they have been seen.
    above: list[TopRow]
    below: list[TopRow]


class TableTop:
    """The first rows of a file, as each delimiter would split them."""

    def __init__(self, head: bytes, code_page: str | None = None, tabs_first: bool = False) -> None:
        self._head = head[:HEAD_BYTES]
        # A line break in a header cell is LF even where the rows end in CR.
        ending = re.search(rb"\r*+\n|\r", _QUOTED.sub(b"", self._head[: 1 << 16]))
        self.bare_cr = bool(ending and not ending[0].endswith(b"\n"))
        self._code_page = code_page or "utf-8"
        order = sorted(_DELIMITERS, key=lambda each: each != "\t") if tabs_first else _DELIMITERS
        self._rows = {
            delimiter: list(self._split(delimiter))
            for delimiter in order
            if delimiter == order[0] or delimiter.encode() in self._head
        }

    def header(self, fields: Fields) -> Header | None:
        """The row that names the content and most other fields, or None. Data rows are left out."""
        content = set(map(plain_name, content_fields(fields)))
        others = {plain_name(field) for field in (fields.id, fields.url, fields.time) if field}
        headers = []
        for rows in self._rows.values():
            for index, row in enumerate(rows):
                if (names := _names(row)) & content:
                    roles = 1 + len(names & others)
                    header = Header(row, roles, rows[:index], rows[index + 1 :])
                    if not self._is_data(header, content):
                        headers.append(header)
        return max(
            headers, key=lambda header: (header.roles, len(header.row.cells) > 1), default=None
        )

    def widest_row(self) -> TopRow | None:
        """Among the very first rows, the likeliest header if none names the fields."""
        rows = [row for rows in self._rows.values() for row in rows[:5]]
        if (grid := self.grid()) and grid[0].filled > 1:
            return grid[0]
        return max(rows, key=lambda row: row.filled, default=None)

    def grid(self) -> list[TopRow]:
        """The rows, if some delimiter gives all the same number of cells, and more than one."""
        grids = [
            rows
            for rows in self._rows.values()
            if len(rows) > 1 and all(len(row.cells) == len(rows[0].cells) > 1 for row in rows[:-1])
        ]
        return max(grids, key=lambda rows: len(rows[0].cells), default=[])

    def delimiters_for(self, width: int) -> list[str]:
        """The delimiters that give most rows `width` cells, the likeliest first."""
        if width == 1:
            return list(self._rows)[:1]
        fitting = {
            delimiter: [row for row in rows if len(row.cells) == width]
            for delimiter, rows in self._rows.items()
        }
        shares = {each: len(rows) / len(self._rows[each]) for each, rows in fitting.items() if rows}
        best = max(shares.values(), default=0)
        # Text seldom holds a tab. Else the real one is that which cuts off a short cell, the id.
        return sorted(
            (delimiter for delimiter, share in shares.items() if share == best),
            key=lambda each: (each != "\t", min(len(c) or 99 for c in fitting[each][0].cells)),
        )

    def _split(self, delimiter: str) -> Iterator[TopRow]:
        quoting = _quoting(delimiter, self.bare_cr)
        line = re.compile(rb"[^\r\n]*(?:\r\n?|\n)?" if self.bare_cr else rb"[^\n]*\n?")
        start = count = 0
        while start < len(self._head) and count < HEAD_ROWS:
            end, whole, _ = quoting.extent(self._head, start, len(self._head))
            if not whole:
                found = line.match(self._head, start)
                assert found
                end = found.end()
            text = self._head[start:end].decode(self._code_page, "replace")
            cells = quoting.cells(text) if whole else without_ending(text).split(delimiter)
            row = TopRow(start, end, delimiter, [cell.strip() for cell in cells])
            if row.filled:
                count += 1
                yield row
            start = end

    def _is_data(self, header: Header, content: set[str]) -> bool:
        """Whether the row only happens to hold a field's name, as `1,text,...` does."""
        row = header.row
        if len(row.cells) == 1:
            # Under a wider row it is a line of some cell, unless a blank line sets it off.
            above = [each for rows in self._rows.values() for each in rows if each.end <= row.start]
            return any(each.filled > 1 for each in above) and any(
                each.end == row.start for each in above
            )
        if header.roles > 1 and not row.holds_values:
            return any(_names(each) & content for each in _peers(header))
        column = next(n for n, cell in enumerate(row.cells) if plain_name(cell) in content)
        recurs = any(
            each.cells[column : column + 1] == [row.cells[column]] and each.cells != row.cells
            for each in header.above + header.below
        )
        if row.holds_values:
            return bool(_peers(header)) or (recurs and header.roles == 1)
        set_off = not header.above or header.above[-1].end < row.start
        rivals = [each for each in _peers(header) if not each.holds_values]
        return bool(rivals) and (recurs or not set_off)


def _peers(header: Header) -> list[TopRow]:
    """The rows above that are as full as the header, and so are no title."""
    row = header.row
    return [
        each
        for each in header.above
        if len(each.cells) == len(row.cells)
        and each.filled >= max(2, row.filled - 1)
        and not each.cells[0].endswith(":")
    ]


def _names(row: TopRow) -> set[str]:
    return {plain_name(cell) for cell in row.cells if len(cell) < 1_000}


@cache
def _quoting(delimiter: str, bare_cr: bool) -> Quoting:
    return Quoting("doubled", delimiter, bare_cr)
