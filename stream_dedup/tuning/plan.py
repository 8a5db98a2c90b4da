"""Settings for a goal, and what they would do."""

from dataclasses import replace

import msgspec

from stream_dedup.errors import SettingsError
from stream_dedup.index.scurve import candidate_probability, choose_banding
from stream_dedup.index.sizing import bytes_per_document
from stream_dedup.limits import MAX_NUM_HASHES
from stream_dedup.settings import Settings
from stream_dedup.tuning import accuracy


class Bounds(msgspec.Struct):
    """One quantity, by Hoeffding's bound and by the normal approximation."""

    hoeffding: float
    normal: float


class CurvePoint(msgspec.Struct):
    """The chances of a pair of long documents with this true similarity."""

    similarity: float
    candidate: float
    alert: float


class Outcome(msgspec.Struct):
    """Alerts at a threshold, and the records that `--unique` would leave out."""

    threshold: float
    alerts: int = 0
    dropped: int = 0


class Pair(msgspec.Struct):
    """Two documents, their exact similarity, and the place where they first differ."""

    similarity: float
    id: str
    match: str
    excerpt: str
    match_excerpt: str


class PresetOutcome(msgspec.Struct):
    """What a preset finds, with no other option. `loosest` is the least alike pair it reports."""

    preset: str
    alerts: int
    passage_alerts: int
    dropped: int
    loosest: Pair | None


class Findings(msgspec.Struct):
    """The `sample` of `tune --json`. `complete` is false if the input was longer."""

    records: int
    rejected: int
    complete: bool
    thresholds: list[Outcome]
    borderline: list[Pair]
    presets: list[PresetOutcome]


class Plan(msgspec.Struct, kw_only=True):
    """The output of `tune --json`."""

    schema: int = 1
    threshold: float
    shingle: str
    sketch: str
    verify: str
    fold: tuple[str, ...]
    ignore: tuple[str, ...]
    keep_symbols: bool
    min_words: int
    num_hashes: int
    bands: int
    rows: int
    wanted_recall: float
    recall: float
    confidence: float
    wanted_error: float | None
    hashes_needed: Bounds | None
    error: Bounds
    error_at_threshold: float
    bytes_per_document: int
    curve: list[CurvePoint]
    sample: Findings | None = None


def hashes_for(error: float, confidence: float) -> int:
    """The signature length for this error, by the normal approximation. Raises SettingsError."""
    needed = accuracy.normal_hashes(error, confidence)
    if needed > MAX_NUM_HASHES:
        raise SettingsError(
            f"an error of {error:g} needs {needed:,} hashes, and a signature holds at most "
            f"{MAX_NUM_HASHES:,}: allow a larger --error, or use --verify exact"
        )
    return needed


def with_recall(settings: Settings, recall: float) -> Settings:
    """The settings, with their length filled in, and the bands and rows that give this recall."""
    length = settings.signature_length
    bands, rows = choose_banding(settings.threshold, recall, length, settings.bands, settings.rows)
    return replace(settings, num_hashes=length, bands=bands, rows=rows)


def make_plan(settings: Settings, recall: float, error: float | None, confidence: float) -> Plan:
    """Describe settings beside the goal that they were chosen for."""
    length, (bands, rows) = settings.signature_length, settings.banding
    needed = None
    if error:
        needed = Bounds(
            accuracy.hoeffding_hashes(error, confidence), accuracy.normal_hashes(error, confidence)
        )
    similarities = sorted({step / 20 for step in range(21)} | {settings.threshold})
    return Plan(
        threshold=settings.threshold,
        shingle=settings.shingle,
        sketch=settings.sketch,
        verify=settings.verify,
        fold=settings.fold,
        ignore=settings.ignore,
        keep_symbols=settings.keep_symbols,
        min_words=settings.min_words,
        num_hashes=length,
        bands=bands,
        rows=rows,
        wanted_recall=recall,
        recall=candidate_probability(settings.threshold, bands, rows),
        confidence=confidence,
        wanted_error=error,
        hashes_needed=needed,
        error=Bounds(
            accuracy.hoeffding_error(length, confidence), accuracy.normal_error(length, confidence)
        ),
        error_at_threshold=accuracy.normal_error(length, confidence, settings.threshold),
        bytes_per_document=bytes_per_document(settings),
        curve=[_curve_point(settings, similarity) for similarity in similarities],
    )


def _curve_point(settings: Settings, similarity: float) -> CurvePoint:
    candidate = candidate_probability(similarity, *settings.banding)
    if settings.verify == "exact":
        passes = float(similarity >= settings.threshold)
    else:
        passes = accuracy.chance_to_reach(settings.threshold, similarity, settings.signature_length)
    # Both steps read the same slots, so treating them as independent errs a little low.
    return CurvePoint(similarity, candidate, candidate * passes)
