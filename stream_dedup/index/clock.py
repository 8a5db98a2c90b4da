"""The stream's clock: a watermark that wrong timestamps can neither drag ahead nor hold back.

Whether two documents are within the window of each other follows from their own times. The clock
only decides when a document is forgotten, so it can afford to be slow to believe a timestamp.

A *track* follows a run of times that move in small steps, and measures how far they have
*travelled*. A document is stamped with that distance, and expires a window further on. Distances
only grow, so what has expired stays expired, in every shard alike.

- `main` is the watermark. It never goes back, and leaps ahead only when a `challenger` has lasted.
- `ahead` and `late` follow the times that are off it: a wrong clock, a backfill. They expire their
  own documents, and nobody else's.
- `dated` and `stream` expire nothing. One gives undated records a time, the other notices jumps.
"""

import math
from typing import TypeAlias

import numpy as np

from stream_dedup.sketch.compiled import Array, Struct, inlined, routine

ON_TIME, AHEAD, LATE = range(3)
LANES = 3
# A step of up to this part of the window is taken on the word of three records.
_SMALL_STEP = 1 / 8
_WITNESSES = 3
# Support rises with each time that is near a track, and falls with each that is not.
_FULL_SUPPORT, _FIRM_SUPPORT, _SOME_SUPPORT = 16, 8, 4
# The lead that a challenger needs for each window that it would skip, and at most.
_LEAD_PER_WINDOW, _MOST_LEAD = 32, 10_000
# The clock runs without a window too, at this scale, so that stored state can be given one later.
_DEFAULT_SCALE = 86_400.0

TRACK = np.dtype(
    [("time", "<f8"), ("travelled", "<f8"), ("recent", "<f8", _WITNESSES), ("support", "<i8")]
)
Track: TypeAlias = Struct  # one TRACK
_TRACKS = ("main", "challenger", "ahead", "late", "dated", "stream")
CLOCK = np.dtype(
    [
        *((name, TRACK) for name in _TRACKS),
        ("ticks", "<i8"),
        # The challenger: where and at which tick it began, its lead over all other times, and
        # how many of them show that it has lasted.
        ("challenge_time", "<f8"),
        ("challenge_tick", "<i8"),
        ("lead", "<i8"),
        ("proof", "<i8"),
        # Above 0 while most records are dated.
        ("dated_lead", "<i8"),
        ("last_timestamp", "<f8"),
        # What turns a time of arrival into the stream's time.
        ("arrival_offset", "<f8"),
        # Where most records last agreed that the stream is, and the two ends of its last jump.
        ("stream_time", "<f8"),
        ("jumped_from", "<f8"),
        ("jumped_to", "<f8"),
        ("jumps", "<i8"),
    ]
)
Clock: TypeAlias = Struct  # one CLOCK


def scale_of(window: float | None) -> float:
    """The length of time by which the clock judges steps and jumps."""
    return window or _DEFAULT_SCALE


def new_clock(time: float = -math.inf, *, dated: bool = False) -> Array:
    """A CLOCK that has seen no time yet, or one that has stood firmly at `time`."""
    clock = np.zeros(1, CLOCK)[0]
    for name in _TRACKS:
        clock[name]["time"] = -math.inf
    clock["stream_time"], clock["last_timestamp"] = time, -math.inf
    if math.isfinite(time):
        for name in ("main", "stream", "dated") if dated else ("main", "stream"):
            clock[name] = (time, time, time, _FULL_SUPPORT)
        clock["ticks"] = _MOST_LEAD
        clock["dated_lead"] = _FULL_SUPPORT if dated else -_FULL_SUPPORT
        # The next record shows how far arrival is from event time.
        clock["arrival_offset"] = math.nan if dated else 0.0
    return clock


@inlined
def _place(track: Track, time: float, support: int) -> None:
    track.time, track.support = time, support
    for at in range(_WITNESSES):
        track.recent[at] = time


@inlined
def _witness(track: Track, time: float, reach: float) -> float:
    """Count a time for or against a track. Returns how far its last witnesses let it move."""
    if abs(time - track.time) > reach:
        track.support = max(track.support - 1, 0)
        return 0.0
    track.support = min(track.support + 1, _FULL_SUPPORT)
    agreed = time
    for at in range(_WITNESSES - 1, 0, -1):
        track.recent[at] = track.recent[at - 1]
        agreed = min(agreed, track.recent[at])
    track.recent[0] = time
    return float(max(agreed - track.time, 0.0))


@inlined
def _follow(track: Track, time: float, reach: float) -> None:
    """Move a track that holds its place while most times are elsewhere."""
    step = _witness(track, time, reach)
    if track.support >= _SOME_SUPPORT:
        track.time += step
        track.travelled += step


@inlined
def _wander(track: Track, time: float, reach: float) -> None:
    """Move a track that goes wherever most times are. Its leaps add nothing to its distance."""
    step = _witness(track, time, reach)
    track.time += step
    if track.support >= _FIRM_SUPPORT:
        track.travelled += step
    elif not track.support:
        _place(track, time, 1)


