"""Options that subcommands share. Each decorator hands its command finished objects."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import click

from stream_dedup.cli.config import load_config, long_name
from stream_dedup.settings import RECALL, SKETCHES, Settings, parse_window

Callback = Callable[..., Any]
Decorator = Callable[[Callback], Callback]

FILE_FORMATS = ("auto", "jsonl", "json", "csv", "tsv", "parquet", "lines", "text", "html", "warc")
INPUT_PATH = click.Path(exists=True, allow_dash=True)


def subcommand(name: str, **attributes: Any) -> Callable[[Callback], click.Command]:
    """`click.command`, with every option also read from the environment and `--config`."""

    def decorate(callback: Callback) -> click.Command:
        attributes.setdefault(
            "epilog",
            "Each option can also be set by STREAM_DEDUP_<NAME> or by a key in the --config file.",
        )
        command: click.Command = click.command(name, click.Command, **attributes)(callback)
        command.params.append(
            click.Option(
                ["--config"],
                type=click.Path(exists=True, dir_okay=False, path_type=Path),
                is_eager=True,
                expose_value=False,
                callback=load_config,
                help="TOML file of options.",
            )
        )
        for option in command.params:
            if isinstance(option, click.Option) and not option.envvar:
                option.envvar = "STREAM_DEDUP_" + long_name(option).upper().replace("-", "_")
        return command

    return decorate


def _option(name: str, text: str, **attributes: Any) -> Decorator:
    return click.option(name, help=text, show_default=True, **attributes)


def _group(options: Sequence[Decorator], build: Callable[[dict[str, Any]], None]) -> Decorator:
    """Add the options, and let `build` swap their values for objects before the command runs."""

    def decorate(callback: Callback) -> Callback:
        @functools.wraps(callback)
        def with_objects(*arguments: Any, **values: Any) -> Any:
            build(values)
            return callback(*arguments, **values)

        decorated: Callback = with_objects
        for option in reversed(options):
            decorated = option(decorated)
        return decorated

    return decorate


_DETECTOR = (
    _option("--threshold", "Least Jaccard similarity to report.", default=Settings.threshold),
    _option("--shingle", "word:K or char:K.", default=Settings.shingle),
    _option("--num-hashes", "Signature length.  [default: derived]", type=int),
    _option("--bands", "Bands in the index.  [default: derived]", type=int),
    _option("--rows", "Hashes in a band.  [default: derived]", type=int),
    _option("--sketch", "Kind of MinHash.", type=click.Choice(SKETCHES), default=Settings.sketch),
    _option(
        "--verify",
        "Check candidates on their signatures, or on their shingle sets.",
        type=click.Choice(tuple(RECALL)),
        default=Settings.verify,
    ),
    _option(
        "--window", "Forget documents after 90s, 15m, 24h, 7d... of event time.", metavar="TIME"
    ),
    _option("--max-docs", "Documents to remember; the oldest leave.", default=Settings.max_docs),
    _option("--max-matches", "Matches listed in one alert.", default=Settings.max_matches),
    _option("--mirrors", "Also report sites that copy another.", is_flag=True),
    _option(
        "--watch",
        "Keep this site's pages for ever, and report only copies of them. Repeatable.",
        multiple=True,
        metavar="HOST",
    ),
    _option("--threads", "Threads that sketch documents.", type=click.IntRange(1, 256), default=1),
)

_EVENTS = (
    _option("--id-field", "Field that holds the id; a.b reaches into an object.", default="id"),
    _option("--text-field", "Field that holds the text.", default="text"),
    _option("--url-field", "Field that holds the URL.", default="url"),
    _option("--time-field", "Field that holds the event time.", default="timestamp"),
    _option(
        "--date-order",
        "Whether 01/02/2026 starts with the day or the month.",
        type=click.Choice(("dmy", "mdy")),
    ),
    _option(
        "--extractor",
        "Finds a page's main content; trafilatura is slower and more exact.",
        type=click.Choice(("resiliparse", "trafilatura")),
        default="resiliparse",
    ),
)

_VALUES = (
    _option(
        "--value-format",
        "What a message's value holds.",
        type=click.Choice(("json", "text", "html", "avro")),
        default="json",
    ),
    _option("--schema-registry", "Confluent schema registry for Avro values.", metavar="URL"),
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
    _option("--encoding", "Such as cp1252.  [default: detected]", metavar="NAME"),
)


def _build_settings(values: dict[str, Any]) -> None:
    chosen = {field.name: values.pop(field.name) for field in fields(Settings)}
    chosen["window"] = parse_window(chosen["window"])
    chosen["watch"] = tuple(
        host for hosts in chosen["watch"] for host in hosts.replace(",", " ").split()
    )
    values["settings"] = Settings(**chosen)


def _build_decoder(values: dict[str, Any]) -> None:
    from stream_dedup.formats.decoder import Decoder
    from stream_dedup.formats.events import Fields

    values["decoder"] = Decoder(
        Fields(*(values.pop(f"{role}_field") for role in ("id", "text", "url", "time"))),
        date_order=values.pop("date_order"),
        extractor=values.pop("extractor"),
        value_format=values.pop("value_format", "json"),
        schema_registry=values.pop("schema_registry", None),
    )


def _build_reader(values: dict[str, Any]) -> None:
    from stream_dedup.formats.files import FileReader

    _build_decoder(values)
    values["reader"] = FileReader(
        values.pop("decoder"), values.pop("file_format"), values.pop("encoding")
    )


# Passes `settings: Settings` and `threads: int`.
detector_options = _group(_DETECTOR, _build_settings)
# For Kafka values. Passes `decoder: Decoder`.
decoder_options = _group(_EVENTS + _VALUES, _build_decoder)
# For files, in place of `decoder_options`. Passes `reader: FileReader`; paths are INPUT_PATH.
input_options = _group(_FILES + _EVENTS, _build_reader)
