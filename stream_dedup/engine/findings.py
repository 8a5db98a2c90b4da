"""What the kernels tell Python: one finding for each event or expiry that it must hear of."""

import msgspec
import numpy as np

from stream_dedup.engine import wire
from stream_dedup.index.arrays import Index, entry_of
from stream_dedup.index.entry import KEPT, header, id_of, name_bytes, sketch_of, url_of
from stream_dedup.index.expiry import MOST_PER_EVENT
from stream_dedup.index.matching import is_identical
from stream_dedup.sketch import layout
from stream_dedup.sketch.compiled import Bytes, Struct, Words, inlined, routine, signed
from stream_dedup.sketch.intrinsics import load_word, store_word, struct_reader

# A document was written, with an alert or without; it is gone; or an event changed nothing.
ALERTED, ACCEPTED, GONE, REPEAT, GAP, MIXED = range(6)
# Another shard's append took the place of a document that this one held.
STRAYED = 6
_ROW_BYTES = 128


class Found(msgspec.Struct, array_like=True, gc=False):
    id: str
    url: str | None
    similarity: float
    identical: bool
    estimated: bool
    kept: bool
    order: int


class Finding(msgspec.Struct, array_like=True, gc=False):
    kind: int
    position: int
    id: str
    # Of the last accepted piece, in a finding of a gap.
    seq: int
    # The rest is for written documents.
    url: str | None = None
    flags: int = 0
    order: int = 0
    timestamp: float = 0.0
    fingerprint: int = 0
    units: int = 0
    # Where in `matches` its `duplicate_of` is, or -1.
    original: int = -1
    matches: tuple[Found, ...] = ()


_BRIEF_FIELDS, _FULL_FIELDS = 4, len(Finding.__struct_fields__)
_FOUND_FIELDS = len(Found.__struct_fields__)
decode = msgspec.msgpack.Decoder(list[Finding]).decode

# A buffer of findings starts with how many bytes and rows it holds, then the array's header.
ARRAY_AT = 16
FIRST_ROW_AT = ARRAY_AT + 5
_read_totals = struct_reader(np.dtype([("size", "i8"), ("rows", "i8")]))


@inlined
def start(out: Bytes) -> None:
    totals = _read_totals(out, 0)
    totals.size, totals.rows = FIRST_ROW_AT, 0


@inlined
def finish(out: Bytes) -> int:
    """Gives where the findings end, or 0 if there are none."""
    totals, first = _read_totals(out, 0), load_word(out, FIRST_ROW_AT)
    wire.write_array(out, ARRAY_AT, totals.rows)
    store_word(out, FIRST_ROW_AT, first)
    return int(totals.size) if totals.rows else 0


@inlined
def has_room(out: Bytes, index: Index, entry: Words, most_matches: int) -> bool:
    """For all that one event can give."""
    state = index.state[0]
    rows = min(state.live, most_matches) + min(state.live + 1, MOST_PER_EVENT) + 1
    row_bytes = _ROW_BYTES + state.longest_names + name_bytes(entry)
    return bool(_read_totals(out, 0).size + rows * row_bytes <= len(out))


@inlined
def _start_row(out: Bytes, fields: int, kind: int, position: int, entry: Words, seq: int) -> int:
    totals = _read_totals(out, 0)
    totals.rows += 1
    at = wire.write_array(out, totals.size, fields)
    at = wire.write_int(out, wire.write_int(out, at, kind), position)
    return wire.write_int(out, wire.write_string(out, at, id_of(entry)), seq)


@routine
def note(out: Bytes, kind: int, position: int, entry: Words, seq: int) -> None:
    _read_totals(out, 0).size = _start_row(out, _BRIEF_FIELDS, kind, position, entry, seq)


@routine
def describe(
    out: Bytes,
    work: Struct,
    index: Index,
    kind: int,
    position: int,
    entry: Words,
    original: int,
    count: int,
) -> None:
    """A written document, with the first `count` of `index.candidates` as its matches."""
    head, sketch = header(entry), sketch_of(entry)
    at = _start_row(out, _FULL_FIELDS, kind, position, entry, head.seq)
    at = wire.write_string(out, at, url_of(entry))
    at = wire.write_int(out, at, signed(head.flags))
    at = wire.write_int(out, at, head.order)
    at = wire.write_float(out, at, head.timestamp)
    at = wire.write_int(out, at, signed(layout.header(sketch).fingerprint))
    at = wire.write_int(out, at, layout.unit_count(sketch))
    at = wire.write_int(out, at, original)
    at = wire.write_array(out, at, count)
    for match in index.candidates[:count]:
        other = entry_of(index, match.slot)
        sampled = layout.has_signature(sketch) or layout.has_signature(sketch_of(other))
        at = wire.write_array(out, at, _FOUND_FIELDS)
        at = wire.write_string(out, at, id_of(other))
        at = wire.write_string(out, at, url_of(other))
        at = wire.write_float(out, at, match.similarity)
        at = wire.write_bool(out, at, is_identical(match))
        at = wire.write_bool(out, at, work.exact and sampled and not is_identical(match))
        at = wire.write_bool(out, at, header(other).flags & KEPT != 0)
        at = wire.write_int(out, at, header(other).order)
    _read_totals(out, 0).size = at
