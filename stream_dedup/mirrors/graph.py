"""The live pages of every site, and the links from each to the pages that it copies."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Literal

from stream_dedup.mirrors.originals import is_copy, oriented, worth_keeping
from stream_dedup.mirrors.overlaps import Overlap, Overlaps, Page, Part, Site, Text
from stream_dedup.records import Match, PassageMatch

# What can change, each under a name: a page or its partial originals by the page's id, a site by
# its host, and a verdict by `Overlap.name`. The last serial number has none.
Changed = Literal["page", "parts", "site", "verdict", "serial"]


class PageGraph:
    """Pages by id and sites by host. `on_change` is told the kind and name of all that changes."""

    def __init__(self, watch: frozenset[str], on_change: Callable[[Changed, str], None]) -> None:
        self.watch, self._on_change = watch, on_change
        self.overlaps = Overlaps(watching=bool(watch))
        self.pages: dict[str, Page] = {}
        self.sites: dict[str, Site] = {}
        # That of the latest page. Pages are numbered as they come, from 1.
        self.serial = 0

    def add(self, id: str, url: str, host: str, thin: bool) -> Page:
        """Returns a new page that has no links yet. It replaces any that had its id."""
        self.serial += 1
        site = self.sites.get(host)
        if site is None:
            site = self.sites[host] = Site(host, host in self.watch, self.serial, self.serial)
        site.last = self.serial
        earlier, page = self.pages.get(id), Page(id, url, site, self.serial, thin)
        # The new one enters first, so that a site of one page keeps its seniority.
        self.enter(page)
        if earlier:
            self._withdraw(earlier)
        self._on_change("serial", "")
        self._on_change("site", host)
        self._on_change("page", id)
        return page

    def enter(self, page: Page) -> None:
        """List a page under its id, and count it in its site."""
        self.pages[page.id] = page
        page.site.pages += 1
        page.site.texts += not page.thin

    def remove(self, page: Page) -> None:
        """Drop a page and its links, and its site if that has no other page."""
        del self.pages[page.id]
        self._on_change("page", page.id)
        self._withdraw(page)

    def link_matches(self, page: Page, matches: Sequence[Match]) -> None:
        """Make one text of a new page and all that it matches. The best match comes first."""
        found = [
            (other, match.similarity)
            for match in matches
            if (other := self.pages.get(match.id)) and not other.thin and other is not page
        ]
        if not found:
            return
        texts = (other.text for other, _ in found if other.text)
        text = max(texts, key=lambda text: text.size, default=None) or Text(page.serial)
        self.overlaps.join(page, text)
        for other, _ in found:
            if other.text is None:
                self.overlaps.join(other, text)
                self._on_change("page", other.id)
            elif other.text is not text:
                for moved in self.overlaps.merge(other.text, text):
                    self._on_change("page", moved.id)
        self._note_similarities(page, text, found)

    def link_passages(self, page: Page, words: int, passages: Sequence[PassageMatch]) -> None:
        """Link a new page of so many `words` to those with which it shares enough for a copy."""
        self.link_parts(self._partial_copies(page, words, passages))

    def link_parts(self, parts: Iterable[Part]) -> None:
        """Record partial copies, as far as they are better than what their pages have."""
        offered: dict[Page, list[Part]] = {}
        for part in parts:
            if self.overlaps.may_copy(part.copy.site, part.original.site):
                offered.setdefault(part.copy, []).append(part)
        for copy, new in offered.items():
            held = set(copy.sources())
            kept = worth_keeping([*held, *new])
            for part in held - kept:
                self._unlink(part)
            for part in kept - held:
                for page in copy, part.original:
                    if page.text is None:
                        self.overlaps.join(page, Text(page.serial))
                        self._on_change("page", page.id)
                self.overlaps.link(part)
                self._on_change("parts", copy.id)

    def sweep(self) -> None:
        """Call after each event: ends the verdicts that have no evidence left."""
        for overlap in self.overlaps.sweep():
            if overlap.reported:
                self._on_change("verdict", overlap.name)

    def overlap_named(self, name: str) -> Overlap | None:
        """The one whose `Overlap.name` this is, if it still exists."""
        site, original = map(self.sites.get, name.split(" "))
        return site.overlaps.get(original) if site and original else None

    def _withdraw(self, page: Page) -> None:
        for part in list(page.parts or ()):
            self._unlink(part)
        self.overlaps.leave(page)
        site = page.site
        site.pages -= 1
        site.texts -= not page.thin
        if not site.pages:
            del self.sites[site.name]
            self._on_change("site", site.name)

    def _unlink(self, part: Part) -> None:
        self.overlaps.unlink(part)
        self._on_change("parts", part.copy.id)

    def _note_similarities(self, page: Page, text: Text, found: list[tuple[Page, float]]) -> None:
        """Keep on each copy its similarity to its originals, for the examples of an alert."""
        originals = {site.name for site in self.overlaps.originals(text)}
        name = page.site.name
        for other, similarity in reversed(found) if originals else ():
            if other.site.name in originals and other.site.rank < page.site.rank:
                copy, source = page, other
            elif name in originals and page.site.rank < other.site.rank:
                copy, source = other, page
            else:
                continue
            # The latest note on a site replaces the earlier, and a page's best match comes last.
            still_wanted = originals - {source.site.name}
            kept = (note for note in copy.measured if note[0] in still_wanted)
            copy.measured = (*kept, (source.site.name, source.serial, float(similarity)))
            self._on_change("page", copy.id)

    def _partial_copies(
        self, page: Page, words: int, passages: Sequence[PassageMatch]
    ) -> Iterator[Part]:
        for passage in passages:
            other = self.pages.get(passage.id)
            if other is None or other.thin:
                continue
            part = oriented(page, other, passage.share, passage.share_of_match)
            # A page that a site has whole needs no other explanation from it.
            is_whole = part.copy.text and part.original.site in part.copy.text.pages
            if not is_whole and is_copy(part, passage.share * words):
                yield part
