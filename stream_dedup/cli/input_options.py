"""The options that say how to read records, from files or from Kafka."""

from typing import Any

import click

from stream_dedup.cli.options import option, option_group

FILE_FORMATS = ("auto", "jsonl", "json", "csv", "tsv", "parquet", "lines", "text", "html", "warc")
INPUT_PATH = click.Path(exists=True, allow_dash=True)

_EVENTS = (
    option("--id-field", "Field that holds the id; a.b reaches into an object.", default="id"),
    option("--text-field", "Field that holds the text.", default="text"),
    option("--url-field", "Field that holds the URL.", default="url"),
    option("--time-field", "Field that holds the event time.", default="timestamp"),
    option(
        "--date-order",
        "Whether 01/02/2026 starts with the day or the month.",
        type=click.Choice(("dmy", "mdy")),
    ),
    option(
        "--extractor",
        "Finds a page's main content; trafilatura is slower and more exact.",
        type=click.Choice(("resiliparse", "trafilatura")),
        default="resiliparse",
    ),
)

_VALUES = (
    option(
        "--value-format",
        "What a message's value holds.",
        type=click.Choice(("json", "text", "html", "avro")),
        default="json",
    ),
    option("--schema-registry", "Confluent schema registry for Avro values.", metavar="URL"),
)

_FILES = (
    click.option(
        "--format",
        "file_format",
        type=click.Choice(FILE_FORMATS),
        default="auto",
        show_default=True,
        help="Format of the files: `lines` is a document a line, `text` a document a file.",
    ),
    option("--encoding", "Such as cp1252.  [default: detected]", metavar="NAME"),
)


def _build_decoder(values: dict[str, Any]) -> None:
    from stream_dedup.formats.events import Fields
    from stream_dedup.formats.values.decoder import Decoder

    values["decoder"] = Decoder(
        Fields(*(values.pop(f"{role}_field") for role in ("id", "text", "url", "time"))),
        date_order=values.pop("date_order"),
        extractor=values.pop("extractor"),
        value_format=values.pop("value_format", "json"),
        schema_registry=values.pop("schema_registry", None),
    )


def _build_reader(values: dict[str, Any]) -> None:
    from stream_dedup.formats.files.reader import FileReader

    _build_decoder(values)
    values["reader"] = FileReader(
        values.pop("decoder"), values.pop("file_format"), values.pop("encoding")
    )


# For Kafka values. Passes `decoder: Decoder`.
decoder_options = option_group(_EVENTS + _VALUES, _build_decoder)
# For files, in place of `decoder_options`. Passes `reader: FileReader`; paths are INPUT_PATH.
input_options = option_group(_FILES + _EVENTS, _build_reader)
