"""The rules that an event must meet, whatever its source, and the words for each refusal."""

import math

from stream_dedup.engine import columns
from stream_dedup.engine.columns import HAS_HTML, HAS_TEXT, HAS_TOKENS, Event
from stream_dedup.index.entry import MAX_NAME_BYTES, NO_SEQ
from stream_dedup.limits import EARLIEST, LATEST
from stream_dedup.sketch.compiled import inlined, signed

# An event's outcome. Unless it is ACCEPTED, the event changes nothing.
(
    ACCEPTED,
    REPEAT,  # of a piece that has come before
    RESEND,  # of the live version, under `drop_resends`
    UNREADABLE,  # its source has the reason
    GAP,
    MIXED,
    _EMPTY_ID,
    _LONG_ID,
    _LONG_URL,
    _CONTENT,
    _SEQ,
    _TIMESTAMP,
    _RECEIVED,
    CRAWL_END,  # no refusal: it is for the mirror monitor alone
    _CRAWL_WITHOUT_URL,
    LOOKED_UP,  # no refusal: a query
    _QUERY_IN_PIECES,
) = range(17)

_CONTENTS = {"text": HAS_TEXT, "html": HAS_HTML, "tokens": HAS_TOKENS}
_OUT_OF_RANGE = "is not in the years 1 to 9999: give epoch time in seconds"
_REASONS = {
    _EMPTY_ID: "id is empty",
    _LONG_ID: f"id is longer than {MAX_NAME_BYTES:,} bytes",
    _LONG_URL: f"url is longer than {MAX_NAME_BYTES:,} bytes",
    _SEQ: "seq must be a whole number from 0 to 2**63 - 1",
    _TIMESTAMP: f"timestamp {_OUT_OF_RANGE}",
    _CRAWL_WITHOUT_URL: "crawled needs the url of the site",
    _QUERY_IN_PIECES: "a document that is only looked up must come whole, and not in pieces",
    _RECEIVED: f"received {_OUT_OF_RANGE}",
}


@inlined
def _is_time(seconds: float) -> bool:
    return math.isnan(seconds) or EARLIEST <= seconds <= LATEST


@inlined
def check(event: Event) -> int:
    """The outcome of a `columns.EVENT`, as far as it can be told without the index."""
    if event.op == columns.UNREADABLE:
        return UNREADABLE
    if event.op != columns.DELETE:
        content = signed(event.flags) & (HAS_TEXT | HAS_HTML | HAS_TOKENS)
        if event.op != columns.CRAWLED and content not in (HAS_TEXT, HAS_HTML, HAS_TOKENS):
            return _CONTENT
        if event.flags & columns.HAS_SEQ and event.seq < 0:
            return _SEQ
        if not _is_time(event.timestamp):
            return _TIMESTAMP
        if event.url_end - event.url_start > MAX_NAME_BYTES:
            return _LONG_URL
    if event.id_end - event.id_start > MAX_NAME_BYTES:
        return _LONG_ID
    if event.op == columns.CRAWLED:
        return CRAWL_END if event.url_end > event.url_start else _CRAWL_WITHOUT_URL
    if event.id_end == event.id_start + signed(event.scope_bytes):
        return _EMPTY_ID
    if not _is_time(event.received):
        return _RECEIVED
    if event.op == columns.QUERY:
        return _QUERY_IN_PIECES if event.flags & columns.MORE else LOOKED_UP
    return ACCEPTED


def reason(outcome: int, document_id: str, detail: int) -> str:
    """Why an event was refused. `detail` is its flags, or for a piece the last accepted `seq`."""
    name = repr(document_id[:80])
    if outcome == _CONTENT:
        given = " and ".join(kind for kind, flag in _CONTENTS.items() if detail & flag)
        return f"needs one of text, html and tokens, but has {given or 'none'}"
    if outcome == MIXED:
        return f"cannot mix text and tokens in the pieces of {name}"
    if outcome == GAP and detail == NO_SEQ:
        return f"gap in seq: {name} has no earlier pieces here, so its first must be 0 or 1"
    if outcome == GAP:
        return f"gap in seq: the next piece of {name} must be {detail + 1}"
    return _REASONS[outcome]
