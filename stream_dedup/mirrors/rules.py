"""When an overlap between two sites is a mirror. docs/mirrors.md gives these rules in words."""

import math
import re
from collections.abc import Collection, Iterator
from functools import cache
from typing import NamedTuple

from stream_dedup.formats.pages.urls import parse_address
from stream_dedup.mirrors.overlaps import Overlap, Page, Site, Text

# Error pages, stubs and login forms are a few sentences at most.
LEAST_TOKENS = 50
# A mirror is mostly a copy.
LEAST_SHARE = 1 / 2
# A site that has this much of a watched one copies it, whatever else it has.
MUCH_OF_WATCHED = 1 / 4

# Unrelated sites can share a handful of legal pages, and a crawl can bring those first. So a
# handful proves something only if it is also most of the original.
ENOUGH_PAGES = 10
FEWEST_PAGES = 5
FEWEST_WATCHED_PAGES = 3
MOST_OF_ORIGINAL = 2 / 3
# Passages also match legal pages that were filled in from one form, so they need more. So does a
# site that is mostly its own.
ENOUGH_PAGES_WARILY = 15
# A text at more addresses than this is an error page.
MOST_ADDRESSES = 10
_LEGAL_PATH = re.compile(
    r"(?<![a-z])(?:legal(?:es?)?|privacy|terms|tos|conditions|polic(?:y|ies)|cookies?|gdpr|dmca"
    r"|licen[cs]es?|copyright|disclaimer|imprint|impressum|datenschutz|agb)(?![a-z])",
    re.IGNORECASE,
)

# A text on this many sites is either boilerplate or much mirrored. Its other carriers tell which:
# those of boilerplate have pages of their own. Sets of boilerplate are small, so the more texts
# two sites share, the less is asked.
MANY_SITES = 5
CARRIERS_ASKED = 8
NEARLY_ALL = 9 / 10
WHOLE_ORIGINAL = 4 / 5
LARGE_OVERLAP = 30
BEYOND_BOILERPLATE = 100

GROWTH_FACTOR = 2
GROWTH_PAGES = 20

# A more senior site is passed over only on a lead this clear, or with this little in common.
CLEAR_LEAD_DEVIATIONS = 3
RELATED_SHARE = 1 / 3


class Evidence(NamedTuple):
    """The copying site's texts that count as copies, and their share of it."""

    texts: Collection[Text]
    share: float


def new_verdict(overlap: Overlap, passages: bool = False) -> Evidence | None:
    """As `verdict`, but None if an alert has said so and the evidence has not grown much since."""
    if reported := overlap.reported:
        return verdict(overlap, passages, max(reported * GROWTH_FACTOR, reported + GROWTH_PAGES))
    return verdict(overlap, passages)


def verdict(
    overlap: Overlap, passages: bool, needed: int = 1, *, crawl_ended: bool = False
) -> Evidence | None:
    """The evidence that the site copies the original in `needed` pages or more, or else None.

    `passages` says that partial copies count, and `crawl_ended` that no more pages are to come.
    """
    site, original = overlap.site, overlap.original
    fewest = FEWEST_WATCHED_PAGES if original.watched else FEWEST_PAGES
    # Weighing takes time, and can only lower these counts.
    if len(overlap.copied) < needed or len(overlap.taken) < fewest:
        return None
    much = original.texts * MUCH_OF_WATCHED if original.watched else math.inf
    if len(overlap.copied) < site.texts * LEAST_SHARE and len(overlap.taken) < much:
        return None
    evidence = _weigh(overlap)
    boilerplate = len(overlap.copied) - len(evidence.texts)
    pages = len(overlap.taken) - boilerplate
    if len(evidence.texts) < needed or pages < fewest:
        return None
    coverage = pages / (original.texts - boilerplate)
    is_mirror = evidence.share >= LEAST_SHARE
    if not is_mirror and not (original.watched and coverage >= MUCH_OF_WATCHED):
        return None
    if pages < FEWEST_PAGES and min(coverage, evidence.share) < 1:
        return None
    is_most = coverage >= MOST_OF_ORIGINAL
    if is_mirror and not passages:
        is_enough = pages >= ENOUGH_PAGES or is_most
    else:
        if pages < LARGE_OVERLAP:
            pages -= sum(_proves_nothing(text.pages[original]) for text in overlap.taken)
        enough = ENOUGH_PAGES if is_mirror and crawl_ended else ENOUGH_PAGES_WARILY
        is_enough = pages >= enough or (
            pages >= fewest
            and is_most
            and (crawl_ended or _were_crawled_in_turn(overlap, is_mirror))
        )
    if not is_enough or any(_has_better_claim(rival, overlap) for rival in _rivals(overlap)):
        return None
    return evidence


