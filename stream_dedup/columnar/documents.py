"""Documents that stay in the engine's columns."""

import math
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any, TypeVar, cast

import numpy as np

from stream_dedup.engine.columns import EVENT, HAS_SEQ, HAS_TEXT, MORE, OPS, SPANS, Columns
from stream_dedup.engine.conversion import Converter
from stream_dedup.engine.slices import Events
from stream_dedup.records import Document, Op
from stream_dedup.sketch.compiled import Array, Bytes
from stream_dedup.sketch.simd import PADDING

T = TypeVar("T")


class ColumnDocuments(Sequence[Document]):
    """Documents that are made only when asked for. `others` are those that exist, by position."""

    def __init__(self, columns: Columns, others: dict[int, Document]) -> None:
        self.columns, self.others = columns, others

    @staticmethod
    def of(data: Bytes, events: Array, others: dict[int, Document]) -> "ColumnDocuments":
        """The kernel's events in their padded buffer, with `others` put in their places."""
        unreadable = {}
        if others:
            places = list(others)
            converted = Converter(len(others)).to_columns(list(others.values()))
            used = converted.events["content_end"].max() + PADDING
            _shift_spans(converted.events, len(data))
            data = np.concatenate([data, converted.data[:used]])
            events[places] = converted.events
            unreadable = {places[n]: reason for n, reason in converted.unreadable.items()}
        readable = np.frombuffer(data.data.toreadonly(), np.uint8)
        return ColumnDocuments(Columns(readable, events, unreadable), others)

    def __len__(self) -> int:
        return len(self.columns.events)

    def __iter__(self) -> Iterator[Document]:
        return map(self._document, range(len(self)))

    def __getitem__(self, which: Any) -> Any:
        chosen = range(len(self))[which]
        if not isinstance(chosen, range):
            return self._document(chosen)
        data, events, unreadable = self.columns
        columns = Columns(data, events[which], _among(unreadable, chosen))
        return ColumnDocuments(columns, _among(self.others, chosen))

    def _document(self, position: int) -> Document:
        if position in self.others:
            return self.others[position]
        event = dict(zip(EVENT.names or (), self.columns.events[position].tolist(), strict=True))
        data = self.columns.data.data
        spans = {name: bytes(data[event[f"{name}_start"] : event[f"{name}_end"]]) for name in SPANS}
        timestamp, received = (
            None if math.isnan(event[time]) else event[time] for time in ("timestamp", "received")
        )
        return Document(
            id=spans["id"][event["scope_bytes"] :].decode(),
            text=spans["content"].decode() if event["flags"] & HAS_TEXT else None,
            url=spans["url"].decode() or None,
            timestamp=timestamp,
            op=cast(Op, OPS[event["op"]]),
            more=bool(event["flags"] & MORE),
            seq=event["seq"] if event["flags"] & HAS_SEQ else None,
            received=received,
            key=spans["key"] or None,
            scope=spans["id"][: event["scope_bytes"]][:-1].decode() or None,
        )


def events_of(documents: Sequence[Document]) -> Events:
    """For the engine: documents that are in columns stay there."""
    return documents.columns if isinstance(documents, ColumnDocuments) else documents


def join_documents(parts: Sequence[Sequence[Document]]) -> Sequence[Document]:
    """One after the other: in columns, if any part is."""
    parts = [part for part in parts if part]
    if len(parts) == 1:
        return parts[0]
    if not any(isinstance(part, ColumnDocuments) for part in parts):
        return list(chain(*parts))
    events = np.zeros(sum(map(len, parts)), EVENT)
    others: dict[int, Document] = {}
    used, size, first = [], 0, 0
    for part in parts:
        if isinstance(part, ColumnDocuments):
            own = events[first : first + len(part)]
            own[:] = part.columns.events
            start = min(own[f"{span}_start"].min() for span in SPANS)
            used.append(part.columns.data[start : max(own[f"{span}_end"].max() for span in SPANS)])
            _shift_spans(own, size - start)
            size += len(used[-1])
        made = part.others.items() if isinstance(part, ColumnDocuments) else enumerate(part)
        others |= {first + position: document for position, document in made}
        first += len(part)
    return ColumnDocuments.of(np.concatenate([*used, np.zeros(PADDING, np.uint8)]), events, others)


def _among(by_position: dict[int, T], chosen: range) -> dict[int, T]:
    return {chosen.index(at): each for at, each in by_position.items() if at in chosen}


def _shift_spans(events: Array, by: int) -> None:
    """For events whose bytes have moved."""
    for span in SPANS:
        events[f"{span}_start"] += by
        events[f"{span}_end"] += by


def ids_of(documents: Sequence[Document]) -> list[bytes]:
    """Each one's id in UTF-8."""
    if not isinstance(documents, ColumnDocuments) or documents.columns.unreadable:
        return [str(document.id).encode() for document in documents]
    data, events, _ = documents.columns
    starts, view = (events["id_start"] + events["scope_bytes"]).tolist(), data.data
    return [
        view[at:end].tobytes() for at, end in zip(starts, events["id_end"].tolist(), strict=True)
    ]


def ops_of(documents: Sequence[Document]) -> list[str]:
    if not isinstance(documents, ColumnDocuments) or documents.columns.unreadable:
        return [document.op for document in documents]
    return [OPS[op] for op in documents.columns.events["op"].tolist()]


def scopes_of(documents: Sequence[Document]) -> list[str]:
    """Empty for one that has none."""
    return ["" if document.scope is None else str(document.scope) for document in documents]
