"""What shards say to each other: their events for a round, and their answers to it."""

import time
from collections.abc import Iterable

import msgspec
import numpy as np

from stream_dedup.engine.chunks import sketch_settings
from stream_dedup.engine.engine import Engine
from stream_dedup.engine.findings import COLUMNS, Findings
from stream_dedup.engine.slices import Events, slices_of
from stream_dedup.index.entry import APPENDED, header_field
from stream_dedup.mirrors.monitor.facts import PageFacts


class Proposal(msgspec.Struct, omit_defaults=True):
    """A shard's prepared events, one for each of its documents."""

    sketch_settings: dict[str, str]
    # The shard's event count and clock, from which a new shard catches up.
    progress: bytes
    # A PREPARED for each, which points into the next two.
    events: bytes
    entries: bytes
    # The content of the appends, which can be sketched only once the round has its order.
    pieces: bytes
    unreadable: dict[int, str]
    # For the monitor, by position.
    facts: dict[int, PageFacts] = {}


decode_proposal = msgspec.msgpack.Decoder(Proposal).decode
_decode_answer = msgspec.msgpack.Decoder(list[memoryview]).decode


def make_proposal(engine: Engine, partition: int, documents: Events) -> Proposal:
    """Changes nothing in the engine's index."""
    preparer, now = engine.preparers[0], time.time()
    events, entries, pieces = bytearray(), bytearray(), bytearray()
    unreadable: dict[int, str] = {}
    slices = slices_of(documents)
    for part in slices.cut():
        columns = slices.columns_at(preparer.converter, part)
        columns.events["source"] = partition
        unreadable |= {part.start + at: reason for at, reason in columns.unreadable.items()}
        batch = preparer.prepare(columns, now)
        flags = np.take(*header_field(batch.entries, batch.events["entry_at"], "flags"))
        for position in np.flatnonzero(flags & APPENDED):
            event = batch.events[position]
            content = batch.data.data[event["content_start"] : event["content_end"]]
            event["content_start"], event["content_end"] = len(pieces), len(pieces) + len(content)
            pieces += content
        batch.events["entry_at"] += len(entries) // 8
        events += batch.events.tobytes()
        entries += batch.entries[: preparer.words].data
    settings, progress = sketch_settings(engine.settings), engine.store.progress
    facts = engine.tracking.facts_of(documents)
    packed = bytes(events), bytes(entries), bytes(pieces)
    return Proposal(settings, progress, *packed, unreadable, facts)


def encode_answer(parts: Iterable[Findings]) -> bytes:
    """`parts` are the findings of one shard's lookup, as the event loop gives them."""
    columns = [bytearray() for _ in COLUMNS]
    for part in parts:
        for column, values in zip(columns, part, strict=True):
            column += values.tobytes()
    return msgspec.msgpack.encode(columns)


def decode_answer(answer: bytes) -> Findings:
    """The findings are to be joined before they are read."""
    return Findings(*map(np.frombuffer, _decode_answer(answer), COLUMNS))
