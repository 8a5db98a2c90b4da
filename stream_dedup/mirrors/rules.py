"""When an overlap between two sites is a mirror. docs/mirrors.md gives these rules in words."""

import math
from collections.abc import Collection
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
LARGE_OVERLAP = 25
BEYOND_BOILERPLATE = 100

GROWTH_FACTOR = 2
GROWTH_PAGES = 20
CLEAR_LEAD_DEVIATIONS = 3


class Evidence(NamedTuple):
    """The shared texts that count, and their share of the copying site."""

    texts: Collection[Text]
    share: float


def new_verdict(overlap: Overlap) -> Evidence | None:
    """The evidence, if it calls for an alert now."""
    site, original = overlap.site, overlap.original
    needed = FEWEST_WATCHED_PAGES if original.watched else FEWEST_PAGES
    if overlap.reported:
        needed = max(overlap.reported * GROWTH_FACTOR, overlap.reported + GROWTH_PAGES)
    if len(overlap.texts) < max(needed, site.texts * LEAST_SHARE):
        return None
    evidence = _weigh(overlap)
    pages = len(evidence.texts)
    if pages < needed or evidence.share < LEAST_SHARE:
        return None
    boilerplate = len(overlap.texts) - pages
    if pages < ENOUGH_PAGES and pages < (original.texts - boilerplate) * MOST_OF_ORIGINAL:
        return None
    if any(_has_better_claim(rival, overlap) for rival in original.overlaps):
        return None
    return evidence


def _weigh(overlap: Overlap) -> Evidence:
    texts = _without_boilerplate(overlap)
    judged = overlap.site.texts - (len(overlap.texts) - len(texts))
    return Evidence(texts, len(texts) / judged if texts else 0.0)


def _without_boilerplate(overlap: Overlap) -> Collection[Text]:
    site, original, shared = overlap.site, overlap.original, len(overlap.texts)
    large = shared >= LARGE_OVERLAP
    whole = shared >= original.texts * WHOLE_ORIGINAL
    if shared >= BEYOND_BOILERPLATE or (whole and (large or original.watched)):
        return overlap.texts
    # Many small sites that are all alike are parked domains, unless the user vouches for one.
    may_be_mirrored = original.watched or shared >= ENOUGH_PAGES

    @cache
    def is_copy(carrier: Site) -> bool:
        least = LEAST_SHARE if large else NEARLY_ALL
        return carrier.shared_with(original) >= carrier.texts * least

    def is_mirrored(text: Text) -> bool:
        senior = text.carriers[: CARRIERS_ASKED + 2]
        others = [other for other in senior if other is not site and other is not original]
        return 2 * sum(map(is_copy, others)) > len(others)

    return [
        text
        for text in overlap.texts
        if len(text.carriers) < MANY_SITES or (may_be_mirrored and is_mirrored(text))
    ]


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
    if with_original >= original.texts * LEAST_SHARE:
        return with_site > 0 or rival.last > site.first
    return rival.last > site.first and 2 * (with_site + with_original) >= rival.texts
