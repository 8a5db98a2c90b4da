"""Which sites carry which texts, and so how far each site overlaps an earlier one.

Pages that match are one *text*, and the sites that have it are its *carriers*. Watched sites are
the most *senior*, and then those seen first. A site's copy of a text is credited to the text's few
most senior carriers and to no other, which keeps memory linear in pages however many sites carry
it. A partial copy is a link between two pages, and never makes them one text.
"""

from bisect import bisect_left, insort
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from operator import attrgetter
from typing import NamedTuple

# More than one, so that a site which quotes older ones can still be found to have a mirror.
ORIGINALS_PER_TEXT = 3
# Crediting a text anew when its senior carrier expires takes time for each carrier.
MOST_CARRIERS = 1_000

seniority = attrgetter("rank")


@dataclass(slots=True, eq=False)
class Site:
    """A host with live pages. `first` and `last` are the serial numbers of pages that it has had.

    `texts` counts its pages that are not thin, and those that match each other once. `overlaps` is
    by original.
    """

    name: str
    watched: bool
    first: int
    last: int
    pages: int = 0
    texts: int = 0
    overlaps: dict["Site", "Overlap"] = field(default_factory=dict)

    @property
    def rank(self) -> tuple[bool, int]:
        """Lower is more senior."""
        return not self.watched, self.first

    def shared_with(self, original: "Site") -> int:
        """How many of its texts copy that site."""
        overlap = self.overlaps.get(original)
        return len(overlap.copied) if overlap else 0


@dataclass(slots=True, eq=False)
class Page:
    """A live page. A `thin` one is too short to be evidence.

    `text` stays None until the page matches another, as most never do.
    """

    id: str
    url: str
    site: Site
    serial: int
    thin: bool
    text: "Text | None" = None
    # Measured similarity to a page of each possible original: (site, page's serial, similarity).
    measured: tuple[tuple[str, int, float], ...] = ()
    # The partial copies that it is on either side of.
    parts: "set[Part] | None" = None

    def sources(self) -> "list[Part]":
        """The partial copies in which it is the copy, the largest first."""
        return sorted((part for part in self.parts or () if part.copy is self), key=largest_first)


class Part(NamedTuple):
    """A partial copy: the share of `copy` that is from `original`, and of that which is in it."""

    copy: Page
    original: Page
    share: float
    share_of_original: float


def largest_first(part: Part) -> tuple[float, float, str]:
    return -part.share, -part.share_of_original, part.original.id


@dataclass(slots=True, eq=False)
class Text:
    """Pages that match, directly or through others. `carriers` is in order of seniority."""

    number: int
    size: int = 0
    carriers: list[Site] = field(default_factory=list)
    pages: dict[Site, set[Page]] = field(default_factory=dict)


@dataclass(slots=True, eq=False)
class Overlap:
    """What a site has of a more senior one. `reported` is the last alert's count.

    `copied` has the site's texts that are copies, and `taken` the original's texts that they copy,
    each with its number of whole and partial copies. Without partial ones the two are the same.
    """

    site: Site
    original: Site
    copied: dict[Text, int] = field(default_factory=dict)
    taken: dict[Text, int] = field(default_factory=dict)
    reported: int = 0

    @property
    def name(self) -> str:
        return f"{self.site.name} {self.original.name}"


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

    def involving(self, page: Page) -> Iterator[Overlap]:
        """The overlaps that a page is in, on either side: whole copies first, seniors first."""
        site, text = page.site, page.text
        if text is None:
            return
        originals = self.originals(text)
        yield from (site.overlaps[other] for other in originals if other.rank < site.rank)
        if site in originals:
            yield from (other.overlaps[site] for other in _juniors(text, site))
        pairs = {(part.copy.site, part.original.site) for part in page.parts or ()}
        for copy, original in sorted(pairs, key=lambda pair: (pair[0].rank, pair[1].rank)):
            yield copy.overlaps[original]

    def may_copy(self, site: Site, original: Site) -> bool:
        return original.rank < site.rank and (original.watched or not self._watching)

    def link(self, part: Part) -> None:
        """Record a partial copy. Both pages must have a text."""
        for page in part.copy, part.original:
            page.parts = page.parts or set()
            page.parts.add(part)
        self._count_part(part, 1)

    def unlink(self, part: Part) -> None:
        for page in part.copy, part.original:
            if page.parts:
                page.parts.remove(part)
        self._count_part(part, -1)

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
        """Take a page out of its text. Its partial copies must be unlinked or uncounted first."""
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
        parts = {part for page in moved for part in page.parts or ()}
        for part in parts:
            self._count_part(part, -1)
        for page in reversed(moved):
            self.leave(page)
        for page in moved:
            self.join(page, target)
        for part in parts:
            self._count_part(part, 1)
        return moved

    def sweep(self) -> list[Overlap]:
        """Drop and return emptied overlaps. Deferred, so that a verdict outlives a recrawl."""
        lapsed = [overlap for overlap in self._emptied if not overlap.copied]
        self._emptied.clear()
        for overlap in lapsed:
            del overlap.site.overlaps[overlap.original]
        return lapsed

    def _credit(self, text: Text, sites: Iterable[Site], original: Site) -> None:
        for site in sites:
            self._count(site, text, original, text, 1)

    def _debit(self, text: Text, sites: Iterable[Site], original: Site) -> None:
        for site in sites:
            self._count(site, text, original, text, -1)

    def _count_part(self, part: Part, change: int) -> None:
        copy, original = part.copy, part.original
        assert copy.text and original.text
        self._count(copy.site, copy.text, original.site, original.text, change)

    def _count(self, site: Site, copied: Text, original: Site, taken: Text, change: int) -> None:
        overlap = site.overlaps.get(original)
        if overlap is None:
            overlap = site.overlaps[original] = Overlap(site, original)
        for counts, text in (overlap.copied, copied), (overlap.taken, taken):
            if count := counts.get(text, 0) + change:
                counts[text] = count
            else:
                del counts[text]
        if not overlap.copied:
            self._emptied.add(overlap)


def _juniors(text: Text, original: Site) -> list[Site]:
    """The text's carriers that are less senior than this one."""
    return text.carriers[text.carriers.index(original) + 1 :]
