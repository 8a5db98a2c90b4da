"""CSV and TSV as spreadsheets and scripts save them."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

from stream_dedup.errors import RecordError
from stream_dedup.formats.encodings import FileEncoding
from stream_dedup.formats.events import MAX_RECORD_BYTES, TOO_LARGE, Fields, missing_field
from stream_dedup.formats.files.columns import content_fields, match_columns, plain_name
from stream_dedup.formats.files.lines import BLANK
from stream_dedup.formats.files.sources import Records, Reject, Source, UnreadableFile
from stream_dedup.formats.files.streams import BrokenFile, Lines
from stream_dedup.formats.values.decoder import parse_json

_DELIMITERS = ",\t;|"
_HEADER_LINES = 100
_HEADER_BYTES = 1 << 18
_BOOLEANS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
# How a spreadsheet shows a long number, and then saves it.
_ROUNDED = re.compile(r"[0-9](?:[.,][0-9]+)?E\+[0-9]{2}")
_UNCLOSED = "a quote is never closed, or stands undoubled inside a quoted cell"


class Header(NamedTuple):
    """The row that names the columns. `roles` counts the fields among them."""

    line: int
    delimiter: str
    names: list[str]
    roles: int


def find_header(
    lines: list[bytes], fields: Fields, encoding: FileEncoding | None = None
) -> Header | None:
    """Of the first rows that name a content field, the one that names most fields."""
    content = set(map(plain_name, content_fields(fields)))
    others = {plain_name(field) for field in (fields.id, fields.url, fields.time) if field}
    best = None
    for header in _possible_headers(lines, encoding):
        names = set(map(plain_name, header.names))
        if names & content:
            header = header._replace(roles=1 + len(names & others))
            if not best or (header.roles, len(header.names) > 1) > (
                best.roles,
                len(best.names) > 1,
            ):
                best = header
    return best


def _possible_headers(lines: list[bytes], encoding: FileEncoding | None) -> Iterator[Header]:
    code_page = (encoding and encoding.code_page) or "utf-8"
    for index, line in enumerate(lines[:_HEADER_LINES]):
        text = line.decode(code_page, "replace").strip("\r\n") if len(line) < _HEADER_BYTES else ""
        for delimiter in [found for found in _DELIMITERS if found in text] or [","]:
            try:
                names = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
            except csv.Error:
                continue
            yield Header(index, delimiter, [name.strip() for name in names], 0)


def read_delimited(
    source: Source,
    runs: Iterator[Lines],
    encoding: FileEncoding,
    fields: Fields,
    skipped: Counter[str],
) -> Iterator[Records]:
    """The rows under the header as events. The first batch comes as soon as the header has."""
    csv.field_size_limit(max(csv.field_size_limit(), MAX_RECORD_BYTES))
    top: list[bytes] = []
    header = None
    for run in runs:
        top += run.lines
        encoding.learn(run.lines)
        header = find_header(top, fields, encoding)
        if header or run.too_long or len(top) >= _HEADER_LINES or len(run.lines[0]) > _HEADER_BYTES:
            break
    if not header:
        if not any(line.strip(BLANK) for line in top):
            return
        widest = max(
            _possible_headers(top[:5], encoding), key=lambda row: len(row.names), default=None
        )
        raise UnreadableFile(
            missing_field(fields.text, "--text-field", widest.names if widest else [])
        )

    table = _Table(source.name, header, encoding, fields, skipped)
    source.header = b"".join(top[: header.line + 1])
    source.columns = (header.delimiter, [plain_name(name) for name in header.names])
    try:
        for run in itertools.chain([Lines(header.line + 2, top[header.line + 1 :])], runs):
            if run.too_long:
                yield table.read([], last=True)
                yield Records(
                    rejects=[Reject(f"{source.name}:{run.first}", TOO_LARGE, run.lines[0])]
                )
                table.line += 1
            else:
                yield table.read(run.lines)
    except BrokenFile as error:
        raise BrokenFile(str(error), table.line, b"".join(table.waiting) + error.raw) from error
    yield table.read([], last=True)


class _Table:
    """Parses rows from runs of lines, holding back a row whose quoted cell is still open."""

    def __init__(
        self,
        name: str,
        header: Header,
        encoding: FileEncoding,
        fields: Fields,
        skipped: Counter[str],
    ) -> None:
        self.waiting: list[bytes] = []
        self.line = header.line + 2
        self._waiting_bytes = 0
        self._name = name
        self._header = header
        self._encoding = encoding
        self._fields = fields
        self._skipped = skipped
        self._columns = match_columns(header.names, fields)
        self._content = content_fields(fields)
        self._least_cells = 1 + min(self._columns[f] for f in self._content if f in self._columns)
        self._keys = list(header.names)
        for field, column in self._columns.items():
            self._keys[column] = field

    def read(self, lines: list[bytes], last: bool = False) -> Records:
        """The rows that these lines finish. After the `last` lines no quote can close."""
        self._encoding.learn(lines)
        still_open = bool(self.waiting) and not any(
            b'"' in line.replace(b'""', b"") for line in lines
        )
        self.waiting += lines
        self._waiting_bytes += sum(map(len, lines))
        hopeless = self._waiting_bytes > MAX_RECORD_BYTES
        if still_open and not last and not hopeless:
            return Records()

        numbers: list[int] = []
        records = Records(numbers=numbers)
        start = 0
        while start < len(self.waiting):
            end = start + 1
            event: dict[str, Any] | RecordError | None
            try:
                if not (row := self._row(start, last or (hopeless and not start))):
                    break
                cells, end = row
                event = self._event(cells, self.waiting[start:end])
            except RecordError as error:
                event = error
            if event is not None:
                records.values.append(event)
                records.raws.append(b"".join(self.waiting[start:end]))
                numbers.append(self.line + start)
            start = end
        del self.waiting[:start]
        self.line += start
        self._waiting_bytes = sum(map(len, self.waiting))
        return records

    def _text(self, index: int) -> str:
        try:
            return self._encoding.decode(self.waiting[index])
        except RecordError:
            # The row's end must still be found; `_event` then rejects it whole.
            return self.waiting[index].decode("ascii", "surrogateescape")

    def _row(self, start: int, last: bool) -> tuple[list[str], int] | None:
        """The cells of the row that starts at a line, and the line after it, if it is whole."""
        delimiter = self._header.delimiter
        line = self._text(start)
        if '"' not in line:
            return line.rstrip("\r\n\x1a").split(delimiter), start + 1
        lines = itertools.chain([line], map(self._text, range(start + 1, len(self.waiting))))
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
        try:
            return next(reader), start + reader.line_num
        except csv.Error as error:
            if "unexpected end" in str(error) and not last:
                return None
        return self._misquoted_row(line.rstrip("\r\n")), start + 1

    def _misquoted_row(self, line: str) -> list[str]:
        """A line with stray quotes, if some way of reading it fills the columns exactly."""
        dialects: list[dict[str, Any]] = [{"escapechar": "\\", "strict": True}]
        if self._header.delimiter == "\t":
            dialects.append({"quoting": csv.QUOTE_NONE})
        if line.count('"') % 2 == 0:
            dialects.append({})
        for dialect in dialects:
            try:
                reader = csv.reader(
                    [line], delimiter=self._header.delimiter, skipinitialspace=True, **dialect
                )
                if len(cells := next(reader)) == len(self._keys):
                    return cells
            except csv.Error:
                continue
        raise RecordError(_UNCLOSED)

    def _event(self, cells: list[str], lines: list[bytes]) -> dict[str, Any] | RecordError | None:
        if not any(map(str.strip, cells)):
            return None
        width = len(self._keys)
        if (
            width > 1
            and cells[0].lstrip("\ufeff") == self._header.names[0]
            and cells[1:] == self._header.names[1:]
        ):
            self._skipped["repeated headers"] += 1
            return None
        if width == 1:
            cells = [self._header.delimiter.join(cells)]
        if len(cells) < self._least_cells or any(map(str.strip, cells[width:])):
            return RecordError(
                f"the row does not fit the header (cells: {len(cells)}, columns: {width}): "
                f"a cell that holds {self._header.delimiter!r} or a line break needs quotes"
            )
        event: dict[str, Any] = dict(zip(self._keys, cells, strict=False))
        try:
            for line in lines:
                line.isascii() or self._encoding.decode(line)
            for field, column in self._columns.items():
                event[field] = self._typed(field, cells[column] if column < len(cells) else "")
        except RecordError as error:
            return error
        return event

    def _typed(self, field: str, cell: str) -> Any:
        """A cell as the type that JSON would give it. What does not fit stays text."""
        if field == "tokens" and cell.lstrip().startswith("["):
            with suppress(RecordError):
                return parse_json(cell.encode())
        if field in self._content:
            return cell
        if not (cell := cell.strip()):
            return None
        if field == self._fields.id and _ROUNDED.fullmatch(cell):
            raise RecordError(
                f"the id {cell} was rounded by a spreadsheet: save its column as text"
            )
        if field == self._fields.id and cell.endswith(".0") and cell[:-2].isdecimal():
            return cell[:-2]  # pandas writes whole numbers so when a column has gaps
        if field == "op":
            return cell.lower()
        if field == "more":
            return _BOOLEANS.get(cell.lower(), cell)
        if field == "seq" and (found := re.fullmatch(r"([0-9]{1,19})(?:\.0)?", cell)):
            return int(found[1])
        return cell