@inlined
def _within(distance: float, scale: float) -> float:
    return min(max(distance, 0.0), scale)


@inlined
def _challenged_distance(clock: Clock, scale: float) -> float:
    """What the watermark would travel if the challenger won now. A gap counts a window at most."""
    gap = _within(clock.challenge_time - clock.main.time, scale)
    return float(gap + clock.challenger.time - clock.challenge_time)


@routine
def _challenge(clock: Clock, time: float, scale: float) -> float:
    """Weigh a time that is well ahead of the watermark. Returns its document's stamp.

    After a pause in the stream such times go on, and most records have them. Those of a wrong
    clock are outnumbered, or end before they have covered much time.
    """
    main, challenger, reach = clock.main, clock.challenger, scale * _SMALL_STEP
    if clock.lead and time < clock.challenge_time - reach:
        clock.lead -= 1
        if clock.lead:
            return float(main.travelled + _within(time - main.time, scale))
    if not clock.lead:
        _place(challenger, time, _FIRM_SUPPORT)
        clock.challenge_time, clock.challenge_tick, clock.proof = time, clock.ticks, 0
    clock.lead = min(clock.lead + 1, _MOST_LEAD)
    _follow(challenger, time, reach)
    gap = clock.challenge_time - main.time
    has_lasted = time - clock.challenge_time > (gap / 4 if gap <= scale else scale)
    clock.proof = clock.proof + 1 if has_lasted else max(clock.proof - 1, 0)

    distance = _challenged_distance(clock, scale)
    stamp = main.travelled + distance + _within(time - challenger.time, scale)
    if main.time == -math.inf:
        # The stream may yet turn out to begin up to a window before its first record.
        stamp += scale
    # Times that outnumber all before them are no minority, however far they leap.
    needed = min(_LEAD_PER_WINDOW * gap / scale, _MOST_LEAD, clock.challenge_tick)
    if clock.proof >= _WITNESSES and clock.lead >= max(needed, _LEAD_PER_WINDOW):
        wins = True
    else:
        wins = main.time == -math.inf and clock.lead >= _FULL_SUPPORT
    if wins:
        main.travelled += distance
        _place(main, challenger.time, _FULL_SUPPORT)
        clock.lead = 0
    return float(stamp)


@inlined
def _notice_jump(clock: Clock, time: float, scale: float) -> None:
    _wander(clock.stream, time, scale)
    if clock.stream.support >= _FIRM_SUPPORT:
        if scale < abs(clock.stream.time - clock.stream_time) < math.inf:
            clock.jumped_from, clock.jumped_to = clock.stream_time, clock.stream.time
            clock.jumps += 1
        clock.stream_time = clock.stream.time


@inlined
def note_timestamp(clock: Clock, timestamp: float, received: float, scale: float) -> None:
    """Learn from a dated record which time to give the undated ones that follow it."""
    dated, before = clock.dated, clock.dated.time
    clock.dated_lead = min(clock.dated_lead + 1, _FULL_SUPPORT)
    clock.last_timestamp = timestamp
    _wander(dated, timestamp, scale)
    # A minority of dated records sets the time only while their times agree and move.
    if clock.dated_lead > 0 or (dated.support >= _FIRM_SUPPORT and dated.time > before):
        clock.arrival_offset = dated.recent[0] - received


@inlined
def note_undated(clock: Clock, received: float) -> None:
    clock.dated_lead = max(clock.dated_lead - 1, -_FULL_SUPPORT)
    if math.isnan(clock.arrival_offset):
        clock.arrival_offset = clock.main.time - received


@inlined
def undated_times(clock: Clock, received: float) -> tuple[float, float, float]:
    """The likeliest time of an undated record, then the earliest and the latest that it may have.

    It looks back from the earliest and is stored at the latest, so that doubt never loses a match.
    """
    offset, main = clock.arrival_offset, clock.main.time
    if offset == 0.0 and clock.dated_lead <= 0:
        return received, received, received
    time = main if math.isnan(offset) else received + offset
    known = main if main > -math.inf else clock.dated.time
    return time, min(time, known), max(time, known, clock.last_timestamp)


@routine
def tick(clock: Clock, time: float, scale: float) -> tuple[int, float, float]:
    """Advance by one document's time.

    Returns the document's lane, its stamp on the main track, and its stamp on its lane's track.
    """
    main, reach = clock.main, scale * _SMALL_STEP
    clock.ticks += 1
    _notice_jump(clock, time, scale)
    if time > main.time + reach:
        main.support = max(main.support - 1, 0)
        lane, side, stamp = AHEAD, clock.ahead, _challenge(clock, time, scale)
    else:
        clock.lead = max(clock.lead - 1, 0)
        if time >= main.time - scale:
            _follow(main, time, reach)
            return ON_TIME, main.travelled + _within(time - main.time, scale), 0.0
        lane, side, stamp = LATE, clock.late, main.travelled
    _wander(side, time, reach)
    return lane, stamp, side.travelled + _within(time - side.time, scale)
