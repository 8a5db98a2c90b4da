"""`stream-dedup tune`."""

import math
import sys
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from stream_dedup.cli.detector_options import matching_options
from stream_dedup.cli.input_options import INPUT_PATH, input_options
from stream_dedup.cli.options import subcommand
from stream_dedup.cli.terminal import printable
from stream_dedup.errors import StreamDedupError
from stream_dedup.presets import with_preset
from stream_dedup.settings import OFF_WORDS, RECALL, Settings, as_option

if TYPE_CHECKING:
    from stream_dedup.formats.files.reader import FileReader
    from stream_dedup.records import Document
    from stream_dedup.tuning.plan import Plan

# The sample is held in memory, and scanned once for each threshold and each preset.
SAMPLE_DOCUMENTS = 100_000
SAMPLE_CHARACTERS = 200_000_000
_REJECTS_NAMED = 5


class _Share(click.ParamType[float]):
    name = "share"

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        try:
            share = float(value[:-1]) / 100 if str(value).endswith("%") else float(value)
        except ValueError:
            share = math.nan
        if not 1e-9 <= share <= 1 - 1e-12:
            self.fail(f"{value!r} is not between 0 and 1: write it as 0.05 or 5%", param, ctx)
        return round(share, 15)


@subcommand("tune")
@click.argument("sample", nargs=-1, type=INPUT_PATH)
@click.option(
    "--recall",
    type=_Share(),
    help="Share of pairs at the threshold that must become candidates.  [default: as in scan]",
)
@click.option("--error", type=_Share(), help="Largest error of an estimate; sets --num-hashes.")
@click.option(
    "--confidence",
    type=_Share(),
    default=0.95,
    show_default=True,
    help="Share of estimates that must be within the error.",
)
@matching_options
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@input_options
def command(
    sample: tuple[str, ...],
    recall: float | None,
    error: float | None,
    confidence: float,
    as_json: bool,
    reader: "FileReader",
    preset: str | None,
    given: dict[str, Any],
) -> None:
    """Choose signature length, bands and rows for a goal.

    With a SAMPLE, read as scan reads it, also count its alerts at several thresholds and with each
    preset, and show pairs on both sides of the chosen threshold.
    """
    from stream_dedup.tuning.output import print_json, print_lines
    from stream_dedup.tuning.plan import hashes_for, make_plan, with_recall
    from stream_dedup.tuning.plan_text import plan_lines

    if error:
        banded = given.get("bands", 1) * given.get("rows", 1)
        given["num_hashes"] = max(hashes_for(error, confidence), banded)
    settings = with_preset(preset, given)
    recall = recall or RECALL[settings.verify]
    settings = with_recall(settings, recall)
    plan = make_plan(settings, recall, error, confidence)
    if sample:
        _add_sample(plan, settings, reader, sample)
    if as_json:
        print_json(plan)
    else:
        block = "█" if sys.stdout.encoding.lower().startswith("utf") else "#"
        print_lines(plan_lines(plan, _options(settings, preset), block))


def _add_sample(
    plan: "Plan", settings: Settings, reader: "FileReader", paths: tuple[str, ...]
) -> None:
    from stream_dedup.tuning.sample import mean_bytes, study

    documents, rejected, complete = _read_sample(reader, paths)
    if not documents:
        raise StreamDedupError("the sample holds no document")
    findings = study(documents, settings, plan.wanted_recall)
    findings.records += rejected
    findings.rejected += rejected
    findings.complete = complete
    plan.sample, plan.bytes_per_document = findings, mean_bytes(documents, settings)


def _read_sample(
    reader: "FileReader", paths: tuple[str, ...]
) -> tuple[list["Document"], int, bool]:
    """The sample's events, the number of rejected records, and whether that was all the input."""
    documents: list[Document] = []
    rejected = characters = 0
    has_queries = False
    for batch in reader.read(paths):
        for reject in batch.rejects:
            rejected += 1
            if rejected <= _REJECTS_NAMED:
                click.echo(printable(f"{reject.location}: {reject.reason}"), err=True)
        for document in batch.documents:
            if document.op == "query":
                if not has_queries:
                    click.echo("Queries are left out: they are no documents.", err=True)
                has_queries = True
                continue
            if len(documents) == SAMPLE_DOCUMENTS or characters > SAMPLE_CHARACTERS:
                return documents, rejected, False
            documents.append(document)
            characters += len(document.text or document.tokens or "")
    return documents, rejected, True


def _options(settings: Settings, preset: str | None) -> str:
    """The options that give `scan` and `run` these settings, but for what is the default."""
    base = with_preset(preset, {})
    options = [f"--preset {preset}"] * bool(preset) + [f"--threshold {settings.threshold}"]
    for name in ("shingle", "sketch", "verify", "passage_words"):
        if (value := getattr(settings, name)) and value != getattr(base, name):
            options.append(f"--{name.replace('_', '-')} {value}")
    extras = settings.extras
    options += [
        as_option(name, extras) for name in OFF_WORDS if extras.get(name) != base.extras.get(name)
    ]
    if settings.signature_length != base.signature_length:
        options.append(f"--num-hashes {settings.signature_length}")
    if settings.banding != replace(settings, bands=None, rows=None).banding:
        options.append("--bands {} --rows {}".format(*settings.banding))
    return " ".join(options)
