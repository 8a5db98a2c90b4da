"""The options that decide what counts as a duplicate."""

from dataclasses import fields
from typing import Any

import click

from stream_dedup.cli.options import option, option_group
from stream_dedup.settings import DEFAULT_PASSAGE_WORDS, RECALL, SKETCHES, Settings, parse_window

_DETECTOR = (
    option("--threshold", "Least Jaccard similarity to report.", default=Settings.threshold),
    option("--shingle", "word:K or char:K.", default=Settings.shingle),
    option("--num-hashes", "Signature length.  [default: derived]", type=int),
    option("--bands", "Bands in the index.  [default: derived]", type=int),
    option("--rows", "Hashes in a band.  [default: derived]", type=int),
    option("--sketch", "Kind of MinHash.", type=click.Choice(SKETCHES), default=Settings.sketch),
    option(
        "--verify",
        "Check candidates on their signatures, or on their shingle sets.",
        type=click.Choice(tuple(RECALL)),
        default=Settings.verify,
    ),
    option(
        "--window", "Forget documents after 90s, 15m, 24h, 7d... of event time.", metavar="TIME"
    ),
    option("--max-docs", "Documents to remember; the oldest leave.", default=Settings.max_docs),
    option("--max-matches", "Matches listed in one alert.", default=Settings.max_matches),
    option(
        "--bucket-limit",
        "Documents that a lookup reads of a crowded bucket.",
        default=Settings.bucket_limit,
    ),
    option(
        "--drop-resends",
        "Drop a record that has the id and the content of its live version.",
        is_flag=True,
    ),
    option("--passages", "Also report documents that share a passage.", is_flag=True),
    option(
        "--passage-words",
        f"The shortest passage to report; turns on --passages.  [default: {DEFAULT_PASSAGE_WORDS}]",
        type=int,
    ),
    option("--mirrors", "Also report sites that copy another.", is_flag=True),
    option(
        "--watch",
        "Keep this site's pages for ever, and report only copies of them. Repeatable.",
        multiple=True,
        metavar="HOST",
    ),
    option("--threads", "Threads that sketch documents.", type=click.IntRange(1, 256), default=1),
)


def _build_settings(values: dict[str, Any]) -> None:
    chosen = {field.name: values.pop(field.name) for field in fields(Settings)}
    chosen["window"] = parse_window(chosen["window"])
    chosen["watch"] = tuple(
        host for hosts in chosen["watch"] for host in hosts.replace(",", " ").split()
    )
    values["settings"] = Settings(**chosen)


# Passes `settings: Settings` and `threads: int`.
detector_options = option_group(_DETECTOR, _build_settings)
