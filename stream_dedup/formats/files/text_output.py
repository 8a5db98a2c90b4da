"""Records of text in one encoding, whatever the encodings that they came in."""

import logging

from stream_dedup.errors import StreamDedupError
from stream_dedup.formats.files.output import OutputFile
from stream_dedup.formats.files.sources import Source

logger = logging.getLogger("stream_dedup")


class TextOutput:
    """Writes bytes as they came for as long as they share an encoding."""

    def __init__(self, output: OutputFile, first: Source) -> None:
        self._output = output
        self._newline = first.newline
        self._line_is_open = False
        # Unmarked bytes are ASCII until a record shows more.
        is_known = first.mark or first.encoding != "utf-8"
        self.encoding: str | None = first.encoding if is_known else None
        # Readers give UTF-16 and its like as UTF-8, and leave a code page as it is.
        self._recodes = first.encoding != "utf-8"

    def write(self, records: list[bytes], source: Source | None = None, glue: bytes = b"") -> None:
        """Write records as `source` gave them, or in UTF-8, with `glue` between them."""
        if not (source and source.decoding and source.decoding.code_page):
            self._write(glue.join(records), "utf-8", source)
            return
        for n, record in enumerate(records):
            # A file in a guessed code page may have records in UTF-8 too.
            code_page = source.decoding.code_page
            is_utf8 = source.decoding.decode(record).encode(errors="replace") == record
            self._write(glue + record if n else record, "utf-8" if is_utf8 else code_page, source)

    def write_lines(self, lines: list[bytes], source: Source | None = None) -> None:
        """Write records that end in line breaks, but for the last of a file."""
        if self._line_is_open:
            self.write([self._newline])
        self.write(lines, source)
        self._line_is_open = not lines[-1].endswith((b"\n", b"\r"))

    def _write(self, content: bytes, encoding: str, source: Source | None) -> None:
        if self._recodes or (encoding != self.encoding and not content.isascii()):
            self.encoding = self.encoding or encoding
            if self._recodes or encoding != self.encoding:
                content = self._recoded(content.decode(encoding, "replace"), source)
        self._output.write(content)

    def _recoded(self, text: str, source: Source | None) -> bytes:
        ours, name = self.encoding or "utf-8", source.name if source else "an input"
        if not ours.startswith("utf") and not self._recodes and self._output.can_rewrite:
            logger.warning(
                "%s is not in %s as the records before it are, so %s is written in UTF-8.",
                name,
                ours,
                self._output.name,
            )
            self._output.rewrite(lambda lines: lines.decode(ours, "replace").encode())
            self.encoding = "utf-8"
            return text.encode()
        try:
            return text.encode(ours)
        except UnicodeEncodeError as error:
            raise StreamDedupError(
                f"--unique is being written in {ours}, which lacks the {text[error.start]!r} of "
                f"{name}: convert the inputs to UTF-8, or name one that is UTF-8 first"
            ) from None
