"""Stored entries to what `status`, the report and the metrics show."""

from collections.abc import Iterator, Mapping, Sequence

from stream_dedup.mirrors.monitor import ledger
from stream_dedup.mirrors.monitor.pages import Site, Standing
from stream_dedup.mirrors.monitor.results import (
    Concern,
    CrawledSite,
    Overview,
    SiteStatus,
    utc_time,
)

_CAUSES = "It may be down, or refuse the crawler, or its robots.txt may forbid the crawl."


def read_overview(by_scope: Mapping[str | None, Mapping[bytes, bytes]], pages: bool) -> Overview:
    """The overview of each scope's ledger, with each site's `pages` or not. Raises StateError."""
    overview = Overview([], [], [], [])
    for scope in sorted(by_scope, key=lambda scope: scope or ""):
        with ledger.reading(entries := by_scope[scope]):
            overview.watched = ledger.decode_all(entries, ledger.HEADER, ledger.Header)[0].watched
            sites = ledger.decode_all(entries, ledger.SITE, Site)
            standings = ledger.decode_all(entries, ledger.STANDING, Standing)
            for each in standings:
                listed = ledger.read_comparison(entries, each) if pages else []
                overview.mirrors.append(
                    SiteStatus(
                        each.site, each.original, scope, utc_time(each.checked), each.counts,
                        each.history, listed,
                    )
                )  # fmt: skip
            overview.concerns += _concerns(overview.watched, sites, standings)
        for site in sites:
            ended = None if site.ended is None else utc_time(site.ended)
            is_watched = site.name in overview.watched
            overview.sites.append(CrawledSite(site.name, scope, is_watched, ended, site.brought))
    overview.concerns[:0] = _absences(overview)
    return overview


def _absences(overview: Overview) -> Iterator[Concern]:
    """The warnings that a watched site never came, or that no other did."""
    seen = {each.site for each in overview.sites}
    for name in overview.watched:
        if name not in seen:
            message = f"No page of {name} has come, so no copy of it can be found."
            yield Concern("no_original", name, f"{message} Check --watch, and crawl the site.")
        elif not any(each.crawled and not each.watched for each in overview.sites):
            message = f"No crawl of another site has ended, so none was compared with {name}."
            yield Concern("nothing_to_compare", name, message)


def _concerns(
    watched: Sequence[str], sites: Sequence[Site], standings: Sequence[Standing]
) -> Iterator[Concern]:
    """The warnings on one scope's crawls that are unfinished, empty or overdue."""
    crawls = {site.name: site.crawls for site in sites}
    # An empty site that has missed two rounds of crawls is no longer asked after.
    recent = sum(crawls.get(name, 0) - 1 for name in watched)
    for site in sites:
        name, is_watched = site.name, site.name in watched
        if site.ended is None and (is_watched or site.is_suspect):
            message = f"No crawl of {name} has ended yet. A `crawled` event ends one."
            yield Concern("unfinished", name, message)
        elif (
            site.ended is not None
            and not site.brought
            and (is_watched or site.watched_crawls >= recent)
        ):
            message = f"The last crawl of {name} brought no page. {_CAUSES}"
            if is_watched and site.crawls:
                message += " What came of it before still stands."
            elif is_watched:
                message += " No copy of it can be found."
            yield Concern("empty", name, message)
    for each in standings:
        if each.original_crawls < crawls[each.original] and each.history[-1].status != "gone":
            message = (
                f"No crawl of {each.site} has ended since the last one of {each.original}, so its "
                f"status is that of {utc_time(each.checked)}."
            )
            yield Concern("not_crawled", each.site, message)
