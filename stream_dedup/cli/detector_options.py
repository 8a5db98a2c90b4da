"""The options that decide what counts as a duplicate."""

from dataclasses import fields
from typing import Any

import click
from click.core import ParameterSource

from stream_dedup.cli.options import option, option_group
from stream_dedup.presets import PRESETS, with_preset
from stream_dedup.settings import (
    DEFAULT_PASSAGE_WORDS,
    FOLDS,
    IGNORABLE,
    RECALL,
    SKETCHES,
    Settings,
    parse_window,
)

_SKETCH = (
    option(
        "--preset",
        "Options that suit this kind of data. One that is also given wins.",
        type=click.Choice(tuple(PRESETS)),
    ),
    option("--shingle", "word:K or char:K.", default=Settings.shingle),
    option(
        "--fold", f"See through any of {', '.join(FOLDS)}; or none.", multiple=True, metavar="LIST"
    ),
    option(
        "--ignore",
        f"Leave out any of {', '.join(IGNORABLE)}; or none.",
        multiple=True,
        metavar="LIST",
    ),
    click.option(
        "--keep-symbols/--no-keep-symbols",
        help="Count operators, currency signs and emoji as words.",
    ),
    option("--min-words", "A shorter text matches nothing.", default=Settings.min_words),
    option("--num-hashes", "Signature length.  [default: derived]", type=int),
    option("--sketch", "Kind of MinHash.", type=click.Choice(SKETCHES), default=Settings.sketch),
)
_MATCHING = (
    option("--threshold", "Least Jaccard similarity to report.", default=Settings.threshold),
    *_SKETCH,
    option("--bands", "Bands in the index.  [default: derived]", type=int),
    option("--rows", "Hashes in a band.  [default: derived]", type=int),
    option(
        "--verify",
        "Check candidates on their signatures, or on their shingle sets.",
        type=click.Choice(tuple(RECALL)),
        default=Settings.verify,
    ),
    click.option("--passages/--no-passages", help="Also report documents that share a passage."),
    option(
        "--passage-words",
        f"The shortest passage to report; turns on --passages.  [default: {DEFAULT_PASSAGE_WORDS}]",
        type=int,
    ),
)
_DETECTOR = (
    *_MATCHING,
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
    option("--mirrors", "Also report sites that copy another.", is_flag=True),
    option(
        "--watch",
        "Keep this site's pages for ever, and report only copies of them. Repeatable.",
        multiple=True,
        metavar="HOST",
    ),
    option("--monitor", "Keep the status of each site that copies a watched one.", is_flag=True),
    option("--threads", "Threads that sketch documents.", type=click.IntRange(1, 256), default=1),
)


def _gather_given(values: dict[str, Any]) -> None:
    """Take out the settings, and keep those that a flag, the environment or the file gave."""
    source = click.get_current_context().get_parameter_source
    found = {each.name: values.pop(each.name) for each in fields(Settings) if each.name in values}
    given = {name: found[name] for name in found if source(name) != ParameterSource.DEFAULT}
    if "window" in given:
        given["window"] = parse_window(given["window"])
    if "watch" in given:
        given["watch"] = tuple(" ".join(given["watch"]).replace(",", " ").split())
    values["given"] = given


def _build_settings(values: dict[str, Any]) -> None:
    _gather_given(values)
    values["settings"] = with_preset(values.pop("preset"), values.pop("given"))


# Passes `settings: Settings`, for one pair of texts.
sketch_options = option_group(_SKETCH, _build_settings)
# Passes `preset: str | None` and `given: dict[str, Any]`, which `with_preset` takes.
matching_options = option_group(_MATCHING, _gather_given)
# Passes `settings: Settings` and `threads: int`.
detector_options = option_group(_DETECTOR, _build_settings)
