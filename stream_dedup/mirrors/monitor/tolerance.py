"""From pages to a site's status, and which differences are overlooked on the way."""

from collections.abc import Sequence

from stream_dedup.mirrors.monitor.comparison import Pairing
from stream_dedup.mirrors.monitor.pages import Page, Standing
from stream_dedup.mirrors.monitor.results import PageKind
from stream_dedup.records import Status

# In the order in which they apply.
_STATUS_BY_KIND: dict[PageKind, Status] = {
    "altered": "altered",
    "stale": "stale",
    "missing": "incomplete",
}


def few(pages: int) -> int:
    """How many pages of one kind are a few, of an original with so many: 3, or 4% up to 25."""
    return min(max(3, pages // 25), 1 + pages // 10, 25)


def overlooked(pairings: Sequence[Pairing], standing: Standing, original_pages: int) -> set[int]:
    """The positions in `pairings` of pages that always differ, for each kind with only a few."""
    places: set[int] = set()
    for kind in _STATUS_BY_KIND:
        found = [
            place
            for place, pairing in enumerate(pairings)
            if pairing.kind == kind and _always_differs(pairing, standing)
        ]
        if len(found) <= few(original_pages):
            places.update(found)
    return places


def status_of(pairings: Sequence[Pairing], overlooked: set[int]) -> Status:
    """A site's status, from its pairings but for those at the `overlooked` positions."""
    # A takedown may leave a thin page that the original has too, such as "Not found".
    if not any(each.copy and each.originals and not each.copy.is_thin for each in pairings):
        return "gone"
    kinds = {each.kind for place, each in enumerate(pairings) if place not in overlooked}
    return next((status for kind, status in _STATUS_BY_KIND.items() if kind in kinds), "current")


def _always_differs(pairing: Pairing, standing: Standing) -> bool:
    """Whether it adds nothing, and its original keeps changing or was never copied faithfully."""
    original = pairing.originals[0]
    if pairing.added:
        return False
    if _keeps_changing(original):
        return True
    if pairing.copy:
        return not pairing.copy.was_faithful
    # Searches and calendars bring new addresses at every crawl.
    is_new_page = original.first_event > standing.newest_page and "?" not in original.url
    return standing.site not in original.mirrored_on and not is_new_page


def _keeps_changing(page: Page) -> bool:
    """Whether a watched page changes at most crawls. One edit of its words does not show that."""
    is_repeated = page.changes > 1 or page.only_numbers_changed
    return is_repeated and 2 * page.changes > page.recrawls and not page.is_gone
