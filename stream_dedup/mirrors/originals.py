"""Which pages a page copies, in whole or in part. docs/mirrors.md gives these rules in words."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from stream_dedup.mirrors.overlaps import (
    ORIGINALS_PER_TEXT,
    Overlaps,
    Page,
    Part,
    Site,
    largest_first,
    seniority,
)

# A partial copy has this much of its text from the original, or this much of the original's.
MUCH_OF_PAGE = 1 / 2
# Less than this is a quotation, however short the pages are.
LEAST_SHARED_WORDS = 40
# Tag and category pages show up to this much of each article. That can be half of a short article,
# or half of the tag page, so more is asked.
TEASER_WORDS = 80
NEARLY_ALL_OF_PAGE = 4 / 5
MOST_OF_PAGE = 3 / 5
SOME_OF_PAGE = 1 / 5


class Original(NamedTuple):
    """A page that another copies. `whole` says that the two are duplicates."""

    id: str
    url: str
    site: str
    whole: bool


def originals_of(page: Page, overlaps: Overlaps) -> Iterator[Original]:
    """The pages that a page copies: whole ones first, and within a site the best match first."""
    if page.text is None:
        return
    sites = [site for site in overlaps.originals(page.text) if site.rank < page.site.rank]
    measured = {serial for _, serial, _ in page.measured}
    for site in sites:
        same_text = page.text.pages[site]
        for other in sorted(same_text, key=lambda each: (each.serial not in measured, each.url)):
            yield Original(other.id, other.url, site.name, whole=True)
    for other in (part.original for part in page.sources()):
        if other.site not in sites:
            yield Original(other.id, other.url, other.site.name, whole=False)


def is_copy(part: Part, words: float) -> bool:
    """Whether so many shared words, at these shares, make one page a copy of the other."""
    if words > TEASER_WORDS:
        return max(part.share, part.share_of_original) >= MUCH_OF_PAGE
    least = SOME_OF_PAGE if part.share >= MOST_OF_PAGE else NEARLY_ALL_OF_PAGE
    return words >= LEAST_SHARED_WORDS and part.share_of_original >= least


def oriented(page: Page, other: Page, share: float, share_of_other: float) -> Part:
    """The partial copy between two pages. That of the more senior site is the original."""
    if other.site.rank < page.site.rank:
        return Part(page, other, share, share_of_other)
    return Part(other, page, share_of_other, share)


def worth_keeping(parts: Iterable[Part]) -> set[Part]:
    """Of one page's partial originals, those that explain it, on the few most senior sites.

    A passage that stands on many pages of a site is thus taken from one of them, not from each.
    """
    by_site: dict[Site, list[Part]] = {}
    for part in sorted(parts, key=largest_first):
        by_site.setdefault(part.original.site, []).append(part)
    kept = set()
    for site in sorted(by_site, key=seniority)[:ORIGINALS_PER_TEXT]:
        unexplained = 1.0
        for part in by_site[site]:
            # Shares are estimates, so it is enough that half of a part fits.
            if part.share / 2 < unexplained:
                kept.add(part)
                unexplained -= part.share
    return kept
