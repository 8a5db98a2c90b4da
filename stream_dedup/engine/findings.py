"""What the event loop has to say, as columns: a finding for each thing that Python must hear of.

A finding names documents: first the one that it is about, then that one's matches, best first.
A shard's answer to a round is its findings, so the layouts are part of the exchange's format.
"""

from collections.abc import Iterator, Sequence
from itertools import starmap
from typing import NamedTuple

import msgspec
import numpy as np

from stream_dedup.index.arrays import Candidate, Index, entry_of
from stream_dedup.index.entry import header, id_of, sketch_of, url_of
from stream_dedup.index.matching import is_identical
from stream_dedup.records import Match
from stream_dedup.sketch import layout
from stream_dedup.sketch.compiled import Array, Bytes, Struct, Words, inlined, routine, signed, view
from stream_dedup.sketch.intrinsics import copy_bytes, view_bytes
from stream_dedup.sketch.simd import PADDING
from stream_dedup.sketch.workspace import Workspace

(
    ALERTED,  # a complete document, whose matches call for an alert
    WRITTEN,  # a complete document that raises none
    REFUSED,  # an event that changed nothing
    REPLACED,  # a put took the place of a live version
    WITHDRAWN,  # a document was deleted, or became unfinished again
    EXPIRED,  # a document left the window, or was one too many
    CAPPED,  # the first lookup that met a bucket too crowded to read whole
    JUMPED,  # the stream's time moved by more than a window
) = range(8)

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
    ]
)
# Follows each id and URL. UTF-8 never has this byte.
NAME_END = b"\xff"
_END = NAME_END[0]
NAME_OVERHEAD = 2


class Findings(NamedTuple):
    items: Array  # FINDING
    documents: Array  # DOCUMENT
    names: Bytes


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
    id: str = ""
    url: str | None = None
    matches: Sequence[Match] = ()


def new_findings(items: int, documents: int, names: int) -> Findings:
    return Findings(
        np.zeros(items, FINDING), np.zeros(documents, DOCUMENT), np.zeros(names, np.uint8)
    )


def join(parts: Sequence[Findings]) -> Findings:
    """All findings in the order of their events, with the names padded for kernels to read."""
    items, documents, names = map(np.concatenate, zip(new_findings(0, 0, 0), *parts, strict=True))
    items["first"] = _starts(1 + items["matches"])
    documents["names_at"] = _starts(_name_sizes(documents))
    in_order = items[np.argsort(items["position"], kind="stable")]
    return Findings(in_order, documents, np.pad(names, (0, PADDING))[: len(names)])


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
    return Findings(items, documents, findings.names[places])


def read(findings: Findings) -> Iterator[Finding]:
    """The findings as objects. They keep no part of the arrays."""
    names = list(map(bytes.decode, findings.names.tobytes().split(NAME_END)))
    columns = (
        findings.documents[name].tolist() for name in ("similarity", "identical", "estimated")
    )
    documents = list(map(Match, names[::2], [url or None for url in names[1::2]], *columns))
    for finding in starmap(Finding, findings.items.tolist()):
        subject = documents[finding.first]
        finding.id, finding.url = subject.id, subject.url
        finding.matches = documents[finding.first + 1 : finding.first + 1 + finding.count]
        yield finding


@view
def id_at(findings: Findings, number: int) -> Bytes:
    """The id of one of the documents."""
    document = findings.documents[number]
    return view_bytes(findings.names, document.names_at, document.id_bytes)


@routine
def _add_document(out: Findings, filled: Struct, name: Bytes, url: Bytes) -> Struct:
    document, at = out.documents[filled.documents], filled.names
    document.names_at, document.id_bytes, document.url_bytes = at, len(name), len(url)
    copy_bytes(out.names, at, name, 0, len(name))
    copy_bytes(out.names, at + len(name) + 1, url, 0, len(url))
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
    if len(sketch):
        finding.fingerprint = signed(layout.header(sketch).fingerprint)
        finding.units = layout.unit_count(sketch)
    _add_document(out, filled, id_of(entry), url_of(entry))
    return finding


@inlined
def list_own_match(
    out: Findings, filled: Struct, work: Workspace, index: Index, entry: Words, match: Candidate
) -> None:
    """Add a document of the index to the last finding, which is about `entry`."""
    other = entry_of(index, match.slot)
    sampled = layout.has_signature(sketch_of(entry)) or layout.has_signature(sketch_of(other))
    listed = _add_document(out, filled, id_of(other), url_of(other))
    listed.similarity, listed.order, listed.kept = match.similarity, header(other).order, match.kept
    listed.identical = is_identical(match)
    listed.estimated = work.exact and sampled and not listed.identical
    out.items[filled.items - 1].matches += 1


@inlined
def list_answered_match(out: Findings, filled: Struct, answers: Findings, number: int) -> None:
    """Add one of the documents of `answers` to the last finding."""
    source, name = answers.documents[number], id_at(answers, number)
    listed = _add_document(out, filled, name, view_bytes(name, len(name) + 1, source.url_bytes))
    listed.similarity, listed.order, listed.kept = source.similarity, source.order, source.kept
    listed.identical, listed.estimated = source.identical, source.estimated
    out.items[filled.items - 1].matches += 1
