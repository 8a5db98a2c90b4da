"""A detector that keeps every text and compares all pairs."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from stream_dedup.index import clock
from stream_dedup.sketch.compiled import kernel
from tests import naive

shingles, tokens = lru_cache(1_000)(naive.shingles), lru_cache(1_000)(naive.tokens)


class Outcome(NamedTuple):
    # The id, the original, and each match's id, similarity and whether it is identical.
    alert: tuple | None = None
    dropped: bool = False
    rejected: bool = False
    replaced: bool | None = None


def outcome_of(result, position):
    """Of one event of a batch, which has its alert if it is alone. For None, all the alerts."""
    alerts = [
        (alert.id, alert.duplicate_of, [(m.id, m.similarity, m.identical) for m in alert.matches])
        for alert in result.alerts
    ]
    if position is None:
        return alerts
    fates = position in result.dropped, position in result.rejected, result.replaced.get(position)
    return Outcome(alerts[0] if alerts else None, *fates)


@kernel
def _times(clocks, timestamp, received):
    if math.isnan(timestamp):
        return clock.undated_times(clocks[0], received)
    return timestamp, timestamp, timestamp


@kernel
def _tick(clocks, timestamp, received, is_timeless, scale):
    if not math.isnan(timestamp):
        clock.note_timestamp(clocks[0], timestamp, received, scale)
    elif is_timeless:
        clock.note_undated(clocks[0], received)
    time, earliest, latest = _times(clocks, timestamp, received)
    return earliest, latest, clock.tick(clocks[0], time, scale)


@dataclass
class Stored:
    text: str
    first_piece: str
    dated: bool
    open: bool
    appended: bool
    seq: int | None
    key: bytes | None
    time: float = 0.0
    stamps: tuple = ()
    order: int = 0
    dropped: bool = False
    kept: bool = False
    best: str | None = None


class Model:
    """The dict's order is the order of writing.

    It asks the product's clock when documents expire, which test_clock.py holds to its promises.
    Without a clock, a document lives for a window after its own time.
    """

    def __init__(self, settings, with_clock=True):
        self.settings, self.window = settings, settings.window or math.inf
        self.clocks = np.array([clock.new_clock()]) if with_clock else None
        self.live, self.events = {}, 0
        self.replaced = self.resent = self.dropped_resends = 0

    def add(self, document):
        if not document.id:
            return Outcome(rejected=True)
        if document.op == "delete":
            by_key = [name for name, each in self.live.items() if each.key == document.key]
            self.live.pop(by_key[0] if by_key and document.key else document.id, None)
            self.events += 1
            return Outcome()
        previous = self.previous(document)
        if refusal := self.refusal(document, previous):
            return refusal
        new = self.next_version(document, previous)
        self.live.pop(document.id, None)
        for other in self.live.values():
            other.key = None if other.key == new.key else other.key
        since = self.stamp(document, new)
        alert = None if new.open else self.match(document, new, since)
        self.live[document.id] = new
        if len(self.live) > self.settings.max_docs:
            del self.live[next(iter(self.live))]
        dropped = new.dropped and not new.appended
        return Outcome(
            alert, dropped, False, not previous.dropped if dropped and previous else None
        )

    def previous(self, document):
        previous, time = self.live.get(document.id), document.timestamp
        if previous and previous.dated == (time is not None):
            time = time if previous.dated else _times(self.clocks, math.nan, document.received)[1]
            if previous.time < time - self.window:
                return None
        return previous

    def refusal(self, document, previous):
        seq, last = document.seq, previous and previous.seq
        numbered = seq is not None and last is not None
        if document.op == "append":
            if numbered and seq != last + 1:
                return Outcome(dropped=seq <= last, rejected=seq > last)
            return Outcome(rejected=True) if not previous and (seq or 0) > 1 else None
        if not previous:
            return None
        same_start = previous.first_piece == document.text
        if numbered and same_start and (seq == last or (seq < last and previous.open)):
            return Outcome(dropped=True)
        same = not previous.appended and previous.open == document.more
        same = same and tokens(previous.text) == tokens(document.text)
        if self.is_hashed(document) and previous.first_piece is not None:
            same = same and same_start
        if same and self.settings.drop_resends:
            self.dropped_resends += 1
            return Outcome(dropped=True, replaced=False)
        self.resent, self.replaced = self.resent + same, self.replaced + (not same)
        return None

    def is_hashed(self, document):
        resendable = self.settings.drop_resends and document.op == "put"
        return document.seq is not None or resendable

    def next_version(self, document, previous):
        self.events += 1
        new = Stored(
            document.text,
            document.text if self.is_hashed(document) else None,
            document.timestamp is not None,
            document.more,
            document.op == "append",
            document.seq,
            document.key,
            order=self.events,
        )
        if new.appended and previous:
            new.text, new.first_piece = previous.text + new.text, previous.first_piece
            new.dropped, new.best = previous.dropped, previous.best
            new.dated, new.key = new.dated or previous.dated, new.key or previous.key
            new.seq = previous.seq if new.seq is None else new.seq
        return new

    def stamp(self, document, new):
        """Give the new version its time, and expire others. Returns a match's earliest time."""
        if self.clocks is None:
            new.time = earliest = document.timestamp
            oldest = earliest - self.window
            self.live = {name: each for name, each in self.live.items() if each.time >= oldest}
            return oldest
        time = math.nan if document.timestamp is None else float(document.timestamp)
        scale = float(clock.scale_of(self.settings.window))
        earliest, new.time, new.stamps = _tick(
            self.clocks, time, document.received, not new.dated, scale
        )
        self.live = {name: each for name, each in self.live.items() if not self.has_expired(each)}
        return earliest - self.window

    def has_expired(self, stored):
        lane, stamp, lane_stamp = stored.stamps
        track = {clock.AHEAD: "ahead", clock.LATE: "late"}.get(lane)
        if track and self.clocks[0][track]["travelled"] - lane_stamp > self.window:
            return True
        return self.clocks[0]["main"]["travelled"] - stamp > self.window

    def query(self, document):
        earliest = document.timestamp
        if earliest is None:
            earliest = _times(self.clocks, math.nan, document.received)[1]
        return self.matches(document.text, earliest - self.window)

    def matches(self, text, since):
        shingle = self.settings.shingle
        ours, matches = shingles(text, shingle), []
        for name, other in self.live.items():
            similarity = naive.jaccard(ours, shingles(other.text, shingle))
            if not other.open and other.time >= since and similarity >= self.settings.threshold:
                matches.append((name, similarity, tokens(other.text) == tokens(text)))
        return sorted(matches, key=lambda each: (-each[1], not each[2], self.live[each[0]].order))

    def match(self, document, new, since):
        matches = self.matches(new.text, since)
        original = next((name for name, *_ in matches if self.live[name].kept), None)
        new.dropped |= original is not None and not new.appended
        new.kept = original is None and not new.dropped
        last_best, new.best = new.best, matches[0][0] if matches else None
        return (document.id, original, matches) if matches and new.best != last_best else None
