"""Formats with a record a line: JSON Lines and plain text."""

from collections.abc import Iterator, Sequence

from stream_dedup.errors import RecordError
from stream_dedup.formats.encodings import FileEncoding
from stream_dedup.formats.events import TOO_LARGE
from stream_dedup.formats.files.sources import Records, Reject, Source
from stream_dedup.formats.files.streams import Lines

# DOS programs end a file with Ctrl-Z.
BLANK = b" \t\r\n\x1a"


def read_json_lines(
    source: Source, runs: Iterator[Lines], encoding: FileEncoding
) -> Iterator[Records]:
    """Lines as JSON values, untouched unless they are in a code page."""
    for records in _filled_lines(source, runs):
        yield as_json(records, encoding)


def read_text_lines(
    source: Source, runs: Iterator[Lines], encoding: FileEncoding
) -> Iterator[Records]:
    """Each line as a document."""
    for records in _filled_lines(source, runs):
        encoding.learn(records.raws)
        for raw in records.raws:
            try:
                records.values.append({"text": encoding.decode(raw).rstrip("\r\n")})
            except RecordError as error:
                records.values.append(error)
        yield records


def as_json(records: Records, encoding: FileEncoding) -> Records:
    """Fill in `values` for records whose `raws` are JSON, in UTF-8, and return the records."""
    encoding.learn(records.raws)
    records.is_json = True
    records.values = records.raws
    if encoding.code_page:
        records.values = [_utf8(raw, encoding) for raw in records.raws]
    return records


def _utf8(raw: bytes, encoding: FileEncoding) -> bytes:
    try:
        return encoding.decode(raw).encode()
    except (RecordError, UnicodeEncodeError):
        return raw  # the decoder rejects it


def _filled_lines(source: Source, runs: Iterator[Lines]) -> Iterator[Records]:
    """The lines that are not blank, with their numbers. One that is too long is a reject."""
    for first, lines, too_long in runs:
        if too_long:
            yield Records(rejects=[Reject(f"{source.name}:{first}", TOO_LARGE, lines[0])])
            continue
        numbers: Sequence[int] = range(first, first + len(lines))
        if lines and (lines[-1].startswith(b"\x1a") or any(map(bytes.isspace, lines))):
            numbers = [number for number, line in enumerate(lines, first) if line.strip(BLANK)]
            lines = [lines[number - first] for number in numbers]
        if lines:
            yield Records(raws=lines, numbers=numbers)
