"""Sets each page of a copying site beside its original. docs/mirrors.md names the five kinds."""

from collections.abc import Iterable, Mapping, Sequence
from operator import attrgetter
from typing import NamedTuple

from stream_dedup.mirrors.addresses import saved_path
from stream_dedup.mirrors.monitor.facts import Link
from stream_dedup.mirrors.monitor.pages import Page, Version
from stream_dedup.mirrors.monitor.results import PageKind, TextKind
from stream_dedup.mirrors.tracker import MirrorTracker


class Pairing(NamedTuple):
    """A page of the copying site and the `originals` that it copies, the best first.

    A missing page has no `copy`, and an extra one no `originals`.
    """

    kind: PageKind
    copy: Page | None
    originals: Sequence[Page] = ()
    text: TextKind | None = None
    # The copy's links and scripts that the original site has never had.
    added: Sequence[Link] = ()
    # The original's text that the copy has, if it has one.
    version: Version | None = None


class OriginalSite:
    """A watched site's pages by id, those that are gone included, arranged to be looked up."""

    def __init__(self, pages: Mapping[str, Page]) -> None:
        self._pages = pages
        in_order = sorted(pages.values(), key=attrgetter("url", "id"))
        self.live = [page for page in in_order if not page.is_gone]
        self._by_path = {saved_path(page.url): page for page in reversed(self.live)}
        self._by_text: dict[tuple[int, int | None], tuple[Page, Version]] = {}
        self._by_tokens: dict[int, tuple[Page, Version]] = {}
        present = [(page, page.present) for page in self.live]
        past = [(page, page.present) for page in in_order if page.is_gone]
        past += [(page, version) for page in in_order for version in page.earlier]
        for page, version in present + past:
            self._by_text.setdefault((version.fingerprint, version.text_hash), (page, version))
            self._by_tokens.setdefault(version.fingerprint, (page, version))
        # Links are the whole site's, so that a box of changing ones is no tampering.
        self._present_links = _names(link for page in self.live for link in page.facts.links)
        self._all_links = _names(link for page in in_order for link in page.facts.links)
        self._all_links.update(key for page in in_order for key in page.former_links)

    def compare(self, copies: Iterable[Page], tracker: MirrorTracker) -> list[Pairing]:
        """A pairing for each of these pages, and for each live one here that none of them has."""
        pairings = [self._pair(copy, tracker) for copy in copies]
        # One copy will do for the pages that have one text, such as / and /index.html.
        copied = {_text(page) for pairing in pairings for page in pairing.originals}
        missing = (page for page in self.live if _text(page) not in copied)
        return pairings + [Pairing("missing", None, [page]) for page in missing]

    def _pair(self, copy: Page, tracker: MirrorTracker) -> Pairing:
        twin = self._by_path.get(saved_path(copy.url))
        text: TextKind
        if exact := self._with_text_of(copy, twin):
            originals, version = [exact[0]], exact[1]
            text = "present" if version is exact[0].present and not exact[0].is_gone else "earlier"
        else:
            (originals, text), version = self._resembling(copy, twin, tracker), None
        if not originals:
            return Pairing("extra", copy)
        # A plain text shows neither menus nor scripts, so it cannot vouch for a page's.
        links = copy.facts.links if originals[0].facts.is_markup == copy.facts.is_markup else ()
        outdated = [link for link in links if _names([link]).isdisjoint(self._present_links)]
        added = [link for link in outdated if _names([link]).isdisjoint(self._all_links)]
        kind: PageKind = "stale" if text == "earlier" or outdated else "same"
        return Pairing(
            "altered" if added or not exact else kind, copy, originals, text, added, version
        )

    def _with_text_of(self, copy: Page, twin: Page | None) -> tuple[Page, Version] | None:
        """The page that has or had exactly the copy's text, and that version of it.

        `twin`, the live page at the copy's path, is asked first.
        """
        text = copy.present
        for version in (twin.present, *twin.earlier) if twin else ():
            if twin and version.has_text_of(text):
                return twin, version
        if not copy.words:  # all empty pages are alike
            return None
        if text.text_hash is None:
            return self._by_tokens.get(text.fingerprint)
        find = self._by_text.get
        return find((text.fingerprint, text.text_hash)) or find((text.fingerprint, None))

    def _resembling(
        self, copy: Page, twin: Page | None, tracker: MirrorTracker
    ) -> tuple[list[Page], TextKind]:
        """The pages of which this is an edited or a partial copy, and which of the two it is."""
        found = [each for each in tracker.originals(copy.id) if each.id in self._pages]
        if not found:
            return [self._pages[id] for id in copy.sources if id in self._pages], "edited"
        whole = [self._pages[each.id] for each in found if each.whole]
        if whole:
            return [next((page for page in whole if page is twin), whole[0])], "edited"
        pages = (self._pages[each.id] for each in found)
        return sorted(pages, key=lambda page: page is not twin), "partial"


def _names(links: Iterable[Link]) -> set[int | str]:
    """Each link's key and, where it is whole, its address. Links with either in common are one.

    The key alone would not do: it leaves out a site's own name, so it differs on a site that the
    address happens to name.
    """
    names: set[int | str] = set()
    for link in links:
        names.add(link.key)
        if link.kind != "inline script" and not link.target.endswith(("…", ")")):
            names.add(f"{link.kind} {link.target}")
    return names


def _text(page: Page) -> tuple[int, int | None]:
    return page.present.fingerprint, page.present.text_hash
