"""When a site is compared with its original, and what is kept and said of the outcome."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple, get_args

import xxhash

from stream_dedup.mirrors.monitor import tolerance
from stream_dedup.mirrors.monitor.comparison import OriginalSite, Pairing
from stream_dedup.mirrors.monitor.ledger import Ledger
from stream_dedup.mirrors.monitor.pages import Page, Site, Standing
from stream_dedup.mirrors.monitor.results import (
    Addition,
    Change,
    PageKind,
    PageStatus,
    Sighting,
    utc_time,
)
from stream_dedup.mirrors.tracker import MirrorTracker
from stream_dedup.records import PageCounts, SiteAlert

_MOST_CHANGES_KEPT = 1_000
_KINDS = get_args(PageKind)


class Moment(NamedTuple):
    """When a crawl ended: the event's `timestamp`, if any, and its time or else its arrival."""

    timestamp: str | None
    # In epoch seconds.
    time: float


class Judge:
    """A site is compared when its crawl ends, and again only if the original's crawl was late.

    Were it compared whenever its original changes, a good mirror would be stale every day, from
    the one crawl to the other.
    """

    def __init__(self, ledger: Ledger, tracker: MirrorTracker) -> None:
        self._ledger, self._tracker = ledger, tracker

    def after_copy(self, site: Site, moment: Moment) -> list[SiteAlert]:
        """The alerts that the end of an unwatched site's crawl gives."""
        ledger, alerts = self._ledger, []
        copied = self._tracker.copied_sites(site.name) if site.is_suspect else []
        for name in sorted(ledger.watched & ledger.sites.keys()):
            original, standing = ledger.sites[name], ledger.standings.get((site.name, name))
            if standing and not standing.is_postponed and self._is_about_to_end(original):
                standing.is_ahead = standing.is_postponed = True
                ledger.save(standing)
            elif standing or name in copied:
                standing = standing or self._new_standing(site.name, name)
                is_repeated = standing.original_crawls == original.crawls
                standing.is_ahead = is_repeated or original.is_being_crawled
                alerts += self._compare(standing, moment)
        return alerts

    def after_original(self, original: Site, moment: Moment) -> list[SiteAlert]:
        """The alerts that the end of a watched site's crawl gives, on copies crawled before it."""
        ledger, alerts = self._ledger, []
        ready = (site for site in ledger.sites.values() if not site.is_being_crawled)
        for name in sorted({site.name for site in ready if site.is_suspect} - ledger.watched):
            standing = ledger.standings.get((name, original.name))
            if not standing and original.name in self._tracker.copied_sites(name):
                standing = self._new_standing(name, original.name)
            if standing and standing.is_ahead:
                standing.is_ahead = False
                alerts += self._compare(standing, moment)
        return alerts

    def _new_standing(self, site: str, original: str) -> Standing:
        pages = self._ledger.pages_of[original].values()
        return Standing(site, original, max((page.first_event for page in pages), default=0))

    def _is_about_to_end(self, original: Site) -> bool:
        """Whether its crawl has brought most pages but not all. The end tells if the rest went."""
        pages = self._ledger.pages_of[original.name].values()
        have_come = [page.crawl == original.crawls for page in pages if not page.is_gone]
        return len(have_come) / 2 < sum(have_come) < len(have_come)

    def _compare(self, standing: Standing, moment: Moment) -> list[SiteAlert]:
        """Compare the two sites and store the outcome. Returns an alert if the status changed."""
        ledger = self._ledger
        original = OriginalSite(ledger.pages_of[standing.original])
        if not original.live:
            if standing.history:
                ledger.save(standing)
            return []
        copies = (page for page in ledger.pages_of[standing.site].values() if not page.is_gone)
        pairings = original.compare(copies, self._tracker)
        overlooked = tolerance.overlooked(pairings, standing, len(original.live))
        status = tolerance.status_of(pairings, overlooked)
        for pairing in pairings:
            self._remember(pairing, standing)
        standing.counts = PageCounts(**Counter(str(pairing.kind) for pairing in pairings))
        standing.checked, standing.is_postponed = moment.time, False
        standing.original_crawls = ledger.sites[standing.original].crawls
        ledger.save(standing)
        ledger.save_comparison(standing, _listed(pairings, overlooked))

        previous = standing.history[-1] if standing.history else None
        if previous and previous.status == status:
            return []
        identity = f"site {standing.site} {standing.original} {status} {standing.counts}"
        identity += f" {moment.timestamp} {previous and previous.alert_id}"
        alert_id = xxhash.xxh3_128_hexdigest(identity.encode())
        standing.history.append(Change(alert_id, utc_time(moment.time), status, standing.counts))
        # The first stays, since it says when the copying was found.
        del standing.history[1:-_MOST_CHANGES_KEPT]
        alert = SiteAlert(
            alert_id=alert_id,
            site=standing.site,
            mirror_of=standing.original,
            timestamp=moment.timestamp,
            status=status,
            previous=previous.status if previous else None,
            pages=standing.counts,
        )
        return [alert]

    def _remember(self, pairing: Pairing, standing: Standing) -> None:
        """Keep what the next comparison needs to know of this one."""
        ledger, copy = self._ledger, pairing.copy
        if not copy or not pairing.originals:
            return
        original, own = pairing.originals[0], ledger.pages_of[standing.original]
        sources = [id for id in copy.sources if id not in own]
        sources += [page.id for page in pairing.originals]
        is_faithful = pairing.kind == "same"
        if sources != copy.sources or (is_faithful and not copy.was_faithful):
            copy.sources, copy.was_faithful = sources, copy.was_faithful or is_faithful
            ledger.save(copy)
        if is_faithful and standing.site not in original.mirrored_on:
            original.mirrored_on.append(standing.site)
            ledger.save(original)
        if pairing.version and pairing.text == "earlier":
            pairing.version.used = original.present.used
            ledger.save(original)


def _listed(pairings: Sequence[Pairing], overlooked: set[int]) -> list[PageStatus]:
    """The pages as `status --site` lists them: the altered first, led by those that add links."""

    def rank(each: PageStatus) -> tuple[int, bool, bool, str]:
        url = (each.page or each.originals[0]).url
        return _KINDS.index(each.kind), not each.added, each.overlooked, url

    listed = (
        PageStatus(
            pairing.kind,
            _sighting(pairing.copy) if pairing.copy else None,
            list(map(_sighting, pairing.originals)),
            pairing.text,
            [Addition(link.kind, link.target) for link in pairing.added],
            place in overlooked,
        )
        for place, pairing in enumerate(pairings)
    )
    return sorted(listed, key=rank)


def _sighting(page: Page) -> Sighting:
    return Sighting(page.url, utc_time(page.first_seen), utc_time(page.last_seen))
