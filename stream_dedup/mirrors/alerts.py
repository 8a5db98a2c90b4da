"""A verdict written out with its evidence."""

import heapq
import re
from collections.abc import Iterator

import xxhash

from stream_dedup.formats.pages.urls import parse_address
from stream_dedup.mirrors.overlaps import Overlap, Site, Text
from stream_dedup.mirrors.rules import Evidence
from stream_dedup.records import MirrorAlert, MirrorExample

EXAMPLES = 5
# Tools that copy a site turn /a/ into /a/index.html, and /a into /a.html.
_SAVED_SUFFIX = re.compile(r"(?:/index)?(?:\.(?:x?html?|php))*/?$")


def describe(
    overlap: Overlap, evidence: Evidence, serial: int, timestamp: str | None
) -> MirrorAlert:
    """The alert raised by the page with this serial number."""
    site, original = overlap.site, overlap.original
    texts = evidence.texts
    same_paths = sum(not _paths(text, site).isdisjoint(_paths(text, original)) for text in texts)
    best = (min(_measured(text, overlap), key=_best_first, default=None) for text in texts)
    return MirrorAlert(
        alert_id=xxhash.xxh3_128_hexdigest(
            f"mirror {site.name} {original.name} {serial} {len(texts)} {timestamp}".encode()
        ),
        site=site.name,
        mirror_of=original.name,
        timestamp=timestamp,
        pages=len(texts),
        share=round(evidence.share, 4),
        same_paths=round(same_paths / len(texts), 4),
        examples=heapq.nsmallest(EXAMPLES, filter(None, best), key=_best_first),
    )


def saved_path(url: str) -> str | None:
    """A URL's path, without the ending that saving the page may add. None if it is no address."""
    address = parse_address(url)
    return _SAVED_SUFFIX.sub("", address.path, count=1) if address else None


def _paths(text: Text, site: Site) -> set[str | None]:
    return {saved_path(page.url) for page in text.pages[site]}


def _measured(text: Text, overlap: Overlap) -> Iterator[MirrorExample]:
    urls = {page.serial: page.url for page in text.pages[overlap.original]}
    for page in text.pages[overlap.site]:
        for _, serial, similarity in page.measured:
            if serial in urls:
                yield MirrorExample(page.url, urls[serial], similarity)


def _best_first(example: MirrorExample) -> tuple[float, str, str]:
    return -example.similarity, example.url, example.original
