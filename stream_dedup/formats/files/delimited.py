"""CSV and TSV as spreadsheets and scripts save them, as events."""

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from stream_dedup.errors import RecordError
from stream_dedup.formats.encodings import FileEncoding
from stream_dedup.formats.events import Fields
from stream_dedup.formats.files import streams
from stream_dedup.formats.files.columns import (
    content_fields,
    match_columns,
    no_content_column,
    plain_name,
    typed_cell,
)
from stream_dedup.formats.files.header import HEAD_BYTES, HEAD_ROWS, TableTop
from stream_dedup.formats.files.layout import Layout
from stream_dedup.formats.files.lines import BLANK
from stream_dedup.formats.files.rows import Row, RowSplitter
from stream_dedup.formats.files.sources import Records, Source, UnreadableFile
from stream_dedup.formats.files.streams import Blocks, BrokenFile

_NEEDS_QUOTES = "a cell that holds {!r} or a line break needs quotes"


class _Shape(NamedTuple):
    """A table's columns, and how many bytes come before its first row."""

    names: list[str]
    delimiter: str
    bare_cr: bool
    header_bytes: int


def read_delimited(
    source: Source,
    blocks: Blocks,
    encoding: FileEncoding,
    fields: Fields,
    skipped: Counter[str],
    columns: Sequence[str] = (),
) -> Iterator[Records]:
    """The rows as events. The first batch comes as soon as the header has.

    `columns` names the columns of a table that has no header. Raises UnreadableFile if no column
    holds the content.
    """
    head, shape = b"", None
    enough = False
    while not shape and not enough:
        more, blocks = streams.take(blocks)
        head += more
        enough = not more or len(head) >= HEAD_BYTES or head.count(b"\n") > 2 * HEAD_ROWS
        whole_lines = head[: streams.end_of_lines(head, bare_cr=True)] if more else head
        encoding.learn_lines(whole_lines, len(whole_lines))
        top = TableTop(whole_lines, encoding.code_page, tabs_first=source.format == "tsv")
        if columns:
            shape = _given_shape(source, top, columns)
        else:
            shape = _shape_of_header(source, top, whole_lines, fields, enough)
    if not shape:
        next(blocks, None)  # raises what cut the file short
        if head.strip(BLANK):
            raise UnreadableFile(_why_no_shape(top, fields, columns))
        skipped["empty files"] += 1
        return

    source.header = head[: shape.header_bytes]
    source.columns = (shape.delimiter, [plain_name(name) for name in shape.names])
    if shape.bare_cr:
        source.newline = b"\r"
    events = _EventMaker(source, shape, encoding, fields, skipped)
    first_line = 1 + streams.count_lines(source.header, shape.bare_cr)
    splitter = RowSplitter(events.layout, first_line, encoding, source.warn)
    try:
        for block in itertools.chain([head[shape.header_bytes :]], blocks):
            yield from events.records(splitter.feed(block))
    except BrokenFile as error:
        yield from events.records(splitter.finish(is_cut=True))
        raise BrokenFile(str(error), *splitter.unfinished()) from error
    yield from events.records(splitter.finish())


def _given_shape(source: Source, top: TableTop, columns: Sequence[str]) -> _Shape | None:
    if not (delimiters := top.delimiters_for(len(columns))):
        return None
    if len(delimiters) > 1:
        first, second, *_ = delimiters
        source.warn("delimiter", f"the delimiter is taken to be {first!r}, though {second!r} fits")
    return _Shape(list(columns), delimiters[0], top.bare_cr, 0)


def _shape_of_header(
    source: Source, top: TableTop, head: bytes, fields: Fields, is_all: bool
) -> _Shape | None:
    """The columns that the header names, or None if none is found. Warns of lines above it.

    `is_all` says that the search ends with this `head`.
    """
    if not (header := top.header(fields)):
        return None
    row = header.row
    if not is_all and head.count(b'"', row.start, row.end) % 2 and not header.below:
        return None  # a pipe has paused in the middle of a cell
    if any(not each.cells[0].startswith("sep=") for each in header.above):
        line = 1 + streams.count_lines(head, top.bare_cr, row.start)
        source.warn("header", "this line is taken as the header; those above are no records", line)
    return _Shape(row.cells, row.delimiter, top.bare_cr, row.end)


