"""What the monitor has found, as `status` and the report read it. Times are ISO 8601, in UTC."""

from collections.abc import Collection
from datetime import UTC, datetime, timedelta
from typing import Literal

import msgspec

from stream_dedup.formats.pages.links import LinkKind
from stream_dedup.records import PageCounts, SiteAlert, Status

PageKind = Literal["altered", "stale", "missing", "same", "extra"]
# How a copy's text stands to its original's: it is the present or an earlier one, differs, or
# has only passages in common with it.
TextKind = Literal["present", "earlier", "edited", "partial"]

ConcernKind = Literal["no_original", "nothing_to_compare", "empty", "unfinished", "not_crawled"]


class Sighting(msgspec.Struct):
    """A page, and the first and the latest time that a crawl brought it."""

    url: str
    first_seen: str
    last_seen: str


class Addition(msgspec.Struct):
    """An outside link or a script that the original lacks: its URL, or the start of its code."""

    kind: LinkKind
    target: str


class PageStatus(msgspec.Struct):
    """A page of a copying site, or one that it lacks."""

    kind: PageKind
    # None for a missing page.
    page: Sighting | None
    # What it copies, the best first. An extra page has none.
    originals: list[Sighting] = []
    text: TextKind | None = None
    added: list[Addition] = []
    # It is one of a few pages that always differ, and has no bearing on the site's status.
    overlooked: bool = False


class Change(msgspec.Struct):
    """A status that a site took on."""

    alert_id: str
    timestamp: str
    status: Status
    pages: PageCounts


class SiteStatus(msgspec.Struct):
    """A copying site as of `checked`, when it was last compared with its original."""

    site: str
    mirror_of: str
    scope: str | None
    checked: str
    counts: PageCounts
    # Oldest first, and never empty.
    history: list[Change]
    # In the order of `PageKind`, and then by URL. Empty if they were not asked for.
    pages: list[PageStatus] = []

    @property
    def status(self) -> Status:
        return self.history[-1].status

    def as_alert(self) -> SiteAlert:
        """Its last alert, with the time and the counts of the last comparison."""
        return SiteAlert(
            alert_id=self.history[-1].alert_id,
            site=self.site,
            mirror_of=self.mirror_of,
            timestamp=self.checked,
            status=self.status,
            previous=self.history[-2].status if len(self.history) > 1 else None,
            pages=self.counts,
            scope=self.scope or msgspec.UNSET,
        )


class CrawledSite(msgspec.Struct):
    """Any site that the monitor knows. `crawled` is when its last crawl ended, with `pages`."""

    site: str
    scope: str | None
    watched: bool
    crawled: str | None
    pages: int


class Concern(msgspec.Struct):
    """A reason not to take the statuses for an all-clear. `message` is a whole sentence or two."""

    kind: ConcernKind
    site: str
    message: str


class Overview(msgspec.Struct):
    """All that the monitor knows. `mirrors` copy a watched site, or once did. Lists are sorted."""

    watched: list[str]
    mirrors: list[SiteStatus]
    sites: list[CrawledSite]
    concerns: list[Concern]

    def cleared_sites(self) -> dict[str, int]:
        """The crawled sites that copy no watched one, each with its number of pages.

        Empty while a watched site has a warning: that no copy was found then says nothing.
        """
        if any(each.site in self.watched for each in self.concerns):
            return {}
        copying = {each.site for each in self.mirrors}
        return {
            each.site: each.pages
            for each in self.sites
            if each.pages and not each.watched and each.site not in copying
        }

    def is_clear(self, accepted: Collection[str]) -> bool:
        """Whether each site has an accepted status, and nothing puts that in doubt."""
        # A site that is meant to be gone is meant to bring nothing.
        gone = {each.site for each in self.mirrors if each.status == "gone"}
        doubts = [each for each in self.concerns if each.kind != "empty" or each.site not in gone]
        return not doubts and all(each.status in accepted for each in self.mirrors)


def utc_time(seconds: float) -> str:
    """Epoch seconds as these records give them, to the whole second."""
    time = datetime.fromtimestamp(0, UTC) + timedelta(seconds=seconds // 1)
    return time.isoformat().removesuffix("+00:00") + "Z"
