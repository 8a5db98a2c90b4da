"""What the event loop has to say, as columns: a finding for each thing that Python must hear of.

A finding names documents: first the one that it is about, then that one's matches, and then
those that share a passage with it, each best first.
A shard's answer to a round is its findings, so the layouts are part of the exchange's format.
"""

from collections.abc import Iterator, Sequence
from itertools import starmap
from typing import NamedTuple

import msgspec
import numpy as np

from stream_dedup.index.arrays import Candidate, Index, entry_of
from stream_dedup.index.entry import SCOPE_END, hash_id, header, id_of, sketch_of, url_of
from stream_dedup.index.matching import is_identical
from stream_dedup.records import Match, PassageMatch
from stream_dedup.sketch import layout
from stream_dedup.sketch.compiled import Array, Bytes, Struct, Words, inlined, routine, signed, view
from stream_dedup.sketch.intrinsics import copy_bytes, view_bytes
from stream_dedup.sketch.passage_layout import HIT
from stream_dedup.sketch.simd import PADDING

(
    ALERTED,  # a complete document, whose matches call for a duplicate alert
    WRITTEN,  # a complete document that raises none
    REFUSED,  # an event that changed nothing
    REPLACED,  # a put took the place of a live version
    WITHDRAWN,  # a document was deleted, or became unfinished again
    EXPIRED,  # a document left the window, or was one too many
    CAPPED,  # the first lookup that met a bucket too crowded to read whole
    JUMPED,  # the stream's time moved by more than a window
    CRAWLED,  # the crawl of a site has ended
    OVERLONG,  # a document has more passage keys than are kept
    BEGUN,  # an append had nothing to add to, and so began a document
) = range(11)
CONCLUDED = (ALERTED, WRITTEN)

FINDING = np.dtype(
    [
        ("kind", "u1"),
        ("position", "<i4"),  # of the event, in its batch
        ("first", "<i4"),  # where its documents start
        ("matches", "<i4"),
        # Its entry's. For REPLACED, the flags are those of the version that it replaced.
        ("flags", "<u2"),
        ("order", "<i8"),
        ("timestamp", "<f8"),
        ("fingerprint", "<i8"),
        ("units", "<i8"),
        # ALERTED: which match is its `duplicate_of`, or -1. REPLACED: 1 for the same content.
        ("detail", "<i4"),
        ("passages", "<i4"),
        ("alerts_passages", "?"),
    ]
)
DOCUMENT = np.dtype(
    [
        ("similarity", "<f8"),
        ("order", "<i8"),
        ("names_at", "<i8"),
        ("id_bytes", "<u2"),
        ("url_bytes", "<u2"),
        ("identical", "?"),
        ("estimated", "?"),
        ("kept", "?"),
        ("share", "<f4"),
        ("share_of_match", "<f4"),
        # Only in a shard's answer: its length, and its hits. The subject's are its keys' carriers.
        ("words", "<u4"),
        ("hits", "<u4"),
        ("hits_at", "<i8"),
    ]
)
# Follows each id and URL. UTF-8 never has this byte.
NAME_END = b"\xff"
_END = NAME_END[0]
NAME_OVERHEAD = 2
_SCOPE_END = bytes([SCOPE_END])
COLUMNS = FINDING, DOCUMENT, np.dtype(np.uint8), HIT


class Findings(NamedTuple):
    items: Array  # FINDING
    documents: Array  # DOCUMENT
    names: Bytes
    hits: Array  # HIT


class Finding(msgspec.Struct, gc=False):
    """A FINDING for Python, with its documents."""

    kind: int
    position: int
    first: int
    count: int
    flags: int
    order: int
    timestamp: float
    fingerprint: int
    units: int
    detail: int
    passage_count: int
    alerts_passages: bool
    scope: str | None = None
    id: str = ""
    url: str | None = None
    matches: Sequence[Match] = ()
    passages: Sequence[PassageMatch] = ()


def new_findings(items: int = 0, documents: int = 0, names: int = 0, hits: int = 0) -> Findings:
    return Findings(*map(np.zeros, (items, documents, names, hits), COLUMNS))


def join(parts: Sequence[Findings]) -> Findings:
    """All findings in the order of their events, with the names padded for kernels to read."""
    items, documents, names, hits = map(np.concatenate, zip(new_findings(), *parts, strict=True))
    items["first"] = _starts(1 + items["matches"] + items["passages"])
    documents["names_at"] = _starts(_name_sizes(documents))
    documents["hits_at"] = _starts(documents["hits"].astype(np.int64))
    in_order = items[np.argsort(items["position"], kind="stable")]
    return Findings(in_order, documents, np.pad(names, (0, PADDING))[: len(names)], hits)


def _name_sizes(documents: Array) -> Array:
    return documents["id_bytes"].astype(np.int64) + documents["url_bytes"] + NAME_OVERHEAD


def _starts(sizes: Array) -> Array:
    return np.cumsum(sizes) - sizes


