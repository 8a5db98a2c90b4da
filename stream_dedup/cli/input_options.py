"""The options that say how to read records, from files or from Kafka."""

import logging
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from stream_dedup.cli.options import option, option_group
from stream_dedup.errors import SettingsError

FILE_FORMATS = (
    *("auto", "jsonl", "json", "csv", "tsv", "parquet", "arrow"),
    *("lines", "text", "html", "warc"),
)
INPUT_PATH = click.Path(exists=True, allow_dash=True)

logger = logging.getLogger("stream_dedup")

_TOKEN_VARIABLE = "STREAM_DEDUP_SCHEMA_REGISTRY_TOKEN"


class _FieldName(click.types.StringParamType):
    """In the environment commas separate names, because a column's name may hold spaces."""

    def split_envvar_value(self, rv: str) -> list[str]:
        return [name.strip() for name in rv.split(",")] if "," in rv else [rv]


class _MayBeEmpty(click.Option):
    """An option for which an empty environment variable is a value. Click takes it for unset."""

    def resolve_envvar_value(self, ctx: click.Context) -> str | None:
        return os.environ.get(str(self.envvar))


_EVENTS = (
    option("--id-field", "Field that holds the id; a.b reaches into an object.", default="id"),
    option(
        "--text-field",
        "Field that holds the text; a.*.b takes every item of a list. Repeat it to join several.",
        type=_FieldName(),
        multiple=True,
        default=("text",),
    ),
    option("--html-field", "Field that holds a whole page.  [default: html]"),
    option("--url-field", "Field that holds the URL.", default="url"),
    option("--time-field", "Field that holds the event time.", default="timestamp"),
    option(
        "--op-field",
        "Field that says put, append, delete or query; '' makes op, more and seq ordinary fields.",
        cls=_MayBeEmpty,
        default="op",
    ),
    option(
        "--scope-field",
        "Field that names a tenant: records match, replace and delete only within one value of it.",
        metavar="NAME",
    ),
    option(
        "--envelope",
        "Read the row inside each Debezium change event or Kafka Connect record.",
        type=click.Choice(("debezium", "connect")),
    ),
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
        type=click.Choice(("json", "text", "html", "avro", "protobuf")),
        default="json",
    ),
    option(
        "--schema-registry",
        "Confluent schema registry, for Avro, Protobuf and JSON Schema values.",
        metavar="URL",
    ),
    option(
        "--schema-registry-token-file",
        f"Its bearer token, read for each request. Or put it in {_TOKEN_VARIABLE}.",
        type=click.Path(exists=True, dir_okay=False, path_type=Path),
    ),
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
    option(
        "--columns",
        "Names for the columns of a CSV or TSV file that has no header, such as id,text.",
        metavar="LIST",
    ),
)


def _build_decoder(values: dict[str, Any]) -> None:
    from stream_dedup.formats.events import Fields
    from stream_dedup.formats.values.decoder import Decoder

    paths = {role: values.pop(f"{role}_field") for role in Fields._fields}
    context = click.get_current_context()
    texts = tuple(dict.fromkeys(paths["text"]))
    # Beside --html-field, a `text` that the user named is joined with the page.
    joins = paths["html"] and context.get_parameter_source("text_field") != ParameterSource.DEFAULT
    paths["text"] = texts if joins or len(texts) != 1 else texts[0]
    fields = Fields(**paths | {"scope": paths["scope"] or ""})
    if values["date_order"] and not fields.time:
        logger.warning("Not using --date-order: --time-field '' switches times off.")
    if context.command.name == "send" and values["extractor"] != "resiliparse" and not fields.html:
        logger.warning("Not using --extractor: send publishes pages whole. Give it to run.")
    token_file = values.pop("schema_registry_token_file", None)
    if token_file and not values["schema_registry"]:
        raise SettingsError("--schema-registry-token-file needs --schema-registry URL")
    values["decoder"] = Decoder(
        fields,
        envelope=values.pop("envelope"),
        needs_times=bool(context.params.get("window")),
        date_order=values.pop("date_order"),
        extractor=values.pop("extractor"),
        value_format=values.pop("value_format", "json"),
        schema_registry=values.pop("schema_registry", None),
        registry_token=_registry_token(token_file),
    )
    if "markup" in " ".join(context.params.get("ignore", ())):
        values["decoder"].advisor.omit("markup")


def _registry_token(file: Path | None) -> Callable[[], str] | None:
    """What gives the present token, if there is one. A file's may be replaced at any time."""
    if file:
        return lambda: file.read_text("utf-8-sig", "replace")
    token = os.environ.get(_TOKEN_VARIABLE)
    return (lambda: token) if token else None


def _build_reader(values: dict[str, Any]) -> None:
    from stream_dedup.formats.files.reader import FileReader

    _build_decoder(values)
    values["reader"] = FileReader(
        values.pop("decoder"),
        values.pop("file_format"),
        values.pop("encoding"),
        values.pop("columns"),
    )


# For Kafka values. Passes `decoder: Decoder`.
decoder_options = option_group(_EVENTS + _VALUES, _build_decoder)
# For files, in place of `decoder_options`. Passes `reader: FileReader`; paths are INPUT_PATH.
input_options = option_group(_FILES + _EVENTS, _build_reader)
