"""Reads the proposals and answers that workers of exchange format 1 left unfinished."""

from collections.abc import Iterator

import msgspec
import numpy as np

from stream_dedup.engine import findings, format_1, validation
from stream_dedup.engine.batch import PREPARED
from stream_dedup.engine.findings import DOCUMENT, FINDING, Findings
from stream_dedup.engine.shards.proposal import Proposal
from stream_dedup.engine.shards.round import Round
from stream_dedup.index.entry import HEADER, HEADER_WORDS, header_field
from stream_dedup.sketch.passage_layout import HIT

_NOTE = np.dtype([("words", "<i4"), ("position", "<i4"), ("parent", "<i4"), ("received", "<f8")])
_ALERTED, _ACCEPTED, _GONE = range(3)


class _Proposal(msgspec.Struct):
    """It has entries only for the accepted events, and its pieces are resolved."""

    sketch_settings: dict[str, str]
    progress: bytes
    entries: bytes = b""
    notes: bytes = b""
    rejected: dict[int, str] = {}
    repeats: list[int] = []


class _Match(msgspec.Struct, array_like=True):
    id: str
    url: str | None
    similarity: float = 0.0
    identical: bool = False
    estimated: bool = False
    kept: bool = False
    order: int = 0


class _Finding(msgspec.Struct, array_like=True):
    kind: int
    position: int
    id: str
    seq: int
    url: str | None = None
    flags: int = 0
    order: int = 0
    timestamp: float = 0.0
    fingerprint: int = 0
    units: int = 0
    original: int = -1
    matches: tuple[_Match, ...] = ()


def read_proposal(data: bytes | memoryview) -> Proposal:
    old = msgspec.msgpack.decode(data, type=_Proposal)
    notes = np.frombuffer(old.notes, _NOTE)
    blank = np.zeros(1, HEADER)
    blank["words"] = HEADER_WORDS
    entries = old.entries + blank.tobytes()
    words, starts = np.frombuffer(entries, np.uint64), np.cumsum(notes["words"]) - notes["words"]
    times, stamps = (np.take(*header_field(words, starts, name)) for name in ("time", "timestamp"))

    events = np.zeros(len(notes) + len(old.rejected) + len(old.repeats), PREPARED)
    # Refused events had no place in the order, and with this time they move no other.
    events["entry_at"], events["received"] = len(old.entries) // 8, -np.inf
    events["outcome"][list(old.rejected)] = validation.UNREADABLE
    events["outcome"][old.repeats] = validation.REPEAT
    for name, values in [("entry_at", starts), ("received", notes["received"])]:
        events[name][notes["position"]] = values
    events["is_dated"][notes["position"]] = times == stamps
    dated = 2 * int((times == stamps).sum()) > len(notes)
    progress = format_1.read_progress(old.progress, dated=dated)
    return Proposal(old.sketch_settings, progress, events.tobytes(), entries, b"", old.rejected)


def read_answer(data: bytes, round_: Round) -> Findings:
    """Its matches among the round's own documents are left out, since deciding finds those."""
    items, documents = [], []
    for kind, position, named in _convert(
        msgspec.msgpack.decode(data, type=list[_Finding]), round_
    ):
        items.append((kind, position, 0, len(named) - 1, 0, 0, 0.0, 0, 0, 0, 0, False))
        documents += named
    rows = []
    parts: list[bytes] = []
    for each in documents:
        name, url = each.id.encode(), (each.url or "").encode()
        parts += name, url
        flags = each.identical, each.estimated, each.kept
        rows.append((each.similarity, each.order, 0, len(name), len(url), *flags, 0, 0, 0, 0, 0))
    names = b"".join(part + findings.NAME_END for part in parts)
    columns = np.array(items, FINDING), np.array(rows, DOCUMENT), np.frombuffer(names, np.uint8)
    return Findings(*columns, np.zeros(0, HIT))


def _convert(old: list[_Finding], round_: Round) -> Iterator[tuple[int, int, list[_Match]]]:
    """The kind, position and documents of each finding."""
    batch = round_.batch
    accepted = np.flatnonzero(batch.events["outcome"] == validation.ACCEPTED)
    for finding in old:
        position, subject = int(accepted[finding.position]), _Match(finding.id, finding.url)
        if finding.kind in (_ALERTED, _ACCEPTED):
            earlier = [match for match in finding.matches if match.order < round_.first_order]
            yield findings.ALERTED, position, [subject, *earlier]
        elif finding.kind == _GONE:
            entry = batch.entries[batch.events["entry_at"][position] :]
            size = entry[:HEADER_WORDS].view(HEADER)["id_bytes"][0]
            is_events_own = (
                entry[HEADER_WORDS:].view(np.uint8)[:size].tobytes() == finding.id.encode()
            )
            yield findings.WITHDRAWN if is_events_own else findings.EXPIRED, position, [subject]
