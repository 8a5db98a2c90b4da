"""Files, folders and standard input as batches of documents, in the order given.

    for batch in reader.read(paths):              # scan, tune
        batch.documents                           # ready for Detector.add_batch
        batch.location(n), batch.rejects          # "a.csv:7"; Reject(location, reason, raw)

    for messages, rejects in reader.messages(paths, events_before=...):     # send
        for key, value, location in messages: ... # the id as bytes, a JSON event, "a.csv:7"

`reader.skipped` counts by reason what was no document, such as a crawl's redirects. A named file
that cannot be read at all raises StreamDedupError. A batch comes as soon as a pipe pauses.

A record with no id or URL is named by its location. `events_before` is how many events the
detector has had from earlier inputs (for a topic, the sum of its end offsets): above 0 it joins
such ids, so that today's `stdin:1` does not replace yesterday's.
"""

import copy
import io
import logging
import os
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from stream_dedup.errors import RecordError
from stream_dedup.formats.encodings import FileEncoding, check_encoding
from stream_dedup.formats.files import detect, streams
from stream_dedup.formats.files.batches import Batch, decode_records
from stream_dedup.formats.files.delimited import read_delimited
from stream_dedup.formats.files.folders import STDIN, Identity, InputFile, list_files
from stream_dedup.formats.files.json_values import read_json_values
from stream_dedup.formats.files.lines import read_json_lines, read_text_lines
from stream_dedup.formats.files.sources import Records, Reject, Source, UnreadableFile
from stream_dedup.formats.files.streams import Blocks, BrokenFile
from stream_dedup.formats.values.decoder import Decoder

if TYPE_CHECKING:
    from stream_dedup.formats.files.warc import EarlierPages

Paths = Iterable[str | os.PathLike[str]]
Message = tuple[bytes, bytes, str]

# So many bad records before one good one mean a wrong option, or a bomb.
_HOPELESS_REJECTS = 100_000

logger = logging.getLogger("stream_dedup")


