"""`stream-dedup compare`."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

import click

from stream_dedup.cli.detector_options import sketch_options
from stream_dedup.cli.input_options import INPUT_PATH, input_options
from stream_dedup.cli.options import subcommand
from stream_dedup.errors import SettingsError, StreamDedupError
from stream_dedup.settings import Settings

if TYPE_CHECKING:
    from stream_dedup.formats.files.reader import FileReader
    from stream_dedup.records import Document

_AS_TEXT = "to compare a whole file as plain text, set --format text"


@subcommand("compare")
@click.argument("a", type=INPUT_PATH)
@click.argument("b", type=INPUT_PATH)
@sketch_options
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@input_options
def command(a: str, b: str, as_json: bool, reader: "FileReader", settings: Settings) -> None:
    """Show how alike two files are, and the passages that they share.

    A and B each hold one document: a text, a web page, or one record that scan could read.
    """
    if a == b == "-":
        raise SettingsError("only one of A and B can be standard input")
    ours, theirs = _read_document(reader, a), _read_document(reader, b)

    from stream_dedup.tuning.comparison import compare_sets, compare_texts
    from stream_dedup.tuning.comparison_text import comparison_lines
    from stream_dedup.tuning.output import print_json, print_lines

    texts = [ours.text or "", theirs.text or ""]
    if ours.tokens is None and theirs.tokens is None:
        comparison = compare_texts(texts[0], texts[1], settings)
    elif ours.tokens is not None and theirs.tokens is not None:
        comparison = compare_sets(ours.tokens, theirs.tokens, settings)
    else:
        raise StreamDedupError("one file holds a text and the other a set of tokens")
    comparison.a.path, comparison.b.path = click.format_filename(a), click.format_filename(b)
    if as_json:
        print_json(comparison)
    else:
        print_lines(comparison_lines(comparison, texts))


def _read_document(reader: "FileReader", path: str) -> "Document":
    """The one document in a file or a pipe. An empty file gives an empty text."""
    import tempfile

    from stream_dedup.formats.files.streams import read_blocks, read_whole

    if path != "-" and os.path.isdir(path):
        raise SettingsError(f"{path} is a folder: compare takes two files, and scan takes folders")
    if path != "-" and os.path.isfile(path):
        return _read_file(reader, path)
    # The reader expects records from a pipe, but here one is far more often a plain text.
    with tempfile.TemporaryDirectory() as folder, click.open_file(path, "rb") as pipe:
        saved = Path(folder, "pipe")
        saved.write_bytes(read_whole(read_blocks(pipe.fileno(), lambda _: None)))
        try:
            return _read_file(reader, str(saved))
        except StreamDedupError as error:
            name = "stdin" if path == "-" else path
            raise StreamDedupError(str(error).replace(str(saved), name)) from error


def _read_file(reader: "FileReader", path: str) -> "Document":
    from stream_dedup.records import Document

    documents: list[Document] = []
    for batch in reader.read([path]):
        if batch.rejects:
            reject = batch.rejects[0]
            raise StreamDedupError(f"{reject.location}: {reject.reason} ({_AS_TEXT})")
        documents += batch.documents
        if len(documents) > 1:
            raise StreamDedupError(f"{path} holds more than one record: {_AS_TEXT}")
    if documents and documents[0].op in ("delete", "crawled"):
        raise StreamDedupError(f"{path} holds a {documents[0].op} event, which has no text")
    return documents[0] if documents else Document(path, "")