def _why_no_shape(top: TableTop, fields: Fields, columns: Sequence[str]) -> str:
    row = top.widest_row()
    names = row.cells if row else []
    if columns:
        return (
            f"--columns names {len(columns)} columns, but the first rows have {len(names)}: "
            "name each one, or leave its place in the list empty"
        )
    return (
        f"{no_content_column(names, fields)}; "
        "if the file has no header, name its columns with --columns, such as --columns id,text"
    )


class _EventMaker:
    """Turns one table's rows into events, with the columns under the names of the fields."""

    def __init__(
        self,
        source: Source,
        shape: _Shape,
        encoding: FileEncoding,
        fields: Fields,
        skipped: Counter[str],
    ) -> None:
        self._source = source
        self._names = shape.names
        self._encoding = encoding
        self._fields = fields
        self._skipped = skipped
        self._columns = match_columns(shape.names, fields)
        self._keys = list(shape.names)
        for field, column in self._columns.items():
            self._keys[column] = field
        content = [self._columns[name] for name in content_fields(fields) if name in self._columns]
        self._id_column = self._columns.get(fields.id)
        self._least_cells = 1 + max(min(content), self._id_column or 0)
        self._previous_id = " "
        self.layout = Layout(
            shape.delimiter, shape.bare_cr, len(shape.names), self._id_column, content
        )

    def records(self, rows: Iterable[Row]) -> Iterator[Records]:
        """The rows in batches of about a block's size, and one batch even if there are none."""
        numbers: list[int] = []
        records, size = Records(numbers=numbers), 0
        for row in rows:
            event: dict[str, Any] | RecordError | None
            try:
                event = self._event(row)
            except RecordError as error:
                event = error.with_traceback(None)
            if event is not None:
                records.values.append(event)
                records.raws.append(row.raw)
                numbers.append(row.line)
            size += len(row.raw)
            if size > 2 * streams.BLOCK_BYTES:
                yield records
                numbers = []
                records, size = Records(numbers=numbers), 0
        yield records

    def _event(self, row: Row) -> dict[str, Any] | None:
        """A row's event, or None for a blank row or a repeat of the header. Raises RecordError."""
        line, raw, cells = row
        width = len(self._keys)
        if isinstance(cells, str):
            raise RecordError(cells)
        if not any(map(str.strip, cells)) and not (width == 1 and b'"' in raw):
            return None
        if self._is_header(cells, line):
            self._skipped["repeated headers"] += 1
            return None
        if width == 1:
            cells = [self.layout.delimiter.join(cells)]
        elif len(cells) != width:
            self._check_width(cells, line)
        if not raw.isascii():
            self._encoding.decode(raw)
        if self._id_column is not None:
            self._check_id(cells[self._id_column].strip(), line)
        event: dict[str, Any] = dict(zip(self._keys, cells, strict=False))
        for field, column in self._columns.items():
            cell = cells[column] if column < len(cells) else ""
            event[field] = typed_cell(field, cell, self._fields)
        return event

    def _is_header(self, cells: list[str], line: int) -> bool:
        if line == 1:  # there was no header to pass over, so the names are from --columns
            return list(map(plain_name, cells)) == list(map(plain_name, self._names))
        return (
            len(cells) > 1
            and cells[-1].strip() == self._names[-1]
            and [cell.lstrip("\ufeff").strip() for cell in cells] == self._names
        )

    def _check_width(self, cells: list[str], line: int) -> None:
        if self.layout.fits(cells):
            return
        counts = f"cells: {len(cells)}, columns: {len(self._keys)}"
        remedy = _NEEDS_QUOTES.format(self.layout.delimiter)
        if not self._least_cells <= len(cells) < len(self._keys):
            raise RecordError(f"the row does not fit the header ({counts}): {remedy}")
        message = f"this row is short ({counts}), and is read as if the rest were empty; {remedy}"
        self._source.warn("short row", message, line)

    def _check_id(self, id: str, line: int) -> None:
        """Warn of words where the ids were numbers: most likely the second line of a text."""
        if " " in id and self._previous_id.isdecimal():
            remedy = _NEEDS_QUOTES.format(self.layout.delimiter)
            message = f"the id {id!r:.40} looks like the rest of the row above; {remedy}"
            self._source.warn("wordy id", message, line)
        self._previous_id = id
