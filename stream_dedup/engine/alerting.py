"""Findings to a batch's result: alerts, and which events were dropped or rejected."""

import math
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta

import xxhash
from msgspec import UNSET

from stream_dedup.engine import findings, validation
from stream_dedup.engine.findings import Finding
from stream_dedup.engine.notices import Notices
from stream_dedup.formats.pages.urls import site_of_page
from stream_dedup.index.entry import APPENDED, DROPPED, QUERIED, WANTS_ANSWER
from stream_dedup.records import Alert, AnswerAlert, BatchResult, DuplicateAlert, PassageAlert
from stream_dedup.settings import Settings
from stream_dedup.sketch.compiled import Array

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def iso_time(seconds: float) -> str | None:
    """A finding's timestamp as an alert shows it."""
    if math.isnan(seconds):
        return None
    return (_EPOCH + timedelta(0, seconds)).isoformat()[:-6] + "Z"


class Alerter:
    """Adds what each finding means to a result. Findings must come in the order of their events."""

    def __init__(self, settings: Settings, notices: Notices) -> None:
        self._notices = notices
        self._max_matches, self._monitors = settings.max_matches, settings.monitor
        self._has_passages = settings.passages
        self._last_replaced: Finding | None = None
        self._compared = 0

    def report(
        self,
        finding: Finding,
        events: Array,
        position: int,
        unreadable: Mapping[int, str],
        result: BatchResult,
    ) -> None:
        """`events` is the batch's. `position` is the event's place in the last two arguments."""
        if finding.flags & QUERIED and finding.kind in findings.CONCLUDED:
            self._report_query(finding, position, result)
            return
        if not self._monitors:  # or `tracking` raises those that are news
            result.alerts += self.page_alerts(finding)
        if finding.kind == findings.ALERTED:
            if finding.detail >= 0 and not finding.flags & APPENDED:
                result.dropped.add(position)
                result.originals[position] = finding.matches[finding.detail].id
                if (replaced := self._last_replaced) and replaced.order == finding.order:
                    result.replaced[position] = not replaced.flags & DROPPED
        elif finding.kind == findings.REPLACED:
            self._last_replaced = finding
            if not self._monitors:  # a recrawl is meant to replace
                self._notices.replaced(finding.id, same_content=bool(finding.detail))
        elif finding.kind == findings.REFUSED:
            outcome, detail = events[["outcome", "detail"]][finding.position].tolist()
            if outcome == validation.RESEND:
                self._notices.dropped_resends += 1
                result.replaced[position] = False
            if outcome in (validation.REPEAT, validation.RESEND):
                result.dropped.add(position)
            elif outcome == validation.UNREADABLE:
                result.rejected[position] = unreadable[position]
            else:
                result.rejected[position] = validation.reason(outcome, finding.id, detail)
        elif finding.kind == findings.BEGUN:
            result.begun.add(position)
        elif finding.kind == findings.CAPPED:
            self._notices.capped(finding.id)
        elif finding.kind == findings.JUMPED:
            self._notices.jumped(finding.id)
        elif finding.kind == findings.CRAWLED and not site_of_page(finding.url or ""):
            result.rejected[position] = (
                f"crawled needs an http or https url, not {finding.url!r:.80}"
            )
        elif finding.kind == findings.CRAWLED:
            result.dropped.add(position)
            if not self._monitors:
                self._notices.unmonitored_crawl(finding.url or "")
        elif finding.kind == findings.OVERLONG:
            self._notices.overlong(finding.id)

    def _report_query(self, finding: Finding, position: int, result: BatchResult) -> None:
        if finding.flags & WANTS_ANSWER:
            result.alerts.append(self._answer(finding))
            result.dropped.add(position)
        elif finding.matches or finding.passages:
            # Queries take no number among the events, and each alert needs an id of its own.
            self._compared += 1
            finding.order += self._compared
            # Any match will do as the original, though the reference has it as a duplicate.
            finding.detail = max(finding.detail, 0)
            best = finding.matches[finding.detail] if finding.matches else finding.passages[0]
            result.alerts += self.page_alerts(finding)
            result.dropped.add(position)
            result.originals[position] = best.id

    def _answer(self, finding: Finding) -> AnswerAlert:
        most, time = self._max_matches, iso_time(finding.timestamp)
        return AnswerAlert(
            alert_id=_alert_id(f"answer {finding.scope!r} {finding.url!r} {time} ", finding),
            id=finding.id,
            url=finding.url,
            timestamp=time,
            matches=list(finding.matches[:most]),
            passages=list(finding.passages[:most]) if self._has_passages else UNSET,
            scope=finding.scope or UNSET,
        )

    def page_alerts(self, finding: Finding) -> list[Alert]:
        """Its duplicate alert and its passage alert, where it calls for them."""
        alerts: list[Alert] = [self._alert(finding)] if finding.kind == findings.ALERTED else []
        if finding.alerts_passages:
            alerts.append(self._passage_alert(finding))
        return alerts

    def _alert(self, finding: Finding) -> DuplicateAlert:
        listed = list(finding.matches[: self._max_matches])
        original = finding.matches[finding.detail] if finding.detail >= 0 else None
        if original is not None and finding.detail >= len(listed) > 1:
            listed[-1] = original
        return DuplicateAlert(
            alert_id=_alert_id("", finding),
            id=finding.id,
            url=finding.url,
            timestamp=iso_time(finding.timestamp),
            duplicate_of=None if original is None else original.id,
            matches=listed,
            scope=finding.scope or UNSET,
        )

    def _passage_alert(self, finding: Finding) -> PassageAlert:
        return PassageAlert(
            alert_id=_alert_id("passage ", finding),
            id=finding.id,
            url=finding.url,
            timestamp=iso_time(finding.timestamp),
            matches=list(finding.passages[: self._max_matches]),
            scope=finding.scope or UNSET,
        )


def _alert_id(kind: str, finding: Finding) -> str:
    identity = f"{kind}{finding.order} {finding.fingerprint} {finding.id}"
    return xxhash.xxh3_128_hexdigest(identity.encode())
