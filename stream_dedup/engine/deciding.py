"""Decide: from a document's matches to its original, its fate, and whether it raises an alert."""

from stream_dedup.index import matching
from stream_dedup.index.arrays import NONE
from stream_dedup.index.entry import APPENDED, DROPPED, KEPT, Header
from stream_dedup.sketch.compiled import Array, inlined, routine


@routine
def shortlist(matches: Array, count: int, most: int, needs_original: bool) -> tuple[int, int]:
    """Move the best `most` matches to the front, in order, and after them the best kept one.

    Returns how many that makes, and the place of the best kept match or NONE. No other match can
    bear on the decision, so a shard need tell of no more.
    """
    listed, best = min(count, most), NONE
    matching.sort_best(matches, 0, count, listed)
    for at in range(count if needs_original else 0):
        if matches[at].kept:
            if at < listed:
                return listed, at
            if best == NONE or matching.is_better(matches[at], matches[best]):
                best = at
    if best == NONE:
        return listed, NONE
    matching.swap(matches, best, listed)
    return listed + 1, listed


@inlined
def inherit_decision(head: Header, previous: Header) -> None:
    """An append stays dropped if its put was, and remembers the best match so far."""
    head.flags = head.flags & ~DROPPED | previous.flags & DROPPED
    head.best_match_hash = previous.best_match_hash


@inlined
def decide(head: Header, has_original: bool, best_match_hash: int) -> bool:
    """Mark a complete document kept or dropped, and return whether it raises an alert.

    Only a put can be dropped, since an append's earlier pieces are already in the unique output.
    Such a document is then neither: it is in the output, but is nobody's original.
    """
    if has_original and not head.flags & APPENDED:
        head.flags |= DROPPED
    if not has_original and not head.flags & DROPPED:
        head.flags |= KEPT
    is_news = best_match_hash != 0 and best_match_hash != head.best_match_hash
    head.best_match_hash = best_match_hash
    return is_news
