"""A batch from any source as the engine reads it: in columns, a slice at a time."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from stream_dedup.engine import columns
from stream_dedup.engine.columns import Columns
from stream_dedup.engine.conversion import Converter
from stream_dedup.engine.preparing import LONGEST_SLICE
from stream_dedup.records import Document

Events = Sequence[Document] | Columns

# Little enough to be still in cache when it meets the index, and much enough to hide Python.
_SLICE_BYTES, _SHORTEST_SLICE = 2 << 20, 512
_SAMPLED_DOCUMENTS = 32


class Slices(NamedTuple):
    """`columns_at` gives the events at some positions. Each thread has a converter of its own."""

    length: int
    columns_at: Callable[[Converter, slice], Columns]
    # About how many bytes of content there are in all.
    size: int
    # Whether every event is a put, so that the index can grow for all of them at once.
    are_puts: bool = False

    def cut(self, threads: int = 1) -> list[slice]:
        """The positions of each slice: several for each thread, where there are enough."""
        step = _SLICE_BYTES * self.length // max(self.size, 1)
        if threads > 1:
            step = min(step, self.length // (4 * threads))
        step = min(max(step, _SHORTEST_SLICE), LONGEST_SLICE)
        return [slice(start, start + step) for start in range(0, self.length, step)]


def slices_of(events: Events, partitions: Sequence[int] | None = None) -> Slices:
    """`partitions` says where each event came in."""

    def columns_at(converter: Converter, at: slice) -> Columns:
        part = events.part(at) if isinstance(events, Columns) else converter.to_columns(events[at])
        if partitions is not None:
            part.events["source"] = partitions[at]
        return part

    if isinstance(events, Columns):
        return Slices(len(events.events), columns_at, len(events.data))
    return Slices(len(events), columns_at, _likely_size(events))


def _likely_size(documents: Sequence[Document]) -> int:
    if len(documents) <= _SHORTEST_SLICE:
        return 0
    step = len(documents) // _SAMPLED_DOCUMENTS
    texts = (getattr(each, "text", None) for each in documents[::step])
    # Pages and tokens may be of any size.
    return step * sum(len(text) if isinstance(text, str) else _SLICE_BYTES for text in texts)


def as_queries(slices: Slices, *, answered: bool) -> Slices:
    """The same events, to be looked up and not stored.

    Unless they are to be `answered`, they raise the alerts that puts would, and those that have
    no content, such as deletes, match nothing.
    """

    def columns_at(converter: Converter, at: slice) -> Columns:
        part = slices.columns_at(converter, at)
        events = part.events.copy()
        ops, flags = events["op"], events["flags"]
        flags[ops == columns.APPEND] |= columns.MORE
        if not answered:
            are_empty = (ops == columns.DELETE) | (ops == columns.CRAWLED)
            flags[are_empty] = columns.HAS_TEXT
            events["content_end"][are_empty] = events["content_start"][are_empty]
            flags[ops != columns.QUERY] |= columns.AS_PUT
        ops[ops != columns.UNREADABLE] = columns.QUERY
        return part._replace(events=events)

    return Slices(slices.length, columns_at, slices.size)
