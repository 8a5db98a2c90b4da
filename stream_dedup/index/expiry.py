"""The event-time clock, and which document leaves next.

Whether two documents are within the window of each other follows from their own times. The clock
only decides when memory is freed, so it can afford to be slow to believe a timestamp.
"""

from stream_dedup.index.arrays import NONE, WITNESSES, Index, entry_of
from stream_dedup.index.entry import header
from stream_dedup.sketch.compiled import Hash, Struct, inlined

# A clock that is more than a window ahead of this many events in a row was misled, and goes back.
PATIENCE = 100_000
# So that a jump in time drains the index over many events, and stalls none of them.
MOST_PER_EVENT = 256


@inlined
def tick(state: Struct, time: float, witness: Hash) -> None:
    """Note an event's time. The pieces of one document count as one witness."""
    if witness != state.last_witness:
        for at in range(WITNESSES - 1, 0, -1):
            state.recent_times[at] = state.recent_times[at - 1]
    state.recent_times[0], state.last_witness = time, witness
    agreed = time
    for at in range(1, WITNESSES):
        agreed = min(agreed, state.recent_times[at])
    state.behind = state.behind + 1 if time < state.clock - state.window else 0
    if agreed > state.clock or state.behind >= PATIENCE:
        state.clock, state.behind = agreed, 0


@inlined
def next_to_leave(index: Index) -> int:
    """The least recently written document if it is due, or NONE."""
    state = index.state[0]
    if state.oldest == NONE or state.queued > state.max_docs:
        return int(state.oldest)
    head = header(entry_of(index, state.oldest))
    if not abs(state.clock - head.written) > state.window:
        return NONE
    latest = state.clock
    for at in range(WITNESSES):
        latest = max(latest, state.recent_times[at])
    # After a window in the index, a time that is still far ahead was a mistake.
    if head.time < state.clock - state.window or head.time > latest + state.window:
        return int(state.oldest)
    return NONE
