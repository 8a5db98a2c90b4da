"""Two documents' exact overlap, beside what their sketches estimate."""

from collections.abc import Collection

import msgspec
import numpy as np
from numpy.typing import NDArray

from stream_dedup.settings import Settings, parse_shingle
from stream_dedup.sketch.minhash import MinHash, sketch_with
from stream_dedup.tuning.accuracy import wilson_interval
from stream_dedup.tuning.units import Numbers, Units

CONFIDENCE = 0.95
_EMPTY_SLOT = 65_535


class Passage(msgspec.Struct):
    """A stretch of shingles that the other document has too. Offsets count code points."""

    start: int
    end: int
    text: str


class Side(msgspec.Struct):
    """One of the two documents. `containment` is the share of its shingles that the other has."""

    shingles: int
    containment: float
    passages: list[Passage]
    path: str = ""
    # It has fewer words than `--min-words`, so the detector would match it with nothing.
    too_short: bool = False


class Comparison(msgspec.Struct, kw_only=True):
    """The output of `compare --json`."""

    schema: int = 1
    shingle: str | None
    sketch: str
    num_hashes: int
    jaccard: float
    estimate: float
    interval: tuple[float, float]
    confidence: float = CONFIDENCE
    identical: bool
    shared_shingles: int
    a: Side
    b: Side


def compare_texts(a: str, b: str, settings: Settings, *, passages: bool = True) -> Comparison:
    """Compare two texts exactly: by their shingles, not by hashes. Also finds `passages`."""
    size = parse_shingle(settings.shingle)[1]
    vocabulary: dict[str, int] = {}
    units = [Units(text, settings, vocabulary) for text in (a, b)]
    shingles = _number_shingles(units[0].numbers, units[1].numbers, size)
    sets = [np.unique(numbers) for numbers in shingles]
    shared = np.intersect1d(sets[0], sets[1], assume_unique=True)
    comparison = _measure(
        (len(sets[0]), len(sets[1])),
        len(shared),
        (sketch_with(settings, a), sketch_with(settings, b)),
        settings,
    )
    comparison.identical &= np.array_equal(units[0].numbers, units[1].numbers)
    for side, own, numbers in zip((comparison.a, comparison.b), units, shingles, strict=True):
        side.too_short = own.words < settings.min_words
        if passages:
            side.passages = _passages(own, np.isin(numbers, shared), size)
    return comparison


def compare_sets(
    a: Collection[str | int | bytes], b: Collection[str | int | bytes], settings: Settings
) -> Comparison:
    """Compare two ready-made sets of tokens. They have no order, and so no passages."""
    ours, theirs = set(map(str, a)), set(map(str, b))
    sketches = sketch_with(settings), sketch_with(settings)
    sketches[0].update_tokens(ours)
    sketches[1].update_tokens(theirs)
    comparison = _measure((len(ours), len(theirs)), len(ours & theirs), sketches, settings)
    comparison.shingle = None
    return comparison


def count_shingles(text: str, settings: Settings) -> int:
    """Distinct shingles in a text."""
    numbers, size = Units(text, settings, {}).numbers, parse_shingle(settings.shingle)[1]
    return len(np.unique(_number_shingles(numbers, numbers[:0], size)[0]))


def _measure(
    sizes: tuple[int, int], shared: int, sketches: tuple[MinHash, MinHash], settings: Settings
) -> Comparison:
    """The figures for two sets of these `sizes`, with `shared` members in common."""
    estimate = sketches[0].jaccard(sketches[1])
    if not min(sizes) or max(sizes) <= settings.signature_length // 4:
        interval = estimate, estimate
    else:
        filled = np.minimum(sketches[0].signature, sketches[1].signature) != _EMPTY_SLOT
        interval = wilson_interval(estimate, max(1, int(filled.sum())), CONFIDENCE)
    return Comparison(
        shingle=settings.shingle,
        sketch=settings.sketch,
        num_hashes=settings.signature_length,
        jaccard=shared / max(1, sum(sizes) - shared),
        estimate=estimate,
        interval=interval,
        identical=0 < shared == max(sizes),
        shared_shingles=shared,
        a=Side(sizes[0], shared / max(1, sizes[0]), []),
        b=Side(sizes[1], shared / max(1, sizes[1]), []),
    )


def _number_shingles(a: Numbers, b: Numbers, size: int) -> tuple[Numbers, Numbers]:
    """A number for the shingle at each position, equal only for equal shingles."""
    # A text shorter than a shingle is one shingle.
    a, b = (
        np.pad(units, (0, size - len(units))) if 0 < len(units) < size else units
        for units in (a, b)
    )
    numbers, width = np.concatenate([a, b]), 1
    while width < size:
        # Two overlapping runs of units name the longer run that they cover.
        step = min(width, size - width)
        pairs = numbers[:-step] << 31 | numbers[step:]
        numbers = np.unique(pairs, return_inverse=True)[1].astype(np.int64)
        width += step
    return numbers[: max(0, len(a) - size + 1)], numbers[len(a) :]


def _passages(units: Units, is_shared: NDArray[np.bool_], size: int) -> list[Passage]:
    """The stretches of a text that shared shingles cover. `is_shared` is by shingle."""
    firsts = np.flatnonzero(is_shared)
    if not len(firsts):
        return []
    breaks = np.flatnonzero(np.diff(firsts) > size)
    lasts = (firsts[np.r_[breaks, -1]] + size - 1).clip(max=len(units.numbers) - 1)
    starts, ends = units.spans()
    starts, ends = starts[firsts[np.r_[0, breaks + 1]]], ends[lasts]
    spans: list[list[int]] = []
    for start, end in zip(starts.tolist(), ends.tolist(), strict=True):
        # One character, such as ㍿, can give several units.
        if spans and start < spans[-1][1]:
            spans[-1][1] = max(spans[-1][1], end)
        elif start < end:
            spans.append([start, end])
    return [Passage(start, end, units.text[start:end]) for start, end in spans]
