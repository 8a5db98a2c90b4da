"""What the real detector finds in a sample, threshold by threshold."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import takewhile
from operator import eq
from statistics import mean

from stream_dedup.detector import Detector
from stream_dedup.index.sizing import bytes_per_document
from stream_dedup.records import Document, DuplicateAlert
from stream_dedup.settings import Settings
from stream_dedup.tuning.comparison import compare_sets, compare_texts, count_shingles
from stream_dedup.tuning.plan import Findings, Outcome, Pair, with_recall
from stream_dedup.tuning.units import cut_units

THRESHOLDS = (0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 1.0)
PAIRS_EACH_SIDE = 3
_BORDER = 0.15
_PAIRS_CHECKED = 40
_DOCUMENTS_SIZED = 500
_BATCH = 5_000
_BEFORE, _AFTER = 30, 60


def study(documents: list[Document], settings: Settings, recall: float) -> Findings:
    """Counts are those that `scan` gives with the options that `tune` would print."""
    below = max(round(settings.threshold - 0.1, 6), settings.threshold / 2)
    times_written = Counter(document.id for document in documents)
    # Only a document that never changed is still the one that its alert spoke of.
    steady = {str(each.id): each for each in documents if times_written[each.id] == 1}
    outcomes, rejected = [], 0
    estimates: dict[tuple[str, str], float] = {}
    for threshold in sorted({*THRESHOLDS, below, settings.threshold}):
        trial = settings
        if threshold != settings.threshold:
            trial = with_recall(replace(trial, threshold=threshold, bands=None, rows=None), recall)
        detector, outcome, rejected = Detector.from_settings(trial), Outcome(threshold), 0
        for start in range(0, len(documents), _BATCH):
            result = detector.add_batch(documents[start : start + _BATCH])
            outcome.alerts += len(result.alerts)
            outcome.dropped += len(result.dropped)
            rejected += len(result.rejected)
            for alert in result.alerts if threshold == below else ():
                if (
                    isinstance(alert, DuplicateAlert)
                    and alert.id in steady
                    and alert.matches[0].id in steady
                ):
                    estimates[alert.id, alert.matches[0].id] = alert.matches[0].similarity
        outcomes.append(outcome)
    return Findings(
        len(documents), rejected, True, outcomes, _borderline(estimates, steady, settings)
    )


def mean_bytes(documents: list[Document], settings: Settings) -> int:
    """Index memory for a document like these, with its id and URL."""
    written = [document for document in documents if document.op != "delete"] or documents
    return round(
        mean(_bytes_of(each, settings) for each in written[:: len(written) // _DOCUMENTS_SIZED + 1])
    )


def _bytes_of(document: Document, settings: Settings) -> int:
    if document.tokens is None:
        shingles = count_shingles(document.text or "", settings.shingle)
    else:
        shingles = len(set(document.tokens))
    names = f"{document.id}{document.url or ''}".encode(errors="surrogatepass")
    # The formula allows 16 bytes for these.
    return bytes_per_document(settings, shingles) + len(names) - 16


def _borderline(
    estimates: dict[tuple[str, str], float], steady: dict[str, Document], settings: Settings
) -> list[Pair]:
    threshold = settings.threshold
    nearest = sorted(estimates, key=lambda ids: abs(estimates[ids] - threshold))
    pairs = [
        _pair(steady[ours], steady[theirs], settings)
        for above in (True, False)
        for ours, theirs in [ids for ids in nearest if (estimates[ids] >= threshold) == above][
            : _PAIRS_CHECKED // 2
        ]
    ]
    close = sorted(
        (pair for pair in pairs if abs(pair.similarity - threshold) <= _BORDER),
        key=lambda pair: -pair.similarity,
    )
    border = sum(pair.similarity >= threshold for pair in close)
    return close[max(0, border - PAIRS_EACH_SIDE) : border + PAIRS_EACH_SIDE]


def _pair(ours: Document, theirs: Document, settings: Settings) -> Pair:
    if ours.tokens is None and theirs.tokens is None:
        comparison = compare_texts(ours.text or "", theirs.text or "", settings)
        excerpts = _first_difference(ours.text or "", theirs.text or "")
    else:
        a, b = (set(map(str, each.tokens or ())) for each in (ours, theirs))
        comparison = compare_sets(a, b, settings)
        excerpts = (f"only here: {', '.join(sorted(only))}"[:_AFTER] for only in (a - b, b - a))
    return Pair(comparison.jaccard, str(ours.id), str(theirs.id), *excerpts)


def _first_difference(*texts: str) -> Iterator[str]:
    """Around the first token that differs, since case and punctuation count for nothing."""
    vocabulary: dict[str, int] = {}
    flat = [" ".join(text.split()) for text in texts]
    units = [cut_units(text, False, vocabulary) for text in flat]
    same = sum(takewhile(bool, map(eq, *(each.numbers.tolist() for each in units))))
    for text, each in zip(flat, units, strict=True):
        at = int(each.ends[same - 1]) if same else 0
        start, end = max(0, at - _BEFORE), at + _AFTER
        yield "..." * (start > 0) + text[start:end] + "..." * (end < len(text))
