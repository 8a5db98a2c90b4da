"""JSON that is not a value a line: an array, or objects that span or share lines.

Records are only delimited here, not parsed, so that one bad record spoils no other and each
keeps its bytes.
"""

import re
from codecs import BOM_UTF8
from collections.abc import Container, Iterator
from dataclasses import replace

from stream_dedup.errors import RecordError
from stream_dedup.formats.encodings import FileEncoding
from stream_dedup.formats.events import MAX_RECORD_BYTES, TOO_LARGE
from stream_dedup.formats.files.lines import as_json
from stream_dedup.formats.files.sources import Records, Reject, Source
from stream_dedup.formats.files.streams import EXCERPT_BYTES, Blocks, BrokenFile, check_not_endless
from stream_dedup.formats.values.json_text import parse_json

_NOT_SEPARATOR = re.compile(rb"[^\s,\x1a\x1e]")
_STRUCTURE = re.compile(rb'["\[\]{}]')
_SCALAR_END = re.compile(rb"[,\n\[\]{]")
_BETWEEN_OBJECTS = re.compile(rb"\}(?:[ \t\r,]|\xef\xbb\xbf)*+\{")
_QUOTE, _BACKSLASH, _OPEN_ARRAY, _CLOSE_ARRAY = b'"\\[]'
_AS_SQUARE = bytes.maketrans(b"{}", b"[]")
_NO_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))
_USUAL_DEPTH = 32
# Far past what can be parsed. Counting on would only take time.
_ENDLESS_DEPTH = 1_000_000


def read_json_values(source: Source, blocks: Blocks, encoding: FileEncoding) -> Iterator[Records]:
    """The items of top-level arrays, and any other top-level values."""
    splitter = _Splitter(source.name)
    try:
        for block in blocks:
            records = splitter.feed(block)
            if records.raws or records.rejects:
                yield as_json(records, encoding)
            splitter.check()
        if splitter.in_record or splitter.in_array:
            raise BrokenFile("the JSON is truncated; what came before the cut was read")
    except BrokenFile as error:
        raise BrokenFile(str(error), splitter.record_line, splitter.excerpt()) from error


def first_object(head: bytes) -> bytes | None:
    """The object with which a file starts, if it is whole and valid."""
    if not head.startswith(b"{"):
        return None
    # In JSON Lines the first line will do.
    for part in (head.partition(b"\n")[0], head):
        if raws := _Splitter("").feed(part, most=1).raws:
            try:
                parse_json(raws[0].decode("latin-1").encode())  # its encoding is not yet known
            except RecordError:
                return None
            return raws[0]
    return None


def split_joined_lines(
    source: Source, records: Records, good: Container[int], encoding: FileEncoding
) -> Records | None:
    """The records again, with one for each object of a line that holds several; None if none does.

    Joining files that lack a final newline makes such lines. The indices in `good` are left alone.
    """
    raws: list[bytes] = []
    numbers: list[int | str] = []
    for index, (raw, number) in enumerate(zip(records.raws, records.numbers, strict=True)):
        if index not in good and len(objects := _objects(raw)) > 1:
            raws += [each + source.newline for each in objects]
            numbers += [f"{number}.{place}" for place in range(1, len(objects) + 1)]
        else:
            raws.append(raw)
            numbers.append(number)
    if len(raws) == len(records.raws):
        return None
    return as_json(replace(records, raws=raws, numbers=numbers), encoding)


def _objects(line: bytes) -> list[bytes]:
    """The objects on a line that holds nothing else."""
    if not line.lstrip().startswith(b"{") or not _BETWEEN_OBJECTS.search(line):
        return []
    splitter = _Splitter("")
    values = [raw for raw in splitter.feed(line).raws if raw.strip() != BOM_UTF8]
    is_whole = not splitter.in_record and not splitter.in_array
    return values if is_whole and all(raw.startswith(b"{") for raw in values) else []


