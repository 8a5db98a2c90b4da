"""Which documents have expired, and which one leaves the index next."""

from stream_dedup.index import sections
from stream_dedup.index.arrays import NONE, Index, State, entry_of
from stream_dedup.index.clock import AHEAD, LANES, ON_TIME
from stream_dedup.index.entry import header, lane_of
from stream_dedup.sketch.compiled import Words, inlined, routine

# So that a jump in time drains the index over many events, and stalls none of them.
MOST_PER_EVENT = 256


@inlined
def has_expired(state: State, entry: Words) -> bool:
    """An expired document counts for nothing, though its memory may not have been freed yet."""
    head, lane = header(entry), lane_of(header(entry))
    if head.watched_site_hash:
        return False
    if state.clock.main.travelled - head.stamp > state.window:
        return True
    if lane == ON_TIME:
        return False
    track = state.clock.ahead if lane == AHEAD else state.clock.late
    return bool(track.travelled - sections.lane_stamp(entry) > state.window)


@routine
def _least_recently_written(index: Index) -> int:
    chosen, least = NONE, index.state[0].events
    for lane in range(LANES):
        slot = index.state[0].oldest[lane]
        if slot != NONE and header(entry_of(index, slot)).order < least:
            chosen, least = slot, header(entry_of(index, slot)).order
    return chosen


@inlined
def next_to_leave(index: Index) -> int:
    """The slot of a document that has expired or is one too many, or NONE."""
    state = index.state[0]
    if state.expires:
        for lane in range(LANES):
            slot = state.oldest[lane]
            if slot != NONE and has_expired(state, entry_of(index, slot)):
                return int(slot)
    return _least_recently_written(index) if state.queued > state.max_docs else NONE
