"""Follows page matches and says which sites mirror which."""

from collections.abc import Mapping, Sequence
from typing import Self

from stream_dedup.formats.pages.urls import site_of_page
from stream_dedup.mirrors import stored
from stream_dedup.mirrors.alerts import mirror_alert
from stream_dedup.mirrors.entries import StoredAsEntries
from stream_dedup.mirrors.graph import Changed, PageGraph
from stream_dedup.mirrors.originals import Original, originals_of
from stream_dedup.mirrors.overlaps import Page
from stream_dedup.mirrors.rules import LEAST_TOKENS, new_verdict, verdict
from stream_dedup.records import Match, MirrorAlert, PassageMatch


class MirrorTracker(StoredAsEntries):
    """Site verdicts from a stream of pages. `watch` holds normalised sites.

    `passages` says that the pages come with their shared passages. A verdict then takes more pages.
    """

    def __init__(self, watch: frozenset[str] = frozenset(), *, passages: bool = False) -> None:
        super().__init__()
        self._passages = passages
        self._graph = PageGraph(watch, self._note_change)

    @classmethod
    def restore(
        cls, watch: frozenset[str], entries: Mapping[bytes, bytes], *, passages: bool = False
    ) -> Self:
        """A tracker that carries on exactly as the one that gave these entries."""
        tracker = cls(watch, passages=passages)
        tracker._changed.update(stored.load(tracker._graph, entries))
        return tracker

    def observe(
        self,
        id: str,
        url: str | None,
        timestamp: str | None,
        words: int,
        matches: Sequence[Match],
        passages: Sequence[PassageMatch] = (),
    ) -> list[MirrorAlert]:
        """Take a complete document and its live matches, best first. Returns the new verdicts."""
        host = site_of_page(url) if url else None
        if not url or not host:
            self.forget(id)
            return []
        graph = self._graph
        page = graph.add(id, url, host, thin=words < LEAST_TOKENS)
        if matches and not page.thin:
            graph.link_matches(page, matches)
        if passages and not page.thin:
            graph.link_passages(page, words, passages)
        graph.sweep()
        return self._judge(page, timestamp) if page.text else []

    def forget(self, id: str) -> None:
        """Withdraw a page's evidence. Unknown ids are ignored."""
        if page := self._graph.pages.get(id):
            self._graph.remove(page)
            self._graph.sweep()

    def originals(self, id: str) -> list[Original]:
        """The live pages that a page copies: none if it is thin or unknown."""
        page = self._graph.pages.get(id)
        return list(originals_of(page, self._graph.overlaps)) if page else []

    def copied_sites(self, name: str) -> list[str]:
        """The sites that a site copies, judged as if its crawl had ended."""
        site = self._graph.sites.get(name)
        overlaps = site.overlaps.values() if site else ()
        found = (each for each in overlaps if verdict(each, self._passages, crawl_ended=True))
        return sorted(overlap.original.name for overlap in found)

    def keys(self) -> list[bytes]:
        """The key of every entry."""
        return stored.all_keys(self._graph)

    def entry(self, key: bytes) -> bytes | None:
        """The present value of a key, or None if it has gone."""
        return stored.entry(self._graph, key)

    def _judge(self, page: Page, timestamp: str | None) -> list[MirrorAlert]:
        alerts = []
        for overlap in self._graph.overlaps.involving(page):
            if evidence := new_verdict(overlap, self._passages):
                overlap.reported = len(evidence.texts)
                self._note_change("verdict", overlap.name)
                alerts.append(mirror_alert(overlap, evidence, page.serial, timestamp))
        return alerts

    def _note_change(self, kind: Changed, name: str) -> None:
        if self._recording:
            self._mark_changed(stored.key_of(kind, name))
