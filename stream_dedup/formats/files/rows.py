"""A table's bytes cut into rows, in linear time and bounded memory, whatever its quotes do.

A row is read as RFC 4180 says. Only if that fails, does not fill the columns, or would swallow
lines that are evidently rows, are the other ways of quoting tried.
"""

import re
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

from stream_dedup.errors import RecordError
from stream_dedup.formats.encodings import FileEncoding
from stream_dedup.formats.events import MAX_RECORD_BYTES, TOO_LARGE
from stream_dedup.formats.files import streams
from stream_dedup.formats.files.layout import Layout
from stream_dedup.formats.files.quoting import Quoting, Style, without_ending

_STYLES: tuple[Style, ...] = ("doubled", "backslash", "unescaped")
_UNCLOSED = "a quote is never closed, or stands undoubled inside a quoted cell"
_GUESSES = {
    "backslash": "a backslash is taken to escape the quote or delimiter that follows it",
    "unescaped": "the quotes inside a quoted cell are not doubled, and are taken as text",
    "stray": "a quote is taken as text, and not as opening a cell, so that the line is one row",
    "swallowed": "a quoted cell runs over lines that look like rows, and is read as one cell; "
    "if they are rows, remove the quote that opens it",
}
# Up to this size an unfinished row is tried again with each block; then, when it has doubled.
_SMALL_ROW_BYTES = 1 << 20
# How many lines of a doubtful cell are looked at.
_SAMPLE_LINES = 100
# Spreadsheets can end a row with empty cells that the header lacks.
_SPARE_CELLS = 1 << 14


class Row(NamedTuple):
    """A row's first line, its bytes, and its cells, or else the reason why it has none."""

    line: int
    raw: bytes
    cells: list[str] | str


class _Reading(NamedTuple):
    """Where a row ends in one style of quoting, and its cells; none if it cannot be read so."""

    end: int
    cells: list[str]


class _Unfinished(Exception):
    """The row goes on in bytes that have not come yet."""