class _Splitter:
    """Finds where each value ends, by counting brackets outside strings."""

    def __init__(self, name: str) -> None:
        self.in_array = False
        self.in_record = False
        self.record_line = 1
        self._name = name
        self._line = 1
        self._count = 0
        self._depth = 0
        self._in_string = False
        self._escaped = False
        self._parts: list[bytes] = []
        self._size = 0

    def feed(self, block: bytes, most: int | None = None) -> Records:
        """The records that end in this block. After `most` of them the rest is lost."""
        raws: list[bytes] = []
        numbers, lines, rejects = [], [], []
        start = position = counted = 0
        while position < len(block) and len(raws) != most:
            if not self.in_record:
                if not (found := _NOT_SEPARATOR.search(block, position)):
                    break
                start, position = found.span()
                if block[start] == (_CLOSE_ARRAY if self.in_array else _OPEN_ARRAY):
                    self.in_array = not self.in_array
                    continue
                self._line += block.count(b"\n", counted, start)
                self.record_line, counted = self._line, start
                self.in_record = True
                self._depth = int(block[start] in b"[{")
                self._in_string = block[start] == _QUOTE
            position = self._find_end(block, position)
            self._keep(block[start:position])
            if self.in_record:
                break
            self._count += 1
            if self._size > MAX_RECORD_BYTES:
                location = f"{self._name}:{self.record_line}, record {self._count}"
                rejects.append(Reject(location, TOO_LARGE, self.excerpt()))
            else:
                raws.append(b"".join(self._parts))
                numbers.append(self._count)
                lines.append(self.record_line)
            self._parts, self._size = [], 0
        self._line += block.count(b"\n", counted)
        return Records(raws=raws, numbers=numbers, lines=lines, rejects=rejects, unit="record")

    def check(self) -> None:
        """Raise BrokenFile if the unfinished record shows no sign of ending."""
        check_not_endless(self._size)
        if self._depth > _ENDLESS_DEPTH:
            raise BrokenFile("the JSON is nested too deeply; giving up")

    def excerpt(self) -> bytes:
        """The start of the unfinished record."""
        return self._parts[0][:EXCERPT_BYTES] if self._parts else b""

    def _keep(self, part: bytes) -> None:
        self._parts.append(part)
        self._size += len(part)
        if self._size > MAX_RECORD_BYTES:
            self._parts = [self.excerpt()]

    def _find_end(self, block: bytes, position: int) -> int:
        """Where the record ends, which clears `in_record`, or else where the block does."""
        if self._size > len(block) and self._depth and self._skip_block(block):
            return len(block)
        while self._depth or self._in_string:
            if self._in_string:
                position = self._skip_string(block, position)
                if self._in_string:
                    return position
            elif found := _STRUCTURE.search(block, position):
                position = found.end()
                if block[position - 1] == _QUOTE:
                    self._in_string = True
                else:
                    self._depth += 1 if block[position - 1] in b"[{" else -1
            else:
                return len(block)
            if not self._depth and not self._in_string:
                self.in_record = False
                return position
        found = _SCALAR_END.search(block, position)
        self.in_record = not found
        return found.start() if found else len(block)

    def _skip_block(self, block: bytes) -> bool:
        """Skip a whole block of a large record, and return True, unless it may end there."""
        plain = block[self._escaped :].replace(b"\\\\", b"..").replace(b'\\"', b"..")
        parts = plain.translate(_AS_SQUARE, _NO_STRUCTURE).replace(b'""', b"").split(b'"')
        brackets = b"".join(parts[self._in_string :: 2])
        for _ in range(_USUAL_DEPTH):
            brackets = brackets.replace(b"[]", b"")
        closed = brackets.count(b"]")
        if closed >= self._depth:
            return False
        self._depth += len(brackets) - 2 * closed
        self._in_string ^= len(parts) % 2 == 0
        self._escaped = self._in_string and plain.endswith(b"\\")
        return True

    def _skip_string(self, block: bytes, position: int) -> int:
        """Where the open string ends, which clears `_in_string`, or else where the block does."""
        if self._escaped:
            position, self._escaped = position + 1, False
        while True:
            quote = block.find(b'"', position)
            end = len(block) if quote < 0 else quote
            escaped = False
            if end > position and block[end - 1] == _BACKSLASH:
                escaped = (end - position - len(block[position:end].rstrip(b"\\"))) % 2 == 1
            if quote < 0:
                self._escaped = escaped
                return end
            position = quote + 1
            if not escaped:
                self._in_string = False
                return position
