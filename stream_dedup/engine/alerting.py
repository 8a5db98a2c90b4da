"""Findings to alerts."""

import math
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING

import xxhash

from stream_dedup.engine.findings import (
    ACCEPTED,
    ALERTED,
    GAP,
    GONE,
    MIXED,
    REPEAT,
    Finding,
    Found,
)
from stream_dedup.index.entry import APPENDED, NO_SEQ
from stream_dedup.records import BatchResult, DuplicateAlert, Match
from stream_dedup.settings import Settings, parse_shingle

if TYPE_CHECKING:
    from stream_dedup.mirrors.tracker import MirrorTracker

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_CHARS_PER_WORD = 5


def _iso(seconds: float) -> str | None:
    if math.isnan(seconds):
        return None
    return (_EPOCH + timedelta(0, seconds)).isoformat()[:-6] + "Z"


def _matches(found: tuple[Found, ...]) -> list[Match]:
    return [
        Match(each.id, each.url, each.similarity, each.identical, each.estimated) for each in found
    ]


def rejection(kind: int, document_id: str, last_seq: int) -> str:
    name = repr(document_id[:80])
    if kind != GAP:
        return f"cannot mix text and tokens in the pieces of {name}"
    if last_seq == NO_SEQ:
        return f"gap in seq: {name} has no earlier pieces here, so its first must be 0 or 1"
    return f"gap in seq: the next piece of {name} must be {last_seq + 1}"


class Alerter:
    """Adds what each finding means to a batch's result, and tells the mirror tracker."""

    def __init__(self, settings: Settings, tracker: "MirrorTracker | None") -> None:
        self.tracker = tracker
        self._max_matches = settings.max_matches
        by_char = parse_shingle(settings.shingle)[0] == "char"
        self._units_per_word = _CHARS_PER_WORD if by_char else 1

    def report(self, finding: Finding, position: int, result: BatchResult) -> None:
        if finding.kind == ALERTED:
            result.alerts.append(self._alert(finding))
            if finding.original >= 0 and not finding.flags & APPENDED:
                result.dropped.add(position)
        elif finding.kind == REPEAT:
            result.dropped.add(position)
        elif finding.kind in (GAP, MIXED):
            result.rejected[position] = rejection(finding.kind, finding.id, finding.seq)

    def track(self, finding: Finding, result: BatchResult) -> None:
        if self.tracker is None:
            return
        if finding.kind == GONE:
            self.tracker.forget(finding.id)
        elif finding.kind in (ALERTED, ACCEPTED):
            size = finding.units // self._units_per_word
            result.alerts += self.tracker.observe(
                finding.id, finding.url, _iso(finding.timestamp), size, _matches(finding.matches)
            )

    def _alert(self, finding: Finding) -> DuplicateAlert:
        listed = finding.matches[: self._max_matches]
        original = finding.matches[finding.original] if finding.original >= 0 else None
        if original is not None and finding.original >= len(listed) > 1:
            listed = (*listed[:-1], original)
        identity = f"{finding.order} {finding.fingerprint} {finding.id}"
        return DuplicateAlert(
            alert_id=xxhash.xxh3_128_hexdigest(identity.encode()),
            id=finding.id,
            url=finding.url,
            timestamp=_iso(finding.timestamp),
            duplicate_of=None if original is None else original.id,
            matches=_matches(listed),
        )
