"""Which sites carry which texts, and so how far each site overlaps an earlier one.

Pages that match are one text. A site's copy of a text is credited to the text's few most senior
carriers and to no other, which keeps memory linear in pages however many sites carry it.
"""

from bisect import bisect_left, insort
from collections.abc import Iterable
from dataclasses import dataclass, field
from operator import attrgetter

# More than one, so that a site which quotes older ones can still be found to have a mirror.
ORIGINALS_PER_TEXT = 3
# Crediting a text anew when its senior carrier expires takes time for each carrier.
MOST_CARRIERS = 1_000

seniority = attrgetter("rank")


@dataclass(slots=True, eq=False)
class Site:
    """A host with live pages. `first` and `last` are serial numbers of pages."""

    name: str
    watched: bool
    first: int
    last: int
    pages: int = 0
    texts: int = 0
    overlaps: dict["Site", "Overlap"] = field(default_factory=dict)

    @property
    def rank(self) -> tuple[bool, int]:
        return not self.watched, self.first

    def shared_with(self, original: "Site") -> int:
        overlap = self.overlaps.get(original)
        return len(overlap.texts) if overlap else 0


@dataclass(slots=True, eq=False)
class Page:
    """`text` stays None until the page matches another, as most never do."""

    id: str
    url: str
    site: Site
    serial: int
    thin: bool
    text: "Text | None" = None
    # Measured similarity to a page of each possible original: (site, page's serial, similarity).
    measured: tuple[tuple[str, int, float], ...] = ()


@dataclass(slots=True, eq=False)
class Text:
    """Pages that match, directly or through others. `carriers` is in order of seniority."""

    number: int
    size: int = 0
    carriers: list[Site] = field(default_factory=list)
    pages: dict[Site, set[Page]] = field(default_factory=dict)


@dataclass(slots=True, eq=False)
class Overlap:
    """The texts of a site that a more senior one carries. `reported` is the last alert's count."""

    site: Site
    original: Site
    texts: set[Text] = field(default_factory=set)
    reported: int = 0


class Overlaps:
    """Moves pages in and out of texts, and keeps every site's overlaps true."""

    def __init__(self, watching: bool) -> None:
        self._watching = watching
        self._emptied: set[Overlap] = set()

    def originals(self, text: Text) -> list[Site]:
        """The carriers that the others are taken to have copied."""
        senior = text.carriers[:ORIGINALS_PER_TEXT]
        if self._watching:
            return [site for site in senior if site.watched]
        return senior if len(text.carriers) <= MOST_CARRIERS else []

    def involving(self, site: Site, text: Text) -> list[Overlap]:
        """The overlaps through a text that have the site on either side, senior first."""
        originals = self.originals(text)
        found = [site.overlaps[other] for other in originals if other.rank < site.rank]
        if site in originals:
            found += [other.overlaps[site] for other in _juniors(text, site)]
        return found

    def join(self, page: Page, text: Text) -> None:
        """Make a page that stood alone part of a text."""
        site = page.site
        page.text = text
        text.size += 1
        if site in text.pages:
            text.pages[site].add(page)
            site.texts -= 1
            return
        before = self.originals(text)
        text.pages[site] = {page}
        insort(text.carriers, site, key=seniority)
        after = self.originals(text)
        for original in before:
            if original not in after:
                others = (other for other in _juniors(text, original) if other is not site)
                self._debit(text, others, original)
            elif original.rank < site.rank:
                self._credit(text, [site], original)
        if site in after:
            self._credit(text, _juniors(text, site), site)

    def leave(self, page: Page) -> None:
        """Make a page stand alone."""
        site, text = page.site, page.text
        if text is None:
            return
        page.text = None
        text.size -= 1
        text.pages[site].remove(page)
        if text.pages[site]:
            site.texts += 1
            return
        before = self.originals(text)
        for original in before:
            if original is site:
                self._debit(text, _juniors(text, site), site)
            elif original.rank < site.rank:
                self._debit(text, [site], original)
        del text.pages[site]
        del text.carriers[bisect_left(text.carriers, site.rank, key=seniority)]
        for original in self.originals(text):
            if original not in before:
                self._credit(text, _juniors(text, original), original)

    def merge(self, source: Text, target: Text) -> list[Page]:
        """Move every page of one text to another, and return those pages."""
        # Juniors leave first and seniors join first, so that the originals seldom change.
        moved = [page for site in source.carriers for page in source.pages[site]]
        for page in reversed(moved):
            self.leave(page)
        for page in moved:
            self.join(page, target)
        return moved

    def sweep(self) -> list[Overlap]:
        """Drop and return emptied overlaps. Deferred, so that a verdict outlives a recrawl."""
        lapsed = [overlap for overlap in self._emptied if not overlap.texts]
        self._emptied.clear()
        for overlap in lapsed:
            del overlap.site.overlaps[overlap.original]
        return lapsed

    def _credit(self, text: Text, sites: Iterable[Site], original: Site) -> None:
        for site in sites:
            if original not in site.overlaps:
                site.overlaps[original] = Overlap(site, original)
            site.overlaps[original].texts.add(text)

    def _debit(self, text: Text, sites: Iterable[Site], original: Site) -> None:
        for site in sites:
            overlap = site.overlaps[original]
            overlap.texts.remove(text)
            if not overlap.texts:
                self._emptied.add(overlap)


def _juniors(text: Text, original: Site) -> list[Site]:
    return text.carriers[text.carriers.index(original) + 1 :]
