"""What the page shows of alerts."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

from stream_dedup.mirrors.monitor.results import SiteStatus
from stream_dedup.records import MirrorAlert, Status
from stream_dedup.report.charts import Bars
from stream_dedup.report.crawls import Comparisons, Pair


class Copy(NamedTuple):
    """A document as its latest alert describes it, and how like its group's original it is."""

    id: str
    url: str | None
    time: float | None
    similarity: float | None
    identical: bool
    kept: bool


class Passage(NamedTuple):
    """A document that shares a passage with its group's source, and what part of each is shared."""

    id: str
    url: str | None
    time: float | None
    words: int
    share: float
    original_share: float


class CopiedPage(NamedTuple):
    """A page and its original. A partial copy has `words`, and its larger share as similarity."""

    url: str
    original: str
    time: float | None
    similarity: float | None
    words: int | None = None


Member = TypeVar("Member", Copy, Passage)


@dataclass
class Group(Generic[Member]):
    """An original, the number of its copies, and the first of them."""

    scope: str
    original: str
    url: str | None
    size: int
    copies: list[Member]


@dataclass
class Copier:
    """A site with `pages` copied from another. Of its `size` pairs of pages, some are `listed`."""

    scope: str
    site: str
    mirror_of: str
    verdict: MirrorAlert | None = None
    status: Status | None = None
    pages: int = 0
    size: int = 0
    listed: list[CopiedPage] = field(default_factory=list)


@dataclass
class Summary:
    """Counts and charts cover every alert; the lists are cut to what a page can hold."""

    alert_count: int
    # Answers to queries. They are counted here and nowhere else, since a query is no document.
    answer_count: int
    copy_count: int
    identical_count: int
    group_count: int
    passage_count: int
    source_count: int
    mirror_count: int
    copier_count: int
    problem_count: int
    groups: list[Group[Copy]]
    sources: list[Group[Passage]]
    mirrors: list[Copier]
    # Those with neither a verdict nor a status among these alerts.
    copiers: list[Copier]
    statuses: list[SiteStatus]
    problems: list[str]
    similarities: Bars | None
    timeline: Bars | None
    comparisons: Comparisons | None = None

    def pairs(self) -> list[Pair]:
        """The listed pairs, each once: those of copying sites, then passages, then duplicates."""
        pairs = [
            Pair(copier.scope, page.original, page.url)
            for copier in self.mirrors + self.copiers
            for page in copier.listed
        ]
        pairs += _pairs_in(self.sources) + _pairs_in(self.groups)
        return list(dict.fromkeys(pairs))


def _pairs_in(groups: Sequence[Group[Member]]) -> list[Pair]:
    return [
        Pair(group.scope, group.url or group.original, copy.url or copy.id)
        for group in groups
        for copy in group.copies
    ]
