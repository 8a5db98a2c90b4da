"""Files, folders and standard input as batches of documents, in the order given.

    for batch in reader.read(paths):              # scan, tune
        batch.documents                           # ready for Detector.add_batch
        batch.location(n), batch.rejects          # "a.csv:7"; Reject(location, reason, raw)

`reader.skipped` counts by reason what was no document, such as a crawl's redirects. A named file
that cannot be read at all raises StreamDedupError. A batch comes as soon as a pipe pauses.

A record with no id or URL is named by its location. `events_before` is how many events the
detector has had from earlier inputs (for a topic, the sum of its end offsets): above 0 it joins
such ids, so that today's `stdin:1` does not replace yesterday's.
"""

import io
import os
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import ExitStack
from typing import TYPE_CHECKING, BinaryIO

from stream_dedup.formats.encodings import check_encoding
from stream_dedup.formats.files import detect, foreign, streams
from stream_dedup.formats.files.batches import Batch, decode_records
from stream_dedup.formats.files.compression import decompressed
from stream_dedup.formats.files.folders import STDIN, Identity, InputFile, list_files
from stream_dedup.formats.files.json_values import split_joined_lines
from stream_dedup.formats.files.notices import Notices
from stream_dedup.formats.files.sources import Records, Reject, Source, UnreadableFile
from stream_dedup.formats.files.streams import Blocks, BrokenFile
from stream_dedup.formats.files.text_files import TextFiles
from stream_dedup.formats.values.decoder import DecodeBatch, Decoder

if TYPE_CHECKING:
    from stream_dedup.formats.files.warc import Crawl

Paths = Iterable[str | os.PathLike[str]]

# So many bad records before one good one mean a wrong option, or a bomb.
_HOPELESS_REJECTS = 100_000


