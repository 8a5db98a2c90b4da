"""When an overlap between two sites is a mirror. docs/mirrors.md gives these rules in words."""

import math
from collections.abc import Collection, Iterator
from functools import cache
from typing import NamedTuple

from stream_dedup.mirrors.overlaps import Overlap, Site, Text

# Error pages, stubs and login forms are a few sentences at most.
LEAST_TOKENS = 50
# A mirror is mostly a copy.
LEAST_SHARE = 1 / 2

# Unrelated sites can share a handful of legal pages, and a crawl can bring those first. So a
# handful proves something only if it is also most of the original.
ENOUGH_PAGES = 10
FEWEST_PAGES = 5
FEWEST_WATCHED_PAGES = 3
MOST_OF_ORIGINAL = 2 / 3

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
    """The shared texts that count, and their share of the copying site."""

    texts: Collection[Text]
    share: float


def new_verdict(overlap: Overlap) -> Evidence | None:
    """The evidence, if it calls for an alert now."""
    if not overlap.reported:
        return verdict(overlap)
    return verdict(overlap, max(overlap.reported * GROWTH_FACTOR, overlap.reported + GROWTH_PAGES))


def verdict(overlap: Overlap, needed: int = 0) -> Evidence | None:
    """The evidence, if the site copies the original, in `needed` pages or more."""
    site, original = overlap.site, overlap.original
    needed = max(needed, FEWEST_WATCHED_PAGES if original.watched else FEWEST_PAGES)
    if len(overlap.texts) < max(needed, site.texts * LEAST_SHARE):
        return None
    evidence = _weigh(overlap)
    pages = len(evidence.texts)
    if pages < needed or evidence.share < LEAST_SHARE:
        return None
    coverage = pages / (original.texts - (len(overlap.texts) - pages))
    if pages < ENOUGH_PAGES and coverage < MOST_OF_ORIGINAL:
        return None
    if pages < FEWEST_PAGES and min(coverage, evidence.share) < 1:
        return None
    if any(_has_better_claim(rival, overlap) for rival in _rivals(overlap)):
        return None
    return evidence


def _weigh(overlap: Overlap) -> Evidence:
    texts = _without_boilerplate(overlap)
    judged = overlap.site.texts - (len(overlap.texts) - len(texts))
    return Evidence(texts, len(texts) / judged if texts else 0.0)


def _without_boilerplate(overlap: Overlap) -> Collection[Text]:
    site, original, shared = overlap.site, overlap.original, len(overlap.texts)
    if shared >= BEYOND_BOILERPLATE or _covers_original(overlap):
        return overlap.texts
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
        for text in overlap.texts
        if len(text.carriers) < MANY_SITES or (may_be_mirrored and is_mirrored(text))
    ]


def _covers_original(overlap: Overlap) -> bool:
    """Whether the site has too much of the original for that to be its boilerplate."""
    shared, original = len(overlap.texts), overlap.original
    if shared >= (ENOUGH_PAGES if original.watched else LARGE_OVERLAP):
        return shared >= original.texts * MOST_OF_ORIGINAL
    return original.watched and shared >= original.texts * WHOLE_ORIGINAL


def _rivals(overlap: Overlap) -> Iterator[Site]:
    yield from overlap.original.overlaps
    yield from (site for site in overlap.site.overlaps if site.rank < overlap.original.rank)


def _has_better_claim(rival: Site, overlap: Overlap) -> bool:
    """Whether both sites may be copies of a more senior one, which is then the one to name."""
    site, original = overlap.site, overlap.original
    shared = len(overlap.texts)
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
