"""What an event means for the document that already has its id."""

import numpy as np

from stream_dedup.engine.findings import ACCEPTED, GAP, MIXED, REPEAT
from stream_dedup.engine.preparing import sketch_content
from stream_dedup.index import entry as entries
from stream_dedup.index.entry import (
    APPENDED,
    DELETED,
    DROPPED,
    NO_SEQ,
    OPEN,
    STARTED,
    header,
    sketch_of,
    url_of,
)
from stream_dedup.sketch import layout
from stream_dedup.sketch.compiled import Bytes, Struct, Words, inlined, routine
from stream_dedup.sketch.intrinsics import copy_bytes, view_words


@inlined
def continues(state: Struct, arriving: Struct, previous: Struct) -> bool:
    """False once the document is out of the window, though the clock may not have freed it yet."""
    # A piece without a timestamp says nothing about a document that has one.
    comparable = np.isnan(arriving.timestamp) == np.isnan(previous.timestamp)
    lapsed = comparable and not previous.watch and previous.time < arriving.time - state.window
    return not lapsed and not previous.flags & DELETED


@inlined
def last_seq(previous: Words) -> int:
    return int(header(previous).seq) if len(previous) else NO_SEQ


@routine
def judge(event: Struct, arriving: Struct, previous: Words) -> int:
    """ACCEPTED, or why the event changes nothing. `previous` is empty for an unknown id."""
    if arriving.flags & DELETED:
        return ACCEPTED
    if not len(previous):
        # Pieces count from 0 or from 1.
        return GAP if arriving.flags & APPENDED and arriving.seq > 1 else ACCEPTED
    last = header(previous)
    numbered = arriving.seq != NO_SEQ and last.seq != NO_SEQ
    if not arriving.flags & APPENDED:
        # Once a document is complete, the same first piece may well start a new version.
        same = numbered and arriving.opening == last.opening
        repeated = arriving.seq == last.seq or (arriving.seq < last.seq and last.flags & OPEN != 0)
        return REPEAT if same and repeated else ACCEPTED
    if numbered and arriving.seq - 1 != last.seq:
        return REPEAT if arriving.seq <= last.seq else GAP
    from_tokens = layout.header(sketch_of(previous)).flags & layout.FROM_TOKENS != 0
    return ACCEPTED if from_tokens == event.is_tokens else MIXED


@routine
def append(
    work: Struct,
    state: Struct,
    data: Bytes,
    event: Struct,
    piece: Words,
    previous: Words,
    out: Words,
) -> None:
    """Write to `out` the entry that `previous` becomes with this piece."""
    copy_bytes(out, 0, piece, 0, 8 * len(piece))
    if not len(previous):
        header(out).flags |= STARTED
        sketch_content(work, data, event, view_words(out, 0, 0), out)
        return
    head, last = header(out), header(previous)
    if not head.url_bytes:
        entries.write_names(out, entries.id_of(piece), url_of(previous))
        head.watch = last.watch
    if np.isnan(head.timestamp) and not np.isnan(last.timestamp):
        # Arrival time would be out of step with a replayed stream, so the clock stands in.
        head.timestamp, head.time = last.timestamp, max(last.time, state.clock)
    if head.seq == NO_SEQ:
        head.seq = last.seq
    head.flags |= last.flags & DROPPED
    head.opening, head.best = last.opening, last.best
    sketch_content(work, data, event, sketch_of(previous), out)
