"""A copy's text laid out beside its original's, in rows that a page has room for."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from stream_dedup.report.shared_runs import Run, shared_runs
from stream_dedup.report.words import Words, split_words

LONGEST_TEXT = 500_000
# In characters of both texts: what is shown of one pair, and about what makes a row.
_ROOM, _ROW = 6_000, 700
# A longer stretch is shown by its two ends.
_LONGEST_STRETCH, _STRETCH_END = 480, 180
# Runs that are up to so many words apart make one passage, which needs so many shared words.
_WIDEST_GAP, _LEAST_WORDS = 12, 10
_SPACE = re.compile(r"\s+")


class Stretch(NamedTuple):
    """Some `words` in a row. If there is an `end`, the text between it and `start` is left out."""

    is_shared: bool
    words: int
    start: str
    end: str = ""


class Row(NamedTuple):
    """What stands in each text at one place."""

    original: list[Stretch]
    copy: list[Stretch]

    @property
    def size(self) -> int:
        return sum(len(each.start) + len(each.end) for each in self.original + self.copy)


@dataclass
class SideBySide:
    """Two texts in rows. The counts are of words, and cover the whole texts unless `is_cut`."""

    original_words: int
    copy_words: int
    # Of the copy's words: those that it shares, those of them that are spelled with other
    # characters, and those after the last row.
    shared: int
    disguised: int
    left_out: int
    is_cut: bool
    rows: list[Row]


def side_by_side(original_text: str, copy_text: str) -> SideBySide:
    """Compare two texts, and lay them out from the copy's start for as long as there is room."""
    original, copy = (split_words(text[:LONGEST_TEXT]) for text in (original_text, copy_text))
    runs = shared_runs(original.readings, copy.readings)
    rows, room, shown = [], _ROOM, 0
    for row in _rows(original, copy, _passages(runs)):
        rows.append(row)
        shown += sum(stretch.words for stretch in row.copy)
        if (room := room - row.size) <= 0:
            break
    return SideBySide(
        original_words=len(original.spans),
        copy_words=len(copy.spans),
        shared=sum(run.words for run in runs),
        disguised=sum(_disguised(original, copy, run) for run in runs),
        left_out=len(copy.spans) - shown,
        is_cut=max(len(original_text), len(copy_text)) > LONGEST_TEXT,
        rows=rows,
    )


def _disguised(original: Words, copy: Words, run: Run) -> int:
    """How many of a run's words the copy spells with other characters."""
    if original.written(run.original, run.original_end) == copy.written(run.copy, run.copy_end):
        return 0
    return sum(
        original.spelling(run.original + n) != copy.spelling(run.copy + n) for n in range(run.words)
    )


def _passages(runs: Sequence[Run]) -> list[list[Run]]:
    """Runs in groups that lie close. Stray phrases are left out, unless there is nothing else."""
    passages: list[list[Run]] = []
    for run in runs:
        if passages and _is_close(passages[-1][-1], run):
            passages[-1].append(run)
        else:
            passages.append([run])
    long = [each for each in passages if sum(run.words for run in each) >= _LEAST_WORDS]
    return long or passages


def _is_close(before: Run, run: Run) -> bool:
    gaps = run.original - before.original_end, run.copy - before.copy_end
    return all(0 <= gap <= _WIDEST_GAP for gap in gaps)


def _rows(original: Words, copy: Words, passages: Sequence[Sequence[Run]]) -> Iterator[Row]:
    """Each passage, and between them what only one side has there."""

    def between(before: Run, after: Run) -> Row:
        return Row(
            _stretch(original, before.original_end, after.original, is_shared=False),
            _stretch(copy, before.copy_end, after.copy, is_shared=False),
        )

    last = Run(0, 0, 0)
    for passage in passages:
        if (gap := between(last, passage[0])).size:
            yield gap
        row = Row([], [])
        for run in passage:
            if run is not passage[0]:
                gap = between(last, run)
                row = Row(row.original + gap.original, row.copy + gap.copy)
            if row.size > _ROW:
                yield row
                row = Row([], [])
            row.original.extend(_stretch(original, run.original, run.original_end, is_shared=True))
            row.copy.extend(_stretch(copy, run.copy, run.copy_end, is_shared=True))
            last = run
        yield row
    if (gap := between(last, Run(len(original.spans), len(copy.spans), 0))).size:
        yield gap


def _stretch(words: Words, start: int, end: int, *, is_shared: bool) -> list[Stretch]:
    """One, or none if there is no word from `start` up to `end`."""
    if start >= end:
        return []
    text = _SPACE.sub(" ", words.written(start, end))
    if len(text) <= _LONGEST_STRETCH:
        return [Stretch(is_shared, end - start, text)]
    first, last = text[:_STRETCH_END], text[-_STRETCH_END:]
    whole_words = first.rpartition(" ")[0] or first, last.partition(" ")[2] or last
    return [Stretch(is_shared, end - start, *whole_words)]
