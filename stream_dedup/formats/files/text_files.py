"""A file of text: its encoding and format are found, and that format's reader is run."""

from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from stream_dedup.errors import RecordError
from stream_dedup.formats.encodings import FileEncoding
from stream_dedup.formats.events import Fields
from stream_dedup.formats.files import detect, streams
from stream_dedup.formats.files.delimited import read_delimited
from stream_dedup.formats.files.folders import STDIN, InputFile
from stream_dedup.formats.files.json_values import read_json_values
from stream_dedup.formats.files.lines import read_json_lines, read_text_lines
from stream_dedup.formats.files.sources import Records, Source
from stream_dedup.formats.files.streams import Blocks

if TYPE_CHECKING:
    from stream_dedup.formats.files.saved_pages import SavedSites


class TextFiles:
    """Reads every format but Parquet, Arrow and WARC. `skipped` counts what is no record."""

    def __init__(
        self, fields: Fields, encoding: str | None, columns: Sequence[str], skipped: Counter[str]
    ) -> None:
        self._fields = fields
        self._encoding = encoding
        self._columns = columns
        self._skipped = skipped
        self._saved_sites: SavedSites | None = None

    def is_asset(self, file: InputFile) -> bool:
        """Whether a folder's file is a style, a script or another part of a saved page."""
        return file.root is not None and self._sites().is_asset(file.root, file.path)

    def read(
        self, file: InputFile, source: Source, head: bytes, blocks: Blocks
    ) -> Iterator[Records]:
        """The records of a file whose decompressed `blocks` start with `head`."""
        encoding = self._encoding_of(source, head)
        head, blocks = streams.peek(encoding.recode(blocks), detect.shows_format)
        detect.refuse_foreign(source, head)
        asked_for = source.format
        if asked_for in ("auto", "json"):
            source.format = self._format_of(file, source, head)
        bare_cr = streams.ends_lines_with_cr(head)
        source.newline = b"\r" if bare_cr else b"\r\n" if b"\r\n" in head else b"\n"
        blocks = streams.without_endless_blanks(blocks)
        if source.format == "jsonl":
            yield from read_json_lines(source, streams.split_lines(blocks, bare_cr), encoding)
        elif source.format == "lines":
            yield from read_text_lines(source, streams.split_lines(blocks, bare_cr), encoding)
        elif source.format == "json":
            yield Records()  # an empty array is still an array
            yield from read_json_values(source, blocks, encoding)
        elif source.format in ("csv", "tsv"):
            fields, skipped = self._fields, self._skipped
            for records in read_delimited(source, blocks, encoding, fields, skipped, self._columns):
                if asked_for == "tsv" and (found := source.columns[0]) != "\t":
                    source.warn("tsv", f"--format says tsv, but {found!r} is the delimiter in use")
                yield records
        else:
            yield self._whole_file(file, source, streams.read_whole(blocks), encoding)

    def _encoding_of(self, source: Source, head: bytes) -> FileEncoding:
        def say_guess(code_page: str) -> None:
            source.warn(
                f"guessed {code_page}",
                f"this is not UTF-8, and is read as {code_page}; if that is wrong, set --encoding",
            )

        encoding = FileEncoding(head, self._encoding, say_guess)
        source.encoding, source.mark, source.decoding = encoding.stream, encoding.mark, encoding
        if encoding.mark and self._encoding and self._encoding[:6] != encoding.stream[:6]:
            source.warn(
                "mark",
                f"--encoding {self._encoding} is not used, because the file's byte-order mark "
                f"says {encoding.stream}",
            )
        return encoding

    def _format_of(self, file: InputFile, source: Source, head: bytes) -> str:
        if source.format == "auto" and file.root is not None:
            from stream_dedup.formats.files.saved_pages import looks_like_page

            if looks_like_page(Path(file.path), head):
                return "html"
        is_stream = file.size is None or file.path == STDIN
        return detect.text_format(
            source, head, self._fields, is_stream=is_stream, has_columns=bool(self._columns)
        )

    def _whole_file(
        self, file: InputFile, source: Source, content: bytes, encoding: FileEncoding
    ) -> Records:
        """A text file or a page. It is known by its URL or its path, so a later scan updates it."""
        if file.size is not None and file.path != STDIN:
            source.id_prefix = file.name
        try:
            if source.format == "html":
                return Records([self._page(file, source, content, encoding)], [content])
            encoding.learn([content])
            return Records([{"text": encoding.decode(content)}], [content])
        except RecordError as error:
            return Records([error], [content])

    def _page(
        self, file: InputFile, source: Source, content: bytes, encoding: FileEncoding
    ) -> dict[str, str]:
        from stream_dedup.formats.files.saved_pages import saved_from
        from stream_dedup.formats.pages.charset import decode_html

        page = encoding.decode(content) if encoding.is_known else decode_html(content)
        address = self._sites().address(Path(file.root), Path(file.path)) if file.root else None
        if (url := saved_from(page)) and (not address or address.doubtful_folder):
            # Two saves of one address are two files, so the path stays the id.
            return {"html": page, "url": url, "id": source.id_prefix}
        if not address:
            return {"html": page}
        if folder := address.doubtful_folder:
            source.notices.warn(
                "host",
                folder.name,
                "this folder's name is taken as the host of its pages; if it is none, rename it",
            )
        return {"html": page, "url": address.url}

    def _sites(self) -> "SavedSites":
        if not self._saved_sites:
            from stream_dedup.formats.files.saved_pages import SavedSites

            self._saved_sites = SavedSites()
        return self._saved_sites