class FileReader:
    """Reads every format. `bytes_read` of `total_bytes`, None with a pipe, is its progress."""

    def __init__(
        self, decoder: Decoder | None = None, file_format: str = "auto", encoding: str | None = None
    ) -> None:
        self.decoder = decoder or Decoder()
        self.skipped: Counter[str] = Counter()
        self.bytes_read = 0
        self.total_bytes: int | None = None
        self._format = file_format
        self._encoding = encoding and check_encoding(encoding)
        self._guesses: set[str] = set()
        self._earlier_pages: EarlierPages | None = None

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
            source = Source(file.name, prefix, self._format, file=file)
            piped = read_pipe(file) if read_pipe and file.size is None else None
            yield from self._batches(file, source, piped, whole_rows)
            self.bytes_read = max(self.bytes_read, done)

    def messages(
        self, paths: Paths, *, events_before: int = 0
    ) -> Iterator[tuple[list[Message], list[Reject]]]:
        """Each batch as Kafka keys and values. Pages stay HTML, for the consumer to extract."""
        extracting, self.decoder = self.decoder, copy.copy(self.decoder)
        self.decoder.extractor = None
        try:
            for batch in self.read(paths, events_before=events_before):
                messages = [
                    (str(document.id).encode(), batch.event(n), batch.location(n))
                    for n, document in enumerate(batch.documents)
                ]
                yield messages, batch.rejects
        finally:
            self.decoder = extracting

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
                    yield (batch := decode_records(source, records, self.decoder))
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
            if isinstance(error, detect.ForeignFile):
                self.skipped["files that are not text"] += 1
            else:
                yield Batch(source, rejects=[Reject(file.name, reason)])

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
        blocks, compressed = streams.decompressed(blocks)
        head, blocks = streams.peek(blocks, streams.shows_magic)
        if not head:
            yield from (Records() for _ in blocks)  # raises what cut the file short
            self.skipped["empty files"] += 1
            return
        if source.format == "auto":
            source.format = detect.binary_format(head) or self._page_format(file, head) or "auto"
        if source.format in ("parquet", "arrow"):
            seekable = file.size is not None and not compressed
            yield from self._table(source, opened if seekable else None, blocks, whole_rows)
        elif source.format == "warc":
            yield from self._warc(blocks)
        elif source.format == "asset":
            self.skipped["styles, scripts and fonts of saved sites"] += 1
        else:
            yield from self._text(file, source, head, blocks)

    def _page_format(self, file: InputFile, head: bytes) -> str | None:
        if file.root is None:
            return None
        from stream_dedup.formats.files.saved_pages import looks_like_page, page_url

        if looks_like_page(Path(file.path), head[:4_096]):
            return "html"
        return (
            "asset"
            if detect.is_asset(file.name) and page_url(Path(file.root), Path(file.path))
            else None
        )

    def _text(
        self, file: InputFile, source: Source, head: bytes, blocks: Blocks
    ) -> Iterator[Records]:
        encoding = FileEncoding(head, self._encoding, lambda name: self._note_guess(file, name))
        source.encoding, source.mark, source.decoding = encoding.stream, encoding.mark, encoding
        head, blocks = streams.peek(encoding.recode(blocks), detect.shows_format)
        if source.format in ("auto", "json"):
            source.format = detect.text_format(
                "-.json" if source.format == "json" else file.name,
                head,
                self.decoder.fields,
                is_stream=file.size is None or file.path == STDIN,
                in_folder=file.root is not None,
            )
        bare_cr = streams.ends_lines_with_cr(head)
        source.newline = b"\r" if bare_cr else b"\r\n" if b"\r\n" in head else b"\n"
        blocks = streams.without_endless_blanks(blocks)
        runs = streams.split_lines(blocks, bare_cr)
        if source.format == "jsonl":
            yield from read_json_lines(source, runs, encoding)
        elif source.format == "lines":
            yield from read_text_lines(source, runs, encoding)
        elif source.format == "json":
            yield Records()  # an empty array is still an array
            yield from read_json_values(source, blocks, encoding)
        elif source.format in ("csv", "tsv"):
            yield from read_delimited(source, runs, encoding, self.decoder.fields, self.skipped)
        else:
            yield _whole_file(file, source, streams.read_whole(blocks), encoding)

    def _note_guess(self, file: InputFile, code_page: str) -> None:
        if code_page not in self._guesses:
            self._guesses.add(code_page)
            logger.warning(
                "%s is not UTF-8. Reading it, and any file like it, as %s; if that is wrong, "
                "set --encoding.",
                file.name,
                code_page,
            )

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

    def _warc(self, blocks: Blocks) -> Iterator[Records]:
        from stream_dedup.formats.files.warc import EarlierPages, read_warc

        self._earlier_pages = self._earlier_pages or EarlierPages()
        stream = io.BufferedReader(streams.BlockFile(streams.without_endless_filler(blocks)))
        for location, event in read_warc(stream, self.skipped, self._earlier_pages):
            unit, _, number = location.rpartition(" ")
            yield Records([event], numbers=[int(number)], unit=unit)


def _whole_file(file: InputFile, source: Source, content: bytes, encoding: FileEncoding) -> Records:
    """A text file or a page. It is known by its URL or its path, so a later scan updates it."""
    event: dict[str, str | None] = {}
    if file.size is not None and file.path != STDIN:
        source.id_prefix = file.name
    try:
        if source.format == "html":
            from stream_dedup.formats.files.saved_pages import page_url
            from stream_dedup.formats.pages.charset import decode_html

            event["html"] = encoding.decode(content) if encoding.is_known else decode_html(content)
            event["url"] = page_url(Path(file.root), Path(file.path)) if file.root else None
        else:
            encoding.learn([content])
            event["text"] = encoding.decode(content)
    except RecordError as error:
        return Records([error], [content])
    return Records([event], [content])
