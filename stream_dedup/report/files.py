"""Alerts from a JSON Lines file or a pipe, compressed or not, in UTF-8 or UTF-16."""

import sys
from collections.abc import Iterator
from contextlib import nullcontext

from stream_dedup.errors import RecordError
from stream_dedup.formats.encodings import FileEncoding
from stream_dedup.formats.files.compression import decompressed
from stream_dedup.formats.files.streams import (
    Blocks,
    BrokenFile,
    peek,
    read_blocks,
    split_lines,
    without_endless_blanks,
)
from stream_dedup.report.alerts import Entry, read_entry


def read_file(path: str, name: str) -> Iterator[Entry]:
    """An entry for each line of a file, or of `-`. A file that breaks off ends with an error.

    `name` stands for the file in errors.
    """
    with nullcontext(sys.stdin) if path == "-" else open(path, "rb") as file:
        try:
            for first, lines, too_long in split_lines(_text(file.fileno())):
                for number, line in enumerate(lines, first):
                    if too_long:
                        yield Entry(RecordError(f"{name}:{number}: too long to be an alert"))
                    elif not line.isspace():
                        yield read_entry(line, f"{name}:{number}")
        except BrokenFile as error:
            yield Entry(RecordError(f"{name}:{error.line or 1}: {error}"))


def _text(descriptor: int) -> Blocks:
    blocks, _ = decompressed(read_blocks(descriptor, lambda _: None))
    head, blocks = peek(blocks, lambda head: len(head) >= 8)
    return without_endless_blanks(FileEncoding(head, None, lambda _: None).recode(blocks))
