"""Parquet and Arrow inputs as records."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from typing import BinaryIO

from stream_dedup.formats.events import Fields
from stream_dedup.formats.files.parquet import read_parquet
from stream_dedup.formats.files.sources import Records, Source
from stream_dedup.formats.files.streams import Blocks, without_endless_filler


def read_table(
    source: Source, seekable: BinaryIO | None, blocks: Blocks, fields: Fields, whole_rows: bool
) -> Iterator[tuple[float, Records]]:
    """Yields the share of the file read so far, and the next rows as events."""
    with ExitStack() as closing:
        if seekable is None:  # the index is at the end of the file
            seekable = closing.enter_context(tempfile.TemporaryFile())
            seekable.writelines(without_endless_filler(blocks))
        yield from read_parquet(source, seekable, fields, whole_rows)