class FileReader:
    """Reads every format. `bytes_read` of `total_bytes`, None with a pipe, is its progress."""

    def __init__(
        self,
        decoder: Decoder | None = None,
        file_format: str = "auto",
        encoding: str | None = None,
        columns: str | None = None,
    ) -> None:
        """The last three are the options --format, --encoding and --columns."""
        self.decoder = decoder or Decoder()
        # Set these to decode JSON records, and tables' rows, with something faster than `decoder`.
        self.decode_json: DecodeBatch | None = None
        self.decode_rows: DecodeBatch | None = None
        # Set this to make a delete of a WARC response of 404 or 410.
        self.deletes_gone_pages = False
        self.skipped: Counter[str] = Counter()
        self.bytes_read = 0
        self.total_bytes: int | None = None
        self._format = file_format
        self._encoding = encoding and check_encoding(encoding)
        self._columns = [name.strip() for name in columns.split(",")] if columns else []
        self._texts = TextFiles(self.decoder.fields, self._encoding, self._columns, self.skipped)
        self._notices = Notices()
        self._crawl: Crawl | None = None

    def read(
        self,
        paths: Paths,
        *,
        events_before: int = 0,
        whole_rows: bool = False,
        ignored: Collection[Identity] = (),
        read_pipe: Callable[[InputFile], Blocks] | None = None,
    ) -> Iterator[Batch]:
        """Batches, some of them empty. `whole_rows` keeps the columns that no field needs.

        `read_pipe`, if given, supplies the bytes of each input that is no regular file.
        """
        files = list_files(paths, self.skipped, ignored)
        sizes = [file.size for file in files if file.size is not None]
        self.total_bytes = sum(sizes) if len(sizes) == len(files) else None
        prefixes: set[str] = set()
        for file in files:
            prefix = f"{file.name}@{events_before}" if events_before else file.name
            while prefix in prefixes:
                prefix += "+"
            prefixes.add(prefix)
            done = self.bytes_read + (file.size or 0)
            source = Source(file.name, prefix, self._format, file=file, notices=self._notices)
            piped = read_pipe(file) if read_pipe and file.size is None else None
            yield from self._batches(file, source, piped, whole_rows)
            self.bytes_read = max(self.bytes_read, done)
        if self._crawl and (unfinished := list(self._crawl.segments.unfinished())):
            yield Batch(source, rejects=[Reject(*each) for each in unfinished])

    def _batches(
        self, file: InputFile, source: Source, piped: Blocks | None, whole_rows: bool
    ) -> Iterator[Batch]:
        try:
            with ExitStack() as closing:
                opened, blocks = None, piped
                if blocks is None:
                    is_stdin = file.path == STDIN
                    opened = closing.enter_context(
                        open(0 if is_stdin else file.path, "rb", closefd=not is_stdin)
                    )
                    blocks = streams.read_blocks(opened.fileno(), self._count)
                accepted = rejected = 0
                for records in self._records(file, opened, blocks, source, whole_rows):
                    yield (batch := self._decode(source, records))
                    accepted += len(batch.documents)
                    rejected += len(batch.rejects)
                    if rejected >= _HOPELESS_REJECTS and not accepted:
                        raise BrokenFile(f"the first {rejected:,} records are all bad; giving up")
        except BrokenFile as error:
            location = f"{file.name}:{error.line}" if error.line else file.name
            yield Batch(source, rejects=[Reject(location, str(error), error.raw)])
        except (UnreadableFile, OSError) as error:
            reason = getattr(error, "strerror", None) or str(error)
            if file.root is None:
                raise UnreadableFile(f"{file.name}: {reason}") from error
            if isinstance(error, foreign.ForeignFile) and error.kind not in foreign.POINTERS:
                self.skipped[error.kind.many] += 1
                if error.kind not in (foreign.MEDIA, foreign.UNKNOWN):
                    source.warn(error.kind.many, f"skipped, because {reason}")
            else:
                yield Batch(source, rejects=[Reject(file.name, reason)])

    def _decode(self, source: Source, records: Records) -> Batch:
        if self._columns and source.format not in ("csv", "tsv"):
            source.warn("columns", f"--columns is not used, because the format is {source.format}")
        batch = decode_records(source, records, self.decoder, self.decode_json, self.decode_rows)
        # Only a bad line is searched for several objects, which keeps good lines fast.
        if batch.rejects and source.format == "jsonl" and source.decoding:
            split = split_joined_lines(source, records, set(batch.indices), source.decoding)
            return decode_records(source, split, self.decoder) if split else batch
        return batch

    def _count(self, size: int) -> None:
        self.bytes_read += size

    def _records(
        self,
        file: InputFile,
        opened: BinaryIO | None,
        blocks: Blocks,
        source: Source,
        whole_rows: bool,
    ) -> Iterator[Records]:
        if source.format == "auto" and self._texts.is_asset(file):
            self.skipped["styles, scripts and other parts of saved pages"] += 1
            return
        blocks, compressed = decompressed(blocks)
        head, blocks = streams.peek(blocks, streams.shows_magic)
        if not head:
            next(blocks, None)  # raises what cut the file short
            self.skipped["empty files"] += 1
            return
        detect.refuse_foreign(source, head)
        if (found := detect.binary_format(head)) and source.format == "auto":
            source.format = found
        elif found and found not in (source.format, "warc"):  # a WARC file is text too
            raise UnreadableFile(
                f"this is {found.title()}, but --format says {source.format}: leave the option out"
            )
        if source.format not in ("parquet", "arrow", "warc"):
            yield from self._texts.read(file, source, head, blocks)
            return
        if self._encoding:
            reason = f"the {source.format} format says itself how its text is encoded"
            source.warn("encoding", f"--encoding is not used, because {reason}")
        if source.format == "warc":
            yield from self._warc(source, blocks)
        else:
            seekable = file.size is not None and not compressed
            yield from self._table(source, opened if seekable else None, blocks, whole_rows)

    def _table(
        self, source: Source, seekable: BinaryIO | None, blocks: Blocks, whole_rows: bool
    ) -> Iterator[Records]:
        from stream_dedup.formats.files.tables import read_table

        counted = self.bytes_read
        uncounted = max(0, ((source.file and source.file.size) or 0) - streams.BLOCK_BYTES)
        for share, records in read_table(source, seekable, blocks, self.decoder.fields, whole_rows):
            if seekable:
                self.bytes_read = counted + int(share * uncounted)
            yield records

    def _warc(self, source: Source, blocks: Blocks) -> Iterator[Records]:
        from stream_dedup.formats.files.warc import Crawl, read_warc

        self._crawl = self._crawl or Crawl(deletes_gone_pages=self.deletes_gone_pages)
        self._crawl.segments.file = source.name
        stream = io.BufferedReader(streams.BlockFile(streams.without_endless_filler(blocks)))
        for number, event in read_warc(stream, self.skipped, self._crawl):
            yield Records([event], numbers=[number], unit="record")
