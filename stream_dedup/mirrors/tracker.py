"""Follows page matches and says which sites mirror which. It has no clock and does no I/O."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Self

import msgspec
from msgspec import msgpack

from stream_dedup.errors import StateError
from stream_dedup.formats.pages.urls import site_of_page
from stream_dedup.mirrors import stored
from stream_dedup.mirrors.alerts import describe
from stream_dedup.mirrors.changes import RecordsChanges
from stream_dedup.mirrors.originals import (
    Original,
    is_copy,
    oriented,
    originals_of,
    worth_keeping,
)
from stream_dedup.mirrors.overlaps import Overlap, Overlaps, Page, Part, Site, Text
from stream_dedup.mirrors.rules import LEAST_TOKENS, new_verdict, verdict
from stream_dedup.records import Match, MirrorAlert, PassageMatch


class MirrorTracker(RecordsChanges):
    """Site verdicts from a stream of pages. `watch` holds normalised sites.

    `passages` says that the pages come with their shared passages, which makes verdicts warier.
    """

    def __init__(self, watch: frozenset[str] = frozenset(), *, passages: bool = False) -> None:
        super().__init__()
        self._watch, self._passages = watch, passages
        self._overlaps = Overlaps(watching=bool(watch))
        self._pages: dict[str, Page] = {}
        self._sites: dict[str, Site] = {}
        self._serial = 0

    def observe(
        self,
        id: str,
        url: str | None,
        timestamp: str | None,
        size: int,
        matches: Sequence[Match],
        passages: Sequence[PassageMatch] = (),
    ) -> list[MirrorAlert]:
        """Take a complete document of `size` tokens, its live matches, best first, and passages."""
        name = site_of_page(url) if url else None
        if not url or not name:
            self.forget(id)
            return []
        self._serial += 1
        earlier = self._pages.get(id)
        page = self._add(id, url, name, thin=size < LEAST_TOKENS)
        if earlier:
            self._remove(earlier)
        if matches and not page.thin:
            self._link(page, matches)
        if passages and not page.thin:
            self._link_parts(self._partial_copies(page, size, passages))
        self._sweep()
        return self._judge(page, timestamp)

    def forget(self, id: str) -> None:
        """Withdraw a page's evidence. Unknown ids are ignored."""
        if page := self._pages.pop(id, None):
            self._touch(stored.PAGE, id)
            self._remove(page)
            self._sweep()

    def originals(self, id: str) -> list[Original]:
        """The live pages that a page copies: none if it is thin or unknown."""
        page = self._pages.get(id)
        return list(originals_of(page, self._overlaps)) if page else []

    def copied_sites(self, name: str) -> list[str]:
        """The sites that a site copies, judged as if its crawl had ended."""
        site = self._sites.get(name)
        overlaps = site.overlaps.values() if site else ()
        found = (each for each in overlaps if verdict(each, self._passages, crawl_ended=True))
        return sorted(overlap.original.name for overlap in found)

    def _add(self, id: str, url: str, name: str, thin: bool) -> Page:
        site = self._sites.get(name)
        if site is None:
            site = self._sites[name] = Site(name, name in self._watch, self._serial, self._serial)
        site.last = self._serial
        page = Page(id, url, site, self._serial, thin)
        self._enter(page)
        if self._recording:
            self._changed.add(stored.HEADER_KEY)
            self._touch(stored.SITE, name)
            self._touch(stored.PAGE, id)
        return page

    def _enter(self, page: Page) -> None:
        self._pages[page.id] = page
        page.site.pages += 1
        page.site.texts += not page.thin

    def _remove(self, page: Page) -> None:
        for part in list(page.parts or ()):
            self._unlink(part)
        self._overlaps.leave(page)
        site = page.site
        site.pages -= 1
        site.texts -= not page.thin
        if not site.pages:
            del self._sites[site.name]
            self._touch(stored.SITE, site.name)

    def _link(self, page: Page, matches: Sequence[Match]) -> None:
        """Make one text of a page and all that it matches."""
        found = [
            (other, match.similarity)
            for match in matches
            if (other := self._pages.get(match.id)) and not other.thin and other is not page
        ]
        if not found:
            return
        texts = (other.text for other, _ in found if other.text)
        text = max(texts, key=lambda text: text.size, default=None) or Text(page.serial)
        self._overlaps.join(page, text)
        for other, _ in found:
            if other.text is None:
                self._overlaps.join(other, text)
                self._touch(stored.PAGE, other.id)
            elif other.text is not text:
                for moved in self._overlaps.merge(other.text, text):
                    self._touch(stored.PAGE, moved.id)
        self._note_similarities(page, text, found)

    def _note_similarities(self, page: Page, text: Text, found: list[tuple[Page, float]]) -> None:
        originals = {site.name for site in self._overlaps.originals(text)}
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
            self._touch(stored.PAGE, copy.id)

    def _partial_copies(
        self, page: Page, size: int, passages: Sequence[PassageMatch]
    ) -> Iterator[Part]:
        for passage in passages:
            other = self._pages.get(passage.id)
            if other is None or other.thin:
                continue
            part = oriented(page, other, passage.share, passage.share_of_match)
            # A page that a site has whole needs no other explanation from it.
            is_whole = part.copy.text and part.original.site in part.copy.text.pages
            if not is_whole and is_copy(part, passage.share * size):
                yield part

    def _link_parts(self, parts: Iterable[Part]) -> None:
        """Record partial copies, as far as they are better than what their pages have."""
        offered: dict[Page, list[Part]] = {}
        for part in parts:
            if self._overlaps.may_copy(part.copy.site, part.original.site):
                offered.setdefault(part.copy, []).append(part)
        for copy, new in offered.items():
            held = set(copy.sources())
            kept = worth_keeping([*held, *new])
            for part in held - kept:
                self._unlink(part)
            for part in kept - held:
                for page in copy, part.original:
                    if page.text is None:
                        self._overlaps.join(page, Text(page.serial))
                        self._touch(stored.PAGE, page.id)
                self._overlaps.link(part)
                self._touch(stored.PARTS, copy.id)

    def _unlink(self, part: Part) -> None:
        self._overlaps.unlink(part)
        self._touch(stored.PARTS, part.copy.id)

    def _judge(self, page: Page, timestamp: str | None) -> list[MirrorAlert]:
        if page.text is None:
            return []
        alerts = []
        for overlap in self._overlaps.involving(page):
            if evidence := new_verdict(overlap, self._passages):
                overlap.reported = len(evidence.texts)
                self._touch(stored.VERDICT, _pair_name(overlap))
                alerts.append(describe(overlap, evidence, page.serial, timestamp))
        return alerts

    def _sweep(self) -> None:
        for overlap in self._overlaps.sweep():
            if overlap.reported:
                self._touch(stored.VERDICT, _pair_name(overlap))

    def _touch(self, kind: bytes, name: str) -> None:
        self._mark_changed(kind + stored.to_bytes(name))

    def keys(self) -> list[bytes]:
        """The key of every entry."""
        keys = [stored.HEADER_KEY] if self._serial else []
        keys += [stored.PAGE + stored.to_bytes(id) for id in self._pages]
        partial = (page for page in self._pages.values() if page.parts and page.sources())
        keys += [stored.PARTS + stored.to_bytes(page.id) for page in partial]
        for site in self._sites.values():
            keys.append(stored.SITE + site.name.encode())
            reported = (overlap for overlap in site.overlaps.values() if overlap.reported)
            keys += sorted(stored.VERDICT + _pair_name(overlap).encode() for overlap in reported)
        return keys

    def entry(self, key: bytes) -> bytes | None:
        """The present value of a key, or None if it has gone."""
        kind, name = key[:1], stored.to_text(key[1:])
        if key == stored.HEADER_KEY:
            return msgpack.encode(stored.StoredHeader(stored.FORMAT, self._serial))
        if kind == stored.PAGE and (page := self._pages.get(name)):
            url, text = stored.to_bytes(page.url), page.text.number if page.text else None
            return msgpack.encode(
                stored.StoredPage(url, page.site.name, page.serial, page.thin, text, page.measured)
            )
        if kind == stored.PARTS and (page := self._pages.get(name)) and (parts := page.sources()):
            return msgpack.encode([(stored.to_bytes(p.original.id), *p[2:]) for p in parts])
        if kind == stored.SITE and (site := self._sites.get(name)):
            return msgpack.encode(stored.StoredSite(site.first, site.last))
        if kind == stored.VERDICT and (overlap := self._overlap_named(name)) and overlap.reported:
            return msgpack.encode(overlap.reported)
        return None

    @classmethod
    def restore(
        cls, watch: frozenset[str], entries: dict[bytes, bytes], *, passages: bool = False
    ) -> Self:
        """A tracker that carries on exactly as the one that gave these entries."""
        tracker = cls(watch, passages=passages)
        try:
            if entries:
                tracker._load(entries)
        except (KeyError, ValueError, msgspec.DecodeError) as error:
            raise StateError(
                f"the stored mirror evidence is damaged ({error!r}): restore the state from a "
                "backup, or start with a new one"
            ) from error
        return tracker

    def _load(self, entries: dict[bytes, bytes]) -> None:
        def of_kind(kind: bytes) -> Iterator[tuple[str, bytes]]:
            return ((stored.to_text(k[1:]), v) for k, v in entries.items() if k[:1] == kind)

        self._serial = stored.read_header(entries).serial
        for name, value in of_kind(stored.SITE):
            seen = msgpack.decode(value, type=stored.StoredSite)
            self._sites[name] = Site(name, name in self._watch, seen.first, seen.last)
        members: dict[int, list[Page]] = {}
        for id, value in of_kind(stored.PAGE):
            saved = msgpack.decode(value, type=stored.StoredPage)
            url, site = stored.to_text(saved.url), self._sites[saved.site]
            page = Page(id, url, site, saved.serial, saved.thin, None, saved.measured)
            self._enter(page)
            if saved.text is not None:
                members.setdefault(saved.text, []).append(page)
        for number, pages in members.items():
            text = Text(number)
            for page in sorted(pages, key=lambda page: page.site.rank):
                self._overlaps.join(page, text)
        self._load_parts(dict(of_kind(stored.PARTS)))
        self._overlaps.sweep()
        for name, value in of_kind(stored.VERDICT):
            if overlap := self._overlap_named(name):
                overlap.reported = msgpack.decode(value, type=int)
            else:
                # A change of the watched sites has ended this verdict, so its entry must go.
                self._changed.add(stored.VERDICT + name.encode())

    def _load_parts(self, saved: dict[str, bytes]) -> None:
        parts = [
            oriented(self._pages[id], self._pages[stored.to_text(original)], *shares)
            for id, value in saved.items()
            for original, *shares in msgpack.decode(value, type=stored.StoredParts)
        ]
        self._link_parts(parts)
        # A change of the watched sites can turn a partial copy round, or end it.
        for id in {*saved, *(part.copy.id for part in parts)}:
            if self.entry(key := stored.PARTS + stored.to_bytes(id)) != saved.get(id):
                self._changed.add(key)

    def _overlap_named(self, name: str) -> Overlap | None:
        site, original = map(self._sites.get, name.split(" "))
        return site.overlaps.get(original) if site and original else None


def _pair_name(overlap: Overlap) -> str:
    return f"{overlap.site.name} {overlap.original.name}"
