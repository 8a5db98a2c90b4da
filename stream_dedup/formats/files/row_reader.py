"""Where one row of a table ends and what its cells are, whatever its quotes do.

A row is read as RFC 4180 says. Only if that fails, does not fill the columns, or would swallow
lines that are evidently rows, are the other ways of quoting tried.
"""

import re
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

from stream_dedup.errors import RecordError
from stream_dedup.formats.encodings import FileEncoding
from stream_dedup.formats.events import MAX_RECORD_BYTES
from stream_dedup.formats.files.layout import Layout
from stream_dedup.formats.files.quoting import Quoting, Style, without_ending

_STYLES: tuple[Style, ...] = ("doubled", "backslash", "unescaped")
_GUESSES = {
    "backslash": "a backslash is taken to escape the quote or delimiter that follows it",
    "unescaped": "the quotes inside a quoted cell are not doubled, and are taken as text",
    "stray": "a quote is taken as text, and not as opening a cell, so that the line is one row",
    "swallowed": "a quoted cell runs over lines that look like rows, and is read as one cell; "
    "if they are rows, remove the quote that opens it",
}
# Up to this size it costs little to read a row again, or in a second style of quoting.
SMALL_ROW_BYTES = 1 << 20
# How many lines of a doubtful cell are looked at.
_SAMPLE_LINES = 100
# Spreadsheets can end a row with empty cells that the header lacks.
_SPARE_CELLS = 1 << 14


class _Reading(NamedTuple):
    """Where a row ends in one style of quoting, and its cells; none if it cannot be read so."""

    end: int
    cells: list[str]


class UnfinishedRow(Exception):
    """The row goes on in bytes that have not come yet."""