class RowSplitter:
    """Takes a table's blocks, and gives the rows that they finish.

    `warn(topic, message, line)` hears of each guess.
    """

    def __init__(
        self,
        layout: Layout,
        first_line: int,
        encoding: FileEncoding,
        warn: Callable[[str, str, int], None],
    ) -> None:
        self._line = first_line
        self._layout = layout
        self._encoding = encoding
        self._warn = warn
        self._quotings = {
            style: Quoting(style, layout.delimiter, layout.bare_cr, layout.width + _SPARE_CELLS)
            for style in _STYLES
        }
        self._line_break = re.compile(rb"\r\n?|\n" if layout.bare_cr else rb"\n")
        self._buffer = bytearray()
        # The end of the buffer's last whole line, and whether the file goes on past it.
        self._stop = 0
        self._goes_on = True
        self._retry_size = 0
        # A cell that is open before this offset runs into a failure that was already met.
        # Knowing that keeps the time linear when every line opens a quote.
        self._fails_until = dict.fromkeys(_STYLES, 0)
        # A row that is too large, while it is passed over, and how much of it has been.
        self._too_large: Row | None = None
        self._passed_bytes = 0

    def unfinished(self) -> tuple[int, bytes]:
        """The line on which the unfinished row begins, and its first bytes."""
        if self._too_large:
            return self._too_large.line, self._too_large.raw
        return self._line, self._bytes(0, streams.EXCERPT_BYTES)

    def feed(self, block: bytes) -> Iterator[Row]:
        """The rows that end in this block."""
        self._layout.observe(block)
        buffer = self._buffer
        buffer += block
        if self._too_large:
            yield from self._pass_over(self._too_large)
        if self._too_large or len(buffer) < self._retry_size:
            return
        yield from self._rows(streams.end_of_lines(buffer, self._layout.bare_cr))
        if len(buffer) > MAX_RECORD_BYTES:
            self._too_large, self._passed_bytes = Row(*self.unfinished(), TOO_LARGE), 0
            yield from self._pass_over(self._too_large)
        is_small = len(buffer) <= _SMALL_ROW_BYTES
        self._retry_size = 0 if is_small else min(2 * len(buffer), MAX_RECORD_BYTES + 1)

    def finish(self, is_cut: bool = False) -> Iterator[Row]:
        """The remaining rows, now that no quote can close. A file that `is_cut` ends in no row."""
        self._goes_on = False
        if not self._too_large:
            whole_lines = streams.end_of_lines(self._buffer, self._layout.bare_cr)
            yield from self._rows(whole_lines if is_cut else len(self._buffer))
        elif not is_cut:
            yield self._too_large

    def _rows(self, stop: int) -> Iterator[Row]:
        """Take the finished rows before `stop` out of the buffer."""
        self._stop = stop
        self._encoding.learn_lines(self._buffer, stop)
        start = 0
        while start < self._stop:
            try:
                row = self._row(start)
            except _Unfinished:
                break
            start += len(row.raw)
            self._line += streams.count_lines(row.raw, self._layout.bare_cr)
            if len(row.raw) > MAX_RECORD_BYTES:
                row = Row(row.line, row.raw[: streams.EXCERPT_BYTES], TOO_LARGE)
            yield row
        self._discard(start)

    def _discard(self, size: int) -> None:
        del self._buffer[:size]
        self._fails_until = {style: max(0, end - size) for style, end in self._fails_until.items()}

    def _pass_over(self, row: Row) -> Iterator[Row]:
        """Drop what has come of a row that is too large, and give the row if it has ended."""
        buffer, bare_cr = self._buffer, self._layout.bare_cr
        if buffer.find(b'"', 1) < 0:
            end, is_open = 0, buffer.startswith(b'"')
        else:
            end, _, is_open = self._quotings[self._styles()[0]].extent(buffer, 0, len(buffer))
        ending = None if is_open else self._line_break.search(buffer, max(0, end - 1))
        size, last_byte = ending.end() if ending else len(buffer), bytes(buffer[-1:])
        self._line += streams.count_lines(buffer, bare_cr, size)
        self._passed_bytes += size
        self._discard(size)
        if ending:
            self._too_large = None
            yield row
            return
        streams.check_not_endless(self._passed_bytes)
        # A few bytes that leave the next block in the state in which the dropped ones did.
        buffer += b'"' if is_open else b'""' if last_byte == b'"' else b"x" + last_byte

    def _styles(self) -> tuple[Style, Style]:
        """The way in which the file escapes quotes, and the other."""
        if self._layout.escapes_with_backslash:
            return "backslash", "doubled"
        return "doubled", "backslash"

    def _row(self, start: int) -> Row:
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
        return Row(self._line, raw, cells or _UNCLOSED)

    def _best_reading(self, start: int, line_end: int, line: str) -> _Reading:
        """The row that starts with `line`, in the first style of quoting that makes sense of it."""
        layout = self._layout
        usual, other = self._styles()
        first = self._read(usual, start, line_end, MAX_RECORD_BYTES)
        fits = layout.fits(first.cells)
        if fits and (first.end == line_end or not self._swallows_rows(start, first.end, line)):
            if usual == "backslash" and self._buffer.find(b"\\", start, first.end) >= 0:
                self._say("backslash")
            return first

        if not fits and "\\" in line and (found := self._try(other, start, line_end)):
            return found
        if not first.cells and layout.delimiter != "\t":
            found = self._read("unescaped", start, line_end, 0)
            if layout.fits(found.cells):
                self._say("unescaped")
                return found
        is_whole = layout.delimiter == "\t" or fits or not (first.cells or line.count('"') % 2)
        if is_whole and layout.fits(cells := line.split(layout.delimiter)):
            self._fail(usual, first.end)
            if first.end > line_end or layout.delimiter != "\t":
                self._say("stray")
            return _Reading(line_end, cells)
        if not first.cells and (found := self._try("unescaped", start, line_end)):
            return found

        # Nothing fits. The bad row ends where a row seems to begin.
        next_row = self._next_row(start, first.end)
        if next_row is None:
            return first
        self._fail(usual, first.end)
        return _Reading(next_row, [])

    def _try(self, style: Style, start: int, line_end: int) -> _Reading | None:
        """The row in a style that is not the file's, if it fills the columns and swallows none."""
        reading = self._read(style, start, line_end, _SMALL_ROW_BYTES)
        if not self._layout.fits(reading.cells) or self._next_row(start, reading.end):
            self._fail(style, reading.end)
            return None
        if style != "doubled":
            self._say(style)
        return reading

    def _read(self, style: Style, start: int, line_end: int, patience: int) -> _Reading:
        """The row in one style. It waits for a quote to close until it has `patience` bytes."""
        quoting = self._quotings[style]
        looks_ahead = patience and line_end >= self._fails_until[style]
        end, whole, is_open = quoting.extent(
            self._buffer, start, self._stop if looks_ahead else line_end
        )
        if whole:
            return _Reading(end, quoting.cells(self._decode(self._bytes(start, end))))
        if not looks_ahead:
            return _Reading(line_end, [])
        if is_open and self._goes_on:
            if len(self._buffer) - start <= patience:
                raise _Unfinished
            # Past the limit it is a cell that is too large, unless its lines are rows.
            if patience == MAX_RECORD_BYTES and (
                self._layout.width == 1 or not self._are_rows(self._sample(start, end))
            ):
                raise _Unfinished
        end = end if is_open else self._end_of_line(end)
        self._fail(style, end)
        return _Reading(end, [])

    def _fail(self, style: Style, end: int) -> None:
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
        row_after = self._sample(end, self._stop, 1) if len(lines) < _SAMPLE_LINES else []
        is_quoted_well = self._buffer.find(b'""', start, end) >= 0
        if len(run := lines + row_after) > 2 and layout.counts_up(run) and not is_quoted_well:
            return True
        if layout.delimiter == "\t" or layout.has_keys(lines[0]) or len(lines) > 2:
            self._say("swallowed")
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
            if line := self._text(start, line_end):
                yield start, line
            start = line_end

    def _end_of_line(self, start: int) -> int:
        found = self._line_break.search(self._buffer, start, self._stop)
        return found.end() if found else self._stop

    def _bytes(self, start: int, end: int) -> bytes:
        return bytes(self._buffer[start:end])

    def _text(self, start: int, end: int) -> str:
        return without_ending(self._decode(self._bytes(start, end)))

    def _decode(self, raw: bytes) -> str:
        try:
            return self._encoding.decode(raw)
        except RecordError:
            # The row's end must still be found. It is then rejected whole.
            return raw.decode("ascii", "surrogateescape")

    def _say(self, guess: str) -> None:
        self._warn(guess, _GUESSES[guess], self._line)
