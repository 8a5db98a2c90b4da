"""Follows the pages of each crawl, and says which of them are new or changed, and so alert."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from stream_dedup.formats.pages.urls import site_of_page
from stream_dedup.mirrors.monitor.facts import PageFacts
from stream_dedup.mirrors.monitor.judging import Judge, Moment
from stream_dedup.mirrors.monitor.ledger import Ledger
from stream_dedup.mirrors.monitor.pages import Page, Site, Version
from stream_dedup.mirrors.tracker import MirrorTracker
from stream_dedup.records import Match, SiteAlert


class Arrival(NamedTuple):
    """A complete document, with the ids of those that it matches or shares a passage with."""

    id: str
    url: str | None
    # The number of its event, and its time in epoch seconds.
    event: int
    time: float
    words: int
    fingerprint: int
    facts: PageFacts
    # Best first.
    matches: Sequence[str] = ()
    passages: Sequence[str] = ()


class News(NamedTuple):
    """What the engine is to do about an arrival."""

    # The ids among its matches and passages that are to be reported.
    report: set[str]
    is_watched: bool = False
    # False if the mirror tracker knows all this already.
    is_for_tracker: bool = True
    # Pages that had just this text before they changed, so that the index cannot find them.
    former_matches: Sequence[Match] = ()


class Monitor:
    """Must hear of every event, in order. `entries` are a stored ledger to carry on from."""

    def __init__(
        self, watched: frozenset[str], tracker: MirrorTracker, entries: Mapping[bytes, bytes]
    ) -> None:
        self.ledger, self._tracker = Ledger(watched, entries), tracker
        self._judge = Judge(self.ledger, tracker)
        # Grows whenever the overview may have changed.
        self.revision = 0
        # By fingerprint, a watched page that had such a text.
        self._earlier: dict[int, set[str]] = {}
        for site in watched:
            for page in self.ledger.pages_of[site].values():
                self._list_earlier(page)

    def observe(self, arrival: Arrival) -> News:
        """Take a document, and say what to report. If it is on no site, that is every match."""
        pages = self.ledger.pages
        related = [id for id in (*arrival.matches, *arrival.passages) if not self._is_gone(id)]
        name = site_of_page(arrival.url) if arrival.url else None
        if (known := pages.get(arrival.id)) and known.site != name:
            self.delete(arrival.id)
            if arrival.id in pages:
                self.ledger.remove(known)
            known = None
        if not name or not arrival.url:
            return News(set(related))
        was_tracked = bool(known and known.is_indexed and not known.is_gone)
        page, is_changed = self._update(known, arrival, arrival.url, self._crawling(name))
        if name in self.ledger.watched:
            report = self._untold_copies(page, arrival, related, is_new=not known)
            return News(report, True, is_changed or not was_tracked or bool(report))
        if is_changed:
            page.has_alerted = False
        report = set() if page.has_alerted else set(related)
        former = [] if arrival.matches else self._former_matches(page)
        for id in (*arrival.matches, *(match.id for match in former)):
            self._add_source(page, id)
        if report or former:
            self._suspect(page)
        page.has_alerted |= bool(report)
        return News(report, False, is_changed or not was_tracked or bool(report), former)

    def delete(self, id: str) -> None:
        """A page was deleted. A watched one is remembered, since its copies are stale now."""
        if page := self.ledger.pages.get(id):
            page.is_indexed = False
            self._crawling(page.site)
            self._lose(page)

    def unindex(self, id: str) -> None:
        """A document has left the index for now, which does not say that it has left its site."""
        page, ledger = self.ledger.pages.get(id), self.ledger
        if not page:
            return
        page.is_indexed = False
        site = ledger.sites[page.site]
        if site.name in ledger.watched or (site.is_suspect and not page.is_gone):
            ledger.save(page)
            return
        ledger.remove(page)
        if not ledger.pages_of[site.name] and site.ended is None:
            ledger.remove(site)

    def end_crawl(self, name: str, moment: Moment) -> list[SiteAlert]:
        """Mark as gone the pages that this crawl did not bring. Returns the changes of status."""
        site = self._crawling(name)
        live = [page for page in self.ledger.pages_of[name].values() if not page.is_gone]
        absent = [page for page in live if page.crawl < site.crawls]
        site.ended, site.brought = moment.time, len(live) - len(absent)
        site.is_being_crawled = False
        watched = filter(None, map(self.ledger.sites.get, self.ledger.watched))
        site.watched_crawls = sum(each.crawls for each in watched)
        self.ledger.save(site)
        self.revision += 1
        is_watched = name in self.ledger.watched
        if is_watched and not site.brought:
            return []  # The crawl has failed, and every copy would be stale for it.
        site.crawls += 1
        for page in sorted(absent, key=lambda page: page.first_event):
            self._lose(page)
        judge = self._judge
        return judge.after_original(site, moment) if is_watched else judge.after_copy(site, moment)

    def _crawling(self, name: str) -> Site:
        """The site of this name, marked as being crawled."""
        site = self.ledger.sites.get(name) or Site(name)
        if not site.is_being_crawled:
            site.is_being_crawled = True
            self.ledger.save(site)
            self.revision += name in self.ledger.watched
        return site

    def _update(
        self, page: Page | None, arrival: Arrival, url: str, site: Site
    ) -> tuple[Page, bool]:
        """The page as it is now, and whether it is new, has changed or has come back."""
        event, time, facts = arrival.event, arrival.time, arrival.facts
        version = Version(arrival.fingerprint, facts.text_hash, event)
        if page is None:
            page = Page(
                arrival.id, url, site.name, version, facts, arrival.words, event, time, time,
                site.crawls,
            )  # fmt: skip
            self.ledger.save(page)
            return page, True
        version.used = max(event, page.present.used)  # a dropped resend has no number
        differs, was_gone = page.differs_from(version, facts), page.is_gone
        if site.name in self.ledger.watched:
            page.recrawls += differs or page.crawl < site.crawls
            if differs:
                page.remember_before(version, facts)
                self._list_earlier(page)
        elif not (page.present.has_text_of(version) or page.has_wording_of(facts)):
            page.sources = []
        page.url, page.present, page.facts, page.words = url, version, facts, arrival.words
        page.last_seen, page.crawl, page.is_gone, page.is_indexed = time, site.crawls, False, True
        self.ledger.save(page)
        return page, differs or was_gone

    def _untold_copies(
        self, original: Page, arrival: Arrival, related: Sequence[str], is_new: bool
    ) -> set[str]:
        """Of those that a watched page resembles, the ones that came first and had no alert."""
        untold = set()
        for id in related:
            copy = self.ledger.pages.get(id)
            if copy is None:
                untold.update([id] if is_new else [])
            elif copy.site not in self.ledger.watched:
                if id in arrival.matches:
                    self._add_source(copy, original.id)
                if not copy.has_alerted:
                    copy.has_alerted = True
                    untold.add(id)
                    self._suspect(copy)
        return untold

    def _add_source(self, copy: Page, id: str) -> None:
        """Note that `copy` copies the page `id`, unless it has an original on that site already."""
        pages = self.ledger.pages
        sites = {pages[known].site for known in copy.sources if known in pages}
        if id in pages and pages[id].site not in sites:
            copy.sources.append(id)
            self.ledger.save(copy)

    def _suspect(self, copy: Page) -> None:
        """Save a page that matches a watched one, and mark its site as one to compare."""
        self.ledger.save(copy)
        if not (site := self.ledger.sites[copy.site]).is_suspect:
            site.is_suspect = True
            self.ledger.save(site)
            self.revision += 1

    def _former_matches(self, copy: Page) -> list[Match]:
        """The live watched pages that had exactly this page's text before they changed."""
        ids = () if copy.is_thin else sorted(self._earlier.get(copy.present.fingerprint, ()))
        return [
            Match(page.id, page.url, 1.0, True)
            for page in filter(None, map(self.ledger.pages.get, ids))
            if not page.is_gone and any(each.has_text_of(copy.present) for each in page.earlier)
        ]

    def _list_earlier(self, page: Page) -> None:
        for version in page.earlier:
            self._earlier.setdefault(version.fingerprint, set()).add(page.id)

    def _is_gone(self, id: str) -> bool:
        return bool((page := self.ledger.pages.get(id)) and page.is_gone)

    def _lose(self, page: Page) -> None:
        """Mark a page as gone. Its record stays if it is watched, or the index still has it."""
        page.is_gone = True
        self._tracker.forget(page.id)
        if page.is_indexed or page.site in self.ledger.watched:
            self.ledger.save(page)
        else:
            self.ledger.remove(page)
