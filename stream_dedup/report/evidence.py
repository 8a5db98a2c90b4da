"""Each copying site's status and pages, arranged for the page."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from stream_dedup.mirrors.monitor.results import Addition, PageKind, PageStatus, SiteStatus
from stream_dedup.report.capacity import MOST_PAGES, fair_limit
from stream_dedup.report.crawls import Comparisons, Pair

_MOST_ADDITIONS = 200
_COPIED: tuple[PageKind, ...] = ("altered", "stale", "same")
_NOT_COPIED: tuple[PageKind, ...] = ("missing", "extra")


class Added(NamedTuple):
    """A link or a script, and on how many pages it was added."""

    addition: Addition
    pages: int


@dataclass
class SiteEvidence:
    """One site's part of the page. `listed` and `added` are cut to fit, and the counts are not."""

    status: SiteStatus
    # Whether it comes from a stored state. `site` alerts give no pages, and not all the history.
    is_stored: bool
    listed: dict[PageKind, list[PageStatus]]
    added: list[Added]
    added_count: int
    # The pages that add a link or a script, and the original's pages that have a copy.
    tampered_count: int
    original_count: int
    comparisons: Comparisons | None = None

    @property
    def copied_count(self) -> int:
        return sum(getattr(self.status.counts, kind) for kind in _COPIED)

    def pairs(self) -> list[Pair]:
        """Each copy with each of its originals, the altered ones first."""
        return [
            Pair(self.status.scope or "", original.url, each.page.url)
            for each in self.status.pages
            if each.page
            for original in each.originals
        ]


def arrange(stored: Sequence[SiteStatus], alerted: Sequence[SiteStatus]) -> list[SiteEvidence]:
    """The evidence on each site, those with the most tampered pages first.

    A site whose status is both `stored` and known from alerts gets the stored one.
    """
    known = {_sites_of(each) for each in stored}
    sites = [_evidence(each, is_stored=True) for each in stored]
    sites += [_evidence(each, is_stored=False) for each in alerted if _sites_of(each) not in known]
    # Copies are the evidence, so the other pages get only the room that those leave.
    room = MOST_PAGES
    for kinds in (_COPIED, _NOT_COPIED):
        lists = [site.listed[kind] for site in sites for kind in kinds]
        limit = fair_limit([len(pages) for pages in lists], room)
        for pages in lists:
            del pages[limit:]
            room -= len(pages)
    return sorted(
        sites,
        key=lambda site: (-site.tampered_count, -site.status.counts.altered, -site.copied_count),
    )


def scripts_first(added: Sequence[Addition]) -> list[Addition]:
    """Scripts before links, so that many links cannot push a script out of a list that is cut."""
    return sorted(added, key=lambda addition: addition.kind == "link")


def _sites_of(status: SiteStatus) -> tuple[str | None, str, str]:
    return status.scope, status.site, status.mirror_of


def _evidence(status: SiteStatus, *, is_stored: bool) -> SiteEvidence:
    listed: dict[PageKind, list[PageStatus]] = {kind: [] for kind in _COPIED + _NOT_COPIED}
    for each in status.pages:
        listed[each.kind].append(each)
    counts = Counter((added.kind, added.target) for each in status.pages for added in each.added)
    commonest = scripts_first([Addition(*each) for each, _ in counts.most_common()])
    originals = {original.url for each in status.pages if each.page for original in each.originals}
    return SiteEvidence(
        status,
        is_stored,
        listed,
        added=[Added(each, counts[each.kind, each.target]) for each in commonest[:_MOST_ADDITIONS]],
        added_count=len(counts),
        tampered_count=sum(bool(each.added) for each in status.pages),
        original_count=len(originals),
    )
