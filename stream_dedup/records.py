"""What goes into the detector and what comes out."""

from collections.abc import Collection
from datetime import datetime
from typing import Literal

import msgspec

Op = Literal["put", "append", "delete", "crawled", "query"]


class Document(msgspec.Struct, array_like=True, gc=False):
    """One event: a document, a piece of one, or its deletion.

    Content is one of `text`, `html` and `tokens`. Times are epoch seconds or datetimes.
    `received` stands in for a missing `timestamp` in the window, and never shows in an alert.
    A delete with a `key`, such as a Kafka tombstone, deletes what was last written with that key,
    and only failing that the document with its `id`. Documents match, replace and delete only
    within one `scope`. The op `crawled` ends a crawl of the site of its `url`, and `query` asks
    for a document's matches without storing it.
    """

    # Callers may pass these by position: only add at the end.
    id: str | int
    text: str | None = None
    url: str | None = None
    timestamp: float | datetime | str | None = None
    op: Op = "put"
    more: bool = False
    seq: int | None = None
    received: float | None = None
    tokens: Collection[str | int | bytes] | None = None
    html: str | None = None
    key: bytes | None = None
    scope: str | int | None = None


class Match(msgspec.Struct, omit_defaults=True, gc=False):
    """An earlier document that the arriving one resembles."""

    id: str
    url: str | None
    similarity: float
    identical: bool
    # Set only under exact verification, when a document was too long to keep whole.
    estimated: bool = False


class DuplicateAlert(msgspec.Struct, kw_only=True):
    """A document and its matches, best first."""

    schema: int = 1
    type: Literal["duplicate"] = "duplicate"
    alert_id: str
    id: str
    url: str | None
    timestamp: str | None
    duplicate_of: str | None
    matches: list[Match]
    scope: str | msgspec.UnsetType = msgspec.UNSET


class PassageMatch(msgspec.Struct, gc=False):
    """An earlier document that shares a passage with the arriving one, and about how much."""

    id: str
    url: str | None
    # The longest shared stretch.
    words: int
    # The part of the arriving document that the match has, and of the match that this one has.
    share: float
    share_of_match: float


class PassageAlert(msgspec.Struct, kw_only=True):
    """A document and those that share a passage with it, longest passage first."""

    schema: int = 1
    type: Literal["passage"] = "passage"
    alert_id: str
    id: str
    url: str | None
    timestamp: str | None
    matches: list[PassageMatch]
    scope: str | msgspec.UnsetType = msgspec.UNSET


class AnswerAlert(msgspec.Struct, kw_only=True):
    """What a query matches, best first. Each query gets one, even if nothing does."""

    schema: int = 1
    type: Literal["answer"] = "answer"
    alert_id: str
    id: str
    url: str | None
    timestamp: str | None
    matches: list[Match]
    # Only where passages are looked for.
    passages: list[PassageMatch] | msgspec.UnsetType = msgspec.UNSET
    scope: str | msgspec.UnsetType = msgspec.UNSET


class MirrorExample(msgspec.Struct):
    """A copied page and its original."""

    url: str
    original: str
    similarity: float


class MirrorAlert(msgspec.Struct, kw_only=True):
    """A site that copies another."""

    schema: int = 1
    type: Literal["mirror"] = "mirror"
    alert_id: str
    site: str
    mirror_of: str
    timestamp: str | None
    pages: int
    share: float
    same_paths: float
    examples: list[MirrorExample]
    scope: str | msgspec.UnsetType = msgspec.UNSET


Status = Literal["gone", "altered", "stale", "incomplete", "current"]


class PageCounts(msgspec.Struct, frozen=True):
    """A copying site's pages, by how they stand to the original's."""

    same: int = 0
    stale: int = 0
    altered: int = 0
    missing: int = 0
    extra: int = 0


class SiteAlert(msgspec.Struct, kw_only=True):
    """A copying site whose status has changed."""

    schema: int = 1
    type: Literal["site"] = "site"
    alert_id: str
    site: str
    mirror_of: str
    timestamp: str | None
    status: Status
    previous: Status | None
    pages: PageCounts
    scope: str | msgspec.UnsetType = msgspec.UNSET


Alert = DuplicateAlert | PassageAlert | AnswerAlert | MirrorAlert | SiteAlert


class BatchResult(msgspec.Struct):
    """What a batch gave. Positions count from 0 within the batch."""

    alerts: list[Alert] = []
    # What stays out of the unique output: duplicates, repeats, resends, queries, ends of crawls.
    dropped: set[int] = set()
    # Position to reason. A rejected document changes nothing.
    rejected: dict[int, str] = {}
    # For a dropped put whose id was live: whether the version that it replaced was forwarded.
    replaced: dict[int, bool] = {}
    # For a dropped duplicate: the id of the kept document that stands for it.
    originals: dict[int, str] = {}
    # Appends that began a document, since none was live under their id.
    begun: set[int] = set()


def alert_key(alert: Alert) -> str:
    """The Kafka key of an alert."""
    return alert.site if isinstance(alert, MirrorAlert | SiteAlert) else alert.id
