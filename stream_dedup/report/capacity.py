"""How much a page holds: what a browser still opens and filters without a pause."""

from bisect import bisect_right
from collections.abc import Sequence

MOST_MIRRORS = 500
MOST_GROUPS = 2_000
# Rows in each part that alerts give, and in the lists of all sites that have a status.
MOST_COPIES = 20_000
MOST_PAGES = 50_000
# Pairs whose texts are shown side by side.
MOST_COMPARED = 200
MOST_PROBLEMS = 20


def fair_limit(sizes: Sequence[int], room: int) -> int:
    """The most that each list may hold: small ones stay whole, and large ones share the rest."""
    return bisect_right(
        range(1, room + 1), room, key=lambda limit: sum(min(size, limit) for size in sizes)
    )