class RowReader:
    """Reads rows in a buffer that its caller fills. `warn(topic, message)` is told each guess."""

    def __init__(
        self,
        buffer: bytearray,
        layout: Layout,
        encoding: FileEncoding,
        warn: Callable[[str, str], None],
    ) -> None:
        # The caller sets these two: where the buffer's whole lines end, and whether more may come.
        self.stop = 0
        self.file_goes_on = True
        self.line_break = re.compile(rb"\r\n?|\n" if layout.bare_cr else rb"\n")
        self._buffer = buffer
        self._layout = layout
        self._encoding = encoding
        self._warn = warn
        self._quotings = {
            style: Quoting(style, layout.delimiter, layout.bare_cr, layout.width + _SPARE_CELLS)
            for style in _STYLES
        }
        # A cell that is open before this offset runs into a failure that was already met.
        # Knowing that keeps the time linear when every line opens a quote.
        self._fails_until = dict.fromkeys(_STYLES, 0)

    @property
    def usual_quoting(self) -> Quoting:
        """The style of quoting that the file has shown so far."""
        return self._quotings[self._styles()[0]]

    def discard(self, size: int) -> None:
        """Remove the buffer's first `size` bytes."""
        del self._buffer[:size]
        self._fails_until = {style: max(0, end - size) for style, end in self._fails_until.items()}

    def row_at(self, start: int) -> tuple[bytes, list[str]]:
        """The bytes and the cells of the row that starts here; no cells if its quotes are broken.

        Raises UnfinishedRow.
        """
        layout = self._layout
        line_end = self._end_of_line(start)
        raw = self._bytes(start, line_end)
        line = without_ending(self._decode(raw))
        has_quotes, has_escapes = '"' in line, layout.escapes_with_backslash and "\\" in line
        if has_quotes:
            cells = [] if line.count('"') % 2 else self._quotings["doubled"].cells_if_simple(line)
        else:
            cells = line.split(layout.delimiter)
        if has_escapes or (len(cells) != layout.width and (has_quotes or "\\" in line)):
            end, cells = self._best_reading(start, line_end, line)
            raw = self._bytes(start, end)
        if len(cells) == layout.width:
            layout.last_row = cells
        return raw, cells

    def _styles(self) -> tuple[Style, Style]:
        """The way in which the file escapes quotes, and the other."""
        if self._layout.escapes_with_backslash:
            return "backslash", "doubled"
        return "doubled", "backslash"

    def _best_reading(self, start: int, line_end: int, line: str) -> _Reading:
        """The row that starts with `line`, in the first style of quoting that makes sense of it."""
        layout = self._layout
        usual, other = self._styles()
        first = self._read_in_style(usual, start, line_end, MAX_RECORD_BYTES)
        fits = layout.fits(first.cells)
        if fits and (first.end == line_end or not self._swallows_rows(start, first.end, line)):
            if usual == "backslash" and self._buffer.find(b"\\", start, first.end) >= 0:
                self._warn_of("backslash")
            return first

        if not fits and "\\" in line and (found := self._try_style(other, start, line_end)):
            return found
        if not first.cells and layout.delimiter != "\t":
            found = self._read_in_style("unescaped", start, line_end, 0)
            if layout.fits(found.cells):
                self._warn_of("unescaped")
                return found
        is_whole = layout.delimiter == "\t" or fits or not (first.cells or line.count('"') % 2)
        if is_whole and layout.fits(cells := line.split(layout.delimiter)):
            self._note_failure(usual, first.end)
            if first.end > line_end or layout.delimiter != "\t":
                self._warn_of("stray")
            return _Reading(line_end, cells)
        if not first.cells and (found := self._try_style("unescaped", start, line_end)):
            return found

        # Nothing fits. The bad row ends where a row seems to begin.
        next_row = self._next_row(start, first.end)
        if next_row is None:
            return first
        self._note_failure(usual, first.end)
        return _Reading(next_row, [])

    def _try_style(self, style: Style, start: int, line_end: int) -> _Reading | None:
        """The row in a style that is not the file's, if it fills the columns and swallows none."""
        reading = self._read_in_style(style, start, line_end, SMALL_ROW_BYTES)
        if not self._layout.fits(reading.cells) or self._next_row(start, reading.end):
            self._note_failure(style, reading.end)
            return None
        if style != "doubled":
            self._warn_of(style)
        return reading

    def _read_in_style(self, style: Style, start: int, line_end: int, most_bytes: int) -> _Reading:
        """The row as one style of quoting reads it. With `most_bytes` 0, it must fit on one line.

        Raises UnfinishedRow while a quote is open and the row has no more than `most_bytes`.
        """
        quoting = self._quotings[style]
        looks_ahead = most_bytes and line_end >= self._fails_until[style]
        end, whole, is_open = quoting.extent(
            self._buffer, start, self.stop if looks_ahead else line_end
        )
        if whole:
            return _Reading(end, quoting.cells(self._decode(self._bytes(start, end))))
        if not looks_ahead:
            return _Reading(line_end, [])
        if is_open and self.file_goes_on:
            if len(self._buffer) - start <= most_bytes:
                raise UnfinishedRow
            # Past the limit it is a cell that is too large, unless its lines are rows.
            if most_bytes == MAX_RECORD_BYTES and (
                self._layout.width == 1 or not self._are_rows(self._sample(start, end))
            ):
                raise UnfinishedRow
        end = end if is_open else self._end_of_line(end)
        self._note_failure(style, end)
        return _Reading(end, [])

    def _note_failure(self, style: Style, end: int) -> None:
        self._fails_until[style] = max(self._fails_until[style], end)

    def _swallows_rows(self, start: int, end: int, line: str) -> bool:
        """Whether a valid cell of several lines is surely rows between two stray quotes."""
        layout = self._layout
        if not layout.fits(line.split(layout.delimiter)):
            return False
        # Most cells are cleared by their second line.
        if not self._are_rows(self._sample(start, end, 2)):
            return False
        if not self._are_rows(lines := self._sample(start, end)):
            return False
        if layout.never_quotes:
            return True
        if layout.width == 1:
            return False
        row_after = self._sample(end, self.stop, 1) if len(lines) < _SAMPLE_LINES else []
        is_quoted_well = self._buffer.find(b'""', start, end) >= 0
        if len(run := lines + row_after) > 2 and layout.counts_up(run) and not is_quoted_well:
            return True
        if layout.delimiter == "\t" or layout.has_keys(lines[0]) or len(lines) > 2:
            self._warn_of("swallowed")
        return False

    def _are_rows(self, lines: list[str]) -> bool:
        """Whether nearly all the lines after the first look like rows."""
        has_keys = self._layout.has_keys(lines[0])
        rows = sum(self._layout.looks_like_row(line, has_keys) for line in lines[1:])
        return rows > 0 and rows >= 0.9 * (len(lines) - 1)

    def _next_row(self, start: int, end: int) -> int | None:
        """Where the first line after the one at `start` that looks like a row begins."""
        lines = islice(self._lines(start, end), _SAMPLE_LINES)
        has_keys = self._layout.has_keys(next(lines)[1])
        return next((at for at, line in lines if self._layout.looks_like_row(line, has_keys)), None)

    def _sample(self, start: int, end: int, count: int = _SAMPLE_LINES) -> list[str]:
        return [line for _, line in islice(self._lines(start, end), count)]

    def _lines(self, start: int, end: int) -> Iterator[tuple[int, str]]:
        """The offset and text of each line that is not empty."""
        while start < end:
            line_end = self._end_of_line(start)
            if line := without_ending(self._decode(self._bytes(start, line_end))):
                yield start, line
            start = line_end

    def _end_of_line(self, start: int) -> int:
        found = self.line_break.search(self._buffer, start, self.stop)
        return found.end() if found else self.stop

    def _bytes(self, start: int, end: int) -> bytes:
        return bytes(self._buffer[start:end])

    def _decode(self, raw: bytes) -> str:
        try:
            return self._encoding.decode(raw)
        except RecordError:
            # The row's end must still be found. It is then rejected whole.
            return raw.decode("ascii", "surrogateescape")

    def _warn_of(self, guess: str) -> None:
        self._warn(guess, _GUESSES[guess])