def _proves_nothing(pages: Collection[Page]) -> bool:
    """Whether these pages of one text are an error page, or at a path such as /privacy-policy."""
    if len(pages) > MOST_ADDRESSES:
        return True
    addresses = (parse_address(page.url) for page in pages)
    return any(address and _LEGAL_PATH.search(address.path) for address in addresses)


def _were_crawled_in_turn(overlap: Overlap, is_mirror: bool) -> bool:
    """Whether one site's crawl was over before the other's shared pages came.

    Two crawls that run side by side, and begin with the same pages, look like a small mirror. And
    any site has most of an original whose crawl has only brought the pages that they share.
    """

    def came_after(other: Site, texts: Collection[Text], carrier: Site) -> bool:
        groups = (text.pages[carrier] for text in texts)
        pages = (page for group in groups if len(group) <= MOST_ADDRESSES for page in group)
        return all(page.serial > other.last for page in pages)

    site, original = overlap.site, overlap.original
    return came_after(original, overlap.copied, site) or (
        is_mirror and came_after(site, overlap.taken, original)
    )


def _weigh(overlap: Overlap) -> Evidence:
    """The copied texts that are no boilerplate, and their share of the site without it."""
    texts = _without_boilerplate(overlap)
    judged = overlap.site.texts - (len(overlap.copied) - len(texts))
    return Evidence(texts, len(texts) / judged if texts else 0.0)


def _without_boilerplate(overlap: Overlap) -> Collection[Text]:
    """The copied texts but those that many unrelated sites have, such as a licence."""
    site, original, shared = overlap.site, overlap.original, len(overlap.copied)
    if shared >= BEYOND_BOILERPLATE or _covers_original(overlap):
        return overlap.copied
    # Many small sites that are all alike are parked domains, unless the user vouches for one.
    may_be_mirrored = original.watched or shared >= ENOUGH_PAGES
    largeness = min(max((shared - ENOUGH_PAGES) / (LARGE_OVERLAP - ENOUGH_PAGES), 0), 1)
    least_share = NEARLY_ALL - largeness * (NEARLY_ALL - LEAST_SHARE)

    @cache
    def is_copy(carrier: Site) -> bool:
        return carrier.shared_with(original) >= carrier.texts * least_share

    def is_mirrored(text: Text) -> bool:
        senior = text.carriers[: CARRIERS_ASKED + 2]
        others = [other for other in senior if other is not site and other is not original]
        return 2 * sum(map(is_copy, others)) > len(others)

    return [
        text
        for text in overlap.copied
        if len(text.carriers) < MANY_SITES or (may_be_mirrored and is_mirrored(text))
    ]


def _covers_original(overlap: Overlap) -> bool:
    """Whether the site has too much of the original for that to be its boilerplate."""
    shared, original = len(overlap.taken), overlap.original
    if shared >= (ENOUGH_PAGES if original.watched else LARGE_OVERLAP):
        return shared >= original.texts * MOST_OF_ORIGINAL
    return original.watched and shared >= original.texts * WHOLE_ORIGINAL


def _rivals(overlap: Overlap) -> Iterator[Site]:
    """The more senior sites that either of the two overlaps."""
    yield from overlap.original.overlaps
    yield from (site for site in overlap.site.overlaps if site.rank < overlap.original.rank)


def _has_better_claim(rival: Site, overlap: Overlap) -> bool:
    """Whether both sites may be copies of a more senior one, which is then the one to name."""
    site, original = overlap.site, overlap.original
    shared = len(overlap.copied)
    with_site, with_original = site.shared_with(rival), original.shared_with(rival)
    if (
        with_site >= site.texts * LEAST_SHARE
        and 2 * with_original >= shared
        and _weigh(site.overlaps[rival]).share >= LEAST_SHARE
    ):
        return True
    # While sites are crawled side by side, chance decides which of them overlap most.
    if shared - with_site > CLEAR_LEAD_DEVIATIONS * math.sqrt(shared + with_site):
        return False
    if with_site and with_original >= original.texts * LEAST_SHARE:
        return True
    side_by_side = rival.last > min(site.first, original.first)
    return side_by_side and with_site + with_original >= rival.texts * RELATED_SHARE
