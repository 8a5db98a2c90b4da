"""A table's bytes cut into rows as its blocks come, in linear time and bounded memory."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from stream_dedup.formats.encodings import FileEncoding
from stream_dedup.formats.events import MAX_RECORD_BYTES, TOO_LARGE
from stream_dedup.formats.files import streams
from stream_dedup.formats.files.layout import Layout
from stream_dedup.formats.files.row_reader import SMALL_ROW_BYTES, RowReader, UnfinishedRow

_UNCLOSED = "a quote is never closed, or stands undoubled inside a quoted cell"


class Row(NamedTuple):
    """A row's first line, its bytes, and its cells, or else the reason why it has none."""

    line: int
    raw: bytes
    cells: list[str] | str


class RowSplitter:
    """Takes a table's blocks, and gives the rows that they finish.

    `warn(topic, message, line)` is called for each guess about the quotes.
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
        self._buffer = bytearray()
        self._reader = RowReader(
            self._buffer, layout, encoding, lambda topic, message: warn(topic, message, self._line)
        )
        # A large unfinished row is tried again only when it has doubled, to keep the time linear.
        self._retry_size = 0
        # A row that is too large, while it is passed over, and how much of it has been.
        self._too_large: Row | None = None
        self._passed_bytes = 0

    def unfinished(self) -> tuple[int, bytes]:
        """The line on which the unfinished row begins, and its first bytes."""
        if self._too_large:
            return self._too_large.line, self._too_large.raw
        return self._line, bytes(self._buffer[: streams.EXCERPT_BYTES])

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
        is_small = len(buffer) <= SMALL_ROW_BYTES
        self._retry_size = 0 if is_small else min(2 * len(buffer), MAX_RECORD_BYTES + 1)

    def finish(self, is_cut: bool = False) -> Iterator[Row]:
        """The rows that are left at the end. If the file `is_cut`, its last part is no row."""
        self._reader.file_goes_on = False
        if not self._too_large:
            whole_lines = streams.end_of_lines(self._buffer, self._layout.bare_cr)
            yield from self._rows(whole_lines if is_cut else len(self._buffer))
        elif not is_cut:
            yield self._too_large

    def _rows(self, stop: int) -> Iterator[Row]:
        """Take the finished rows before `stop` out of the buffer."""
        self._reader.stop = stop
        self._encoding.learn_lines(self._buffer, stop)
        start = 0
        while start < stop:
            try:
                raw, cells = self._reader.row_at(start)
            except UnfinishedRow:
                break
            row = Row(self._line, raw, cells or _UNCLOSED)
            start += len(row.raw)
            self._line += streams.count_lines(row.raw, self._layout.bare_cr)
            if len(row.raw) > MAX_RECORD_BYTES:
                row = Row(row.line, row.raw[: streams.EXCERPT_BYTES], TOO_LARGE)
            yield row
        self._reader.discard(start)

    def _pass_over(self, row: Row) -> Iterator[Row]:
        """Drop what has come of a row that is too large, and give the row if it has ended."""
        buffer, bare_cr = self._buffer, self._layout.bare_cr
        if buffer.find(b'"', 1) < 0:
            end, is_open = 0, buffer.startswith(b'"')
        else:
            end, _, is_open = self._reader.usual_quoting.extent(buffer, 0, len(buffer))
        ending = None if is_open else self._reader.line_break.search(buffer, max(0, end - 1))
        size, last_byte = ending.end() if ending else len(buffer), bytes(buffer[-1:])
        self._line += streams.count_lines(buffer, bare_cr, size)
        self._passed_bytes += size
        self._reader.discard(size)
        if ending:
            self._too_large = None
            yield row
            return
        streams.check_not_endless(self._passed_bytes)
        # A few bytes that leave the next block in the state in which the dropped ones did.
        buffer += b'"' if is_open else b'""' if last_byte == b'"' else b"x" + last_byte
