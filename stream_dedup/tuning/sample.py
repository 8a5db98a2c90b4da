"""What the real detector finds in a sample, threshold by threshold and preset by preset."""

import logging
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import takewhile
from operator import eq
from statistics import mean

from stream_dedup.detector import Detector
from stream_dedup.index.sizing import bytes_per_document
from stream_dedup.presets import PRESETS, with_preset
from stream_dedup.records import Document, DuplicateAlert
from stream_dedup.settings import Settings
from stream_dedup.tuning.comparison import compare_sets, compare_texts, count_shingles
from stream_dedup.tuning.plan import Findings, Outcome, Pair, PresetOutcome, with_recall
from stream_dedup.tuning.units import Units

THRESHOLDS = (0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 1.0)
PAIRS_EACH_SIDE = 3
_BORDER = 0.15
_PAIRS_CHECKED = 40
_DOCUMENTS_SIZED = 500
_BATCH = 5_000
_BEFORE, _AFTER = 30, 60

# A document's scope, if any, and id; and those of a document and its match.
Name = tuple[str | None, str]
Ids = tuple[Name, Name]


class _Trial:
    """One pass of a detector over the sample. `steady` has the documents that were written once."""

    def __init__(
        self, documents: list[Document], steady: dict[Name, Document], settings: Settings
    ) -> None:
        self.alerts: Counter[str] = Counter()
        self.dropped = self.rejected = 0
        # Of each steady document with its best match, if that is steady too.
        self.estimates: dict[Ids, float] = {}
        detector = Detector.from_settings(settings)
        for start in range(0, len(documents), _BATCH):
            result = detector.add_batch(documents[start : start + _BATCH])
            self.dropped += len(result.dropped)
            self.rejected += len(result.rejected)
            for alert in result.alerts:
                self.alerts[alert.type] += 1
                if isinstance(alert, DuplicateAlert):
                    best, scope = alert.matches[0], alert.scope or None
                    ours, theirs = (scope, alert.id), (scope, best.id)
                    if ours in steady and theirs in steady:
                        self.estimates[ours, theirs] = best.similarity


def study(documents: list[Document], settings: Settings, recall: float) -> Findings:
    """What `scan` would find in these events at several thresholds, and with each preset."""
    below = max(round(settings.threshold - 0.1, 6), settings.threshold / 2)
    times_written = Counter(map(_name, documents))
    # Only a document that never changed is still the one that its alert spoke of.
    steady = {_name(each): each for each in documents if times_written[_name(each)] == 1}
    outcomes, borderline = [], []
    for threshold in sorted({*THRESHOLDS, below, settings.threshold}):
        tried = settings
        if threshold != settings.threshold:
            tried = with_recall(replace(tried, threshold=threshold, bands=None, rows=None), recall)
        trial = _Trial(documents, steady, tried)
        outcomes.append(Outcome(threshold, trial.alerts["duplicate"], trial.dropped))
        if threshold == below:
            borderline = _borderline(trial.estimates, steady, settings)
    with _without_warnings():
        presets = [_try_preset(preset, documents, steady) for preset in PRESETS]
    return Findings(len(documents), trial.rejected, True, outcomes, borderline, presets)


@contextmanager
def _without_warnings() -> Iterator[None]:
    """Silence the log, where an unsuitable preset would warn of settings the user never chose."""
    logger = logging.getLogger("stream_dedup")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)


def _name(document: Document) -> Name:
    return None if document.scope is None else str(document.scope), str(document.id)


def _try_preset(
    preset: str, documents: list[Document], steady: dict[Name, Document]
) -> PresetOutcome:
    settings = with_preset(preset, {})
    trial = _Trial(documents, steady, settings)
    ids = min(trial.estimates, key=trial.estimates.__getitem__, default=None)
    loosest = ids and _pair(steady[ids[0]], steady[ids[1]], settings)
    alerts = trial.alerts
    return PresetOutcome(preset, alerts["duplicate"], alerts["passage"], trial.dropped, loosest)


def mean_bytes(documents: list[Document], settings: Settings) -> int:
    """Index memory for a document like these, with its id and URL."""
    written = [each for each in documents if each.op in ("put", "append")] or documents
    return round(
        mean(_bytes_of(each, settings) for each in written[:: len(written) // _DOCUMENTS_SIZED + 1])
    )


def _bytes_of(document: Document, settings: Settings) -> int:
    if document.tokens is None:
        shingles = count_shingles(document.text or "", settings)
    else:
        shingles = len(set(document.tokens))
    names = f"{document.id}{document.url or ''}".encode(errors="surrogatepass")
    # The formula allows 16 bytes for these.
    return bytes_per_document(settings, shingles) + len(names) - 16


def _borderline(
    estimates: dict[Ids, float], steady: dict[Name, Document], settings: Settings
) -> list[Pair]:
    """The few pairs whose exact similarity is nearest the threshold, on each side of it."""
    threshold = settings.threshold
    nearest = sorted(estimates, key=lambda ids: abs(estimates[ids] - threshold))
    exact = {
        ids: _similarity(steady[ids[0]], steady[ids[1]], settings)
        for above in (True, False)
        for ids in [ids for ids in nearest if (estimates[ids] >= threshold) == above][
            : _PAIRS_CHECKED // 2
        ]
    }
    close = sorted(
        (ids for ids in exact if abs(exact[ids] - threshold) <= _BORDER),
        key=lambda ids: -exact[ids],
    )
    border = sum(exact[ids] >= threshold for ids in close)
    shown = close[max(0, border - PAIRS_EACH_SIDE) : border + PAIRS_EACH_SIDE]
    return [_pair(steady[ours], steady[theirs], settings) for ours, theirs in shown]


def _similarity(ours: Document, theirs: Document, settings: Settings) -> float:
    if ours.tokens is None and theirs.tokens is None:
        return compare_texts(ours.text or "", theirs.text or "", settings, passages=False).jaccard
    return compare_sets(ours.tokens or (), theirs.tokens or (), settings).jaccard


def _pair(ours: Document, theirs: Document, settings: Settings) -> Pair:
    if ours.tokens is None and theirs.tokens is None:
        excerpts = _first_difference([ours.text or "", theirs.text or ""], settings)
    else:
        a, b = (set(map(str, each.tokens or ())) for each in (ours, theirs))
        excerpts = (f"only here: {', '.join(sorted(only))}"[:_AFTER] for only in (a - b, b - a))
    return Pair(_similarity(ours, theirs, settings), str(ours.id), str(theirs.id), *excerpts)


def _first_difference(texts: list[str], settings: Settings) -> Iterator[str]:
    """An excerpt of each text, around the first token in which they differ."""
    vocabulary: dict[str, int] = {}
    by_word = replace(settings, shingle="word:1")
    units = [Units(" ".join(text.split()), by_word, vocabulary) for text in texts]
    same = sum(takewhile(bool, map(eq, *(each.numbers.tolist() for each in units))))
    for each in units:
        at = int(each.spans()[1][same - 1]) if same else 0
        start, end = max(0, at - _BEFORE), at + _AFTER
        yield "..." * (start > 0) + each.text[start:end] + "..." * (end < len(each.text))
