"""A batch of events as the engine takes it: a buffer, and columns that point into it.

Any source can fill these, with no Python object for a record. Nothing in them need have been
checked, except that each span lies in the buffer and each text is valid UTF-8.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from stream_dedup.sketch.compiled import Array, Bytes, Struct

# `op`. An event that its source could not read keeps its place, so that positions stay the same.
PUT, APPEND, DELETE, CRAWLED, QUERY, UNREADABLE = range(6)
OPS = ("put", "append", "delete", "crawled", "query")
# Bits of `flags`. Tokens are the distinct 64-bit hashes of a set, and HTML is its main text.
HAS_TEXT, HAS_HTML, HAS_TOKENS, HAS_SEQ, MORE = 1, 2, 4, 8, 16
# A query that gets no answer, but the alerts that a put would raise.
AS_PUT = 32
SPANS = ("id", "url", "key", "content")

EVENT = np.dtype(
    [
        *((f"{span}_{edge}", "<i8") for span in SPANS for edge in ("start", "end")),
        ("timestamp", "<f8"),  # epoch seconds, or NaN for none
        ("received", "<f8"),  # the same; NaN stands for the time of the call
        ("seq", "<i8"),
        ("source", "<u2"),
        ("op", "u1"),
        ("flags", "u1"),
        # So many bytes at the start of the id are its scope and `entry.SCOPE_END`; 0 for no scope.
        ("scope_bytes", "<u4"),
    ],
    align=True,
)
Event: TypeAlias = Struct  # one EVENT


class Columns(NamedTuple):
    """`data` ends in `simd.PADDING` spare bytes. An empty URL or key is none."""

    data: Bytes
    events: Array  # EVENT
    # Why each UNREADABLE event is, by position.
    unreadable: dict[int, str]

    def part(self, positions: slice) -> "Columns":
        """The events at these positions, in arrays that kernels can take."""
        start, end = positions.start, positions.stop
        unreadable = {at - start: why for at, why in self.unreadable.items() if start <= at < end}
        events = np.ascontiguousarray(self.events[start:end], EVENT)
        return Columns(np.ascontiguousarray(self.data, np.uint8), events, unreadable)
