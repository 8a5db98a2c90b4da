"""Events that are ready for the index: checked, sketched, and with their keys worked out."""

from typing import NamedTuple, TypeAlias

import numpy as np

from stream_dedup.index import entry as entries
from stream_dedup.index import sections
from stream_dedup.index.entry import header
from stream_dedup.sketch import passages
from stream_dedup.sketch.compiled import Array, Bytes, Struct, Words, routine, view
from stream_dedup.sketch.intrinsics import view_keys, view_words
from stream_dedup.sketch.sketcher import sketch_text, sketch_tokens
from stream_dedup.sketch.workspace import Workspace

# Shards send these to each other, so the layout is part of the exchange's format.
PREPARED = np.dtype(
    [
        ("entry_at", "<i8"),
        ("content_start", "<i8"),
        ("content_end", "<i8"),
        ("key_hash", "<u8"),  # of its Kafka key, or 0
        ("received", "<f8"),
        ("detail", "<i8"),  # for `validation.reason`
        ("outcome", "u1"),
        ("is_tokens", "?"),
        ("is_dated", "?"),  # whether its entry's timestamp is its own, and not an earlier piece's
        ("drops_resend", "?"),
        # Its outcome or its entry depends on the live version, which `resolving` has yet to see.
        ("unresolved", "?"),
    ],
    align=True,
)
Prepared: TypeAlias = Struct  # one PREPARED


class Batch(NamedTuple):
    events: Array  # PREPARED
    entries: Words  # one for each event; an unresolved append's has no sketch yet
    keys: Array  # a row for each event, as `banding.keys_of` makes it
    data: Bytes  # the contents, read-only and padded


@view
def event_keys(batch: Batch, position: int) -> Array:
    return view_keys(batch.keys, position * batch.keys.shape[1], batch.keys.shape[1])


@routine
def sketch_content(
    work: Workspace, data: Bytes, event: Prepared, previous: Words, entry: Words
) -> None:
    """Complete an entry with the event's content, after that of the entry `previous`, if any."""
    start, has_passages = entries.sketch_at(entry), work.passages.wanted and not event.is_tokens
    out = view_words(entry, start, len(entry) - start)
    sketch = entries.sketch_of(previous) if len(previous) else previous
    if has_passages:
        passages.start(work, sections.passage_keys(previous), entries.scope_hash(entry))
    if event.is_tokens:
        size = sketch_tokens(work, sketch, data, event.content_start, event.content_end, out)
    else:
        size = sketch_text(work, sketch, data, event.content_start, event.content_end, out)
    header(entry).words = start + size
    if has_passages:
        words = passages.save(work, view_words(out, size, len(out) - size))
        sections.add(entry, sections.PASSAGE_KEYS, words)
