"""All shards' matches to one verdict per event, by the rules of `applying._match`."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stream_dedup.engine import findings
from stream_dedup.engine.findings import ACCEPTED, ALERTED, GONE, STRAYED, Finding, Found
from stream_dedup.engine.shards.kernels import VERDICT
from stream_dedup.engine.shards.round import Round
from stream_dedup.index.arrays import NONE
from stream_dedup.index.entry import APPENDED, DELETED, DROPPED, KEPT, OPEN, STARTED, best_mark
from stream_dedup.sketch.compiled import Array


class Verdicts(NamedTuple):
    # A VERDICT for each event.
    events: Array
    # What one detector would have found, in order.
    findings: list[Finding]
    # Ids whose append came on another partition than the document, and so started it anew.
    strayed: list[str]


def _better_first(match: Found) -> tuple[float, bool, int]:
    return -match.similarity, not match.identical, match.order


def decide(round_: Round, answers: Sequence[bytes]) -> Verdicts:
    """`answers` has what `Shard.match` gave for each partition."""
    written: dict[int, list[Finding]] = defaultdict(list)
    gone, strayed = [], []
    for answer in answers:
        for finding in findings.decode(answer):
            if finding.kind == GONE:
                gone.append(finding)
            elif finding.kind == STRAYED:
                strayed.append(finding.id)
            else:
                written[finding.position].append(finding)

    flags = round_.headers("flags")
    # A complete put with no match, which is most of them, is kept and needs no further look.
    fates = np.where(flags & (OPEN | DELETED), 0, KEPT).tolist()
    bests = [0] * len(round_)
    inherited, watched = round_.headers("best"), round_.headers("watch")

    def is_kept(match: Found) -> bool:
        event = match.order - round_.first_order
        return match.kept if event < 0 else bool(fates[event] & KEPT)

    merged = []
    for event in sorted({*written, *np.flatnonzero(flags & APPENDED).tolist()}):
        own_flags, parent = int(flags[event]), int(round_.parents[event])
        fate, last_best = own_flags & DROPPED, int(inherited[event])
        if own_flags & (APPENDED | STARTED) == APPENDED and parent != NONE:
            fate, last_best = fates[parent] & DROPPED, bests[parent]
        if own_flags & OPEN:
            fates[event], bests[event] = fate, last_best
            continue
        parts = written.get(event, [])
        matches = sorted((match for part in parts for match in part.matches), key=_better_first)
        kept = (at for at, match in enumerate(matches) if is_kept(match))
        original = NONE if watched[event] else next(kept, NONE)
        if original != NONE and not own_flags & APPENDED:
            fate = DROPPED
        fates[event] = fate or (KEPT if original == NONE else 0)
        bests[event] = best_mark(matches[0].id) if matches else 0
        if parts:
            finding = parts[0]
            finding.kind = ALERTED if matches and bests[event] != last_best else ACCEPTED
            finding.matches, finding.original = tuple(matches), original
            merged.append(finding)

    events = np.zeros(len(round_), VERDICT)
    events["flags"], events["best"] = fates, bests
    # The sort is stable, so what expires at an event follows that event's own finding.
    return Verdicts(events, sorted(merged + gone, key=lambda each: each.position), strayed)