def without_matches(findings: Findings) -> Findings:
    """Of joined findings, those that are no ALERTED, with only the documents that they name."""
    items = findings.items[findings.items["kind"] != ALERTED]
    documents = findings.documents[items["first"]]
    items["first"] = np.arange(len(items))
    sizes = _name_sizes(documents)
    places = np.repeat(documents["names_at"] - _starts(sizes), sizes) + np.arange(sizes.sum())
    return Findings(items, documents, findings.names[places], findings.hits[:0])


def read(findings: Findings) -> Iterator[Finding]:
    """The findings as objects. They keep no part of the arrays."""
    packed, scopes = findings.names.tobytes(), None
    parts = packed.split(NAME_END)
    if _SCOPE_END in packed:
        scopes = [part.rpartition(_SCOPE_END)[0].decode() or None for part in parts[::2]]
        parts = [part.rpartition(_SCOPE_END)[2] for part in parts]
    names = list(map(bytes.decode, parts))
    columns = (
        findings.documents[name].tolist() for name in ("similarity", "identical", "estimated")
    )
    documents = list(map(Match, names[::2], [url or None for url in names[1::2]], *columns))
    shares = _shares(findings.documents) if findings.items["passages"].any() else []
    for finding in starmap(Finding, findings.items.tolist()):
        subject, end = documents[finding.first], finding.first + 1 + finding.count
        finding.id, finding.url = subject.id, subject.url
        finding.matches = documents[finding.first + 1 : end]
        if scopes:
            finding.scope = scopes[finding.first]
        if finding.passage_count:
            finding.passages = [
                PassageMatch(each.id, each.url, int(each.similarity), *shares[at])
                for at, each in enumerate(documents[end : end + finding.passage_count], end)
            ]
        yield finding


def _shares(documents: Array) -> list[tuple[float, float]]:
    columns = (
        documents[name].astype(float).round(3).tolist() for name in ("share", "share_of_match")
    )
    return list(zip(*columns, strict=True))


@view
def id_at(findings: Findings, number: int) -> Bytes:
    """The id of one of the documents."""
    document = findings.documents[number]
    return view_bytes(findings.names, document.names_at, document.id_bytes)


@routine
def hash_of_id(index: Index, answers: Findings, match: Candidate) -> int:
    """Of a candidate's id, be it of the index or of `answers`."""
    slot = match.slot
    return signed(hash_id(id_at(answers, ~slot) if slot < 0 else id_of(entry_of(index, slot))))


@routine
def _add_document(out: Findings, filled: Struct, name: Bytes, url: Bytes) -> Struct:
    document, at = out.documents[filled.documents], filled.names
    document.names_at, document.id_bytes, document.url_bytes = at, len(name), len(url)
    copy_bytes(out.names, at, name, 0, len(name))
    copy_bytes(out.names, at + len(name) + 1, url, 0, len(url))
    document.hits, document.share, document.share_of_match = 0, 0, 0
    filled.documents += 1
    filled.names += len(name) + len(url) + NAME_OVERHEAD
    out.names[at + len(name)] = out.names[filled.names - 1] = _END
    return document


@routine
def note(out: Findings, filled: Struct, kind: int, position: int, entry: Words) -> Struct:
    """Add a finding about an entry, and return it. `filled` counts what `out` holds."""
    finding, head, sketch = out.items[filled.items], header(entry), sketch_of(entry)
    filled.items += 1
    finding.kind, finding.position, finding.first = kind, position, filled.documents
    finding.flags, finding.order, finding.timestamp = head.flags, head.order, head.timestamp
    finding.matches = finding.detail = finding.fingerprint = finding.units = 0
    finding.passages, finding.alerts_passages = 0, False
    if len(sketch):
        finding.fingerprint = signed(layout.header(sketch).fingerprint)
        finding.units = layout.unit_count(sketch)
    _add_document(out, filled, id_of(entry), url_of(entry))
    return finding


@routine
def list_match(
    out: Findings, filled: Struct, index: Index, answers: Findings, match: Candidate
) -> Struct:
    """Add a candidate to the documents, and return its DOCUMENT.

    One from `answers` has the complement of its number there for a slot.
    """
    if match.slot < 0:
        source, name = answers.documents[~match.slot], id_at(answers, ~match.slot)
        listed = _add_document(out, filled, name, view_bytes(name, len(name) + 1, source.url_bytes))
        listed.order, listed.estimated = source.order, source.estimated
    else:
        other = entry_of(index, match.slot)
        listed = _add_document(out, filled, id_of(other), url_of(other))
        listed.order, listed.estimated = header(other).order, False
    listed.similarity, listed.kept = match.similarity, match.kept
    listed.identical = is_identical(match)
    listed.share, listed.share_of_match = match.share, match.share_of_match
    return listed


@inlined
def add_hit(out: Findings, filled: Struct, document: Struct, key: int, value: int) -> None:
    """A document's hits must be added before the next document is."""
    out.hits[filled.hits].key, out.hits[filled.hits].value = key, value
    filled.hits += 1
    document.hits += 1
