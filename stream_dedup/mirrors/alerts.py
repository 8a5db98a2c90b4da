"""A verdict written out with its evidence."""

import heapq
from collections.abc import Iterable, Iterator

import xxhash

from stream_dedup.mirrors.addresses import saved_path
from stream_dedup.mirrors.overlaps import Overlap, Page, Part, Text
from stream_dedup.mirrors.rules import Evidence
from stream_dedup.records import MirrorAlert, MirrorExample

EXAMPLES = 5


def mirror_alert(
    overlap: Overlap, evidence: Evidence, serial: int, timestamp: str | None
) -> MirrorAlert:
    """The alert for a verdict. `serial` and `timestamp` are those of the page that brought it."""
    site, original = overlap.site, overlap.original
    texts = evidence.texts
    same_paths = sum(_has_same_path(text, overlap) for text in texts)
    best = (min(_examples(text, overlap), key=_best_first, default=None) for text in texts)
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


def _has_same_path(text: Text, overlap: Overlap) -> bool:
    def paths(pages: Iterable[Page]) -> set[str | None]:
        return {saved_path(page.url) for page in pages}

    originals = [*text.pages.get(overlap.original, ())]
    originals += (part.original for part in _parts(text, overlap))
    return not paths(text.pages[overlap.site]).isdisjoint(paths(originals))


def _parts(text: Text, overlap: Overlap) -> Iterator[Part]:
    """The partial copies that the copying site's pages of this text take from the original."""
    parts = (part for page in text.pages[overlap.site] for part in page.sources())
    return (part for part in parts if part.original.site is overlap.original)


def _examples(text: Text, overlap: Overlap) -> Iterator[MirrorExample]:
    """Each pair of a copy of this text and an original whose similarity is known."""
    urls = {page.serial: page.url for page in text.pages.get(overlap.original, ())}
    for page in text.pages[overlap.site]:
        for _, serial, similarity in page.measured:
            if serial in urls:
                yield MirrorExample(page.url, urls[serial], similarity)
    for copy, original, share, share_of_original in _parts(text, overlap):
        # What the two share, over all that they have between them.
        both = share * share_of_original
        similarity = both / (share + share_of_original - both)
        yield MirrorExample(copy.url, original.url, round(similarity, 4))


def _best_first(example: MirrorExample) -> tuple[float, str, str]:
    return -example.similarity, example.url, example.original
