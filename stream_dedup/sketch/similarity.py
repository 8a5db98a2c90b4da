"""The similarity of one sketch, the probe, to others: exact where both list all their shingles."""

from stream_dedup.sketch import layout, shingle_set
from stream_dedup.sketch.compiled import Hash, Words, inlined, routine
from stream_dedup.sketch.hashing import ZERO
from stream_dedup.sketch.intrinsics import view_shorts
from stream_dedup.sketch.signature import agreement, own_signature
from stream_dedup.sketch.workspace import Workspace


@routine
def set_probe(work: Workspace, probe: Words) -> None:
    layout.expand(work, probe, own_signature(work), True)
    shingle_set.reset(work)
    hashes = layout.listed_hashes(work, probe)
    shingle_set.include(work, hashes, len(hashes))


@inlined
def _sample_cutoff(work: Workspace, sketch: Words) -> Hash:
    """A sketch lists every one of its hashes up to this value."""
    if not layout.has_signature(sketch):
        return shingle_set.NO_CUTOFF
    cutoff = ZERO
    for shingle in layout.listed_hashes(work, sketch):
        cutoff = max(cutoff, shingle)
    return cutoff


@routine
def similarity(work: Workspace, probe: Words, other: Words, least: float) -> float:
    """Jaccard similarity, or 0 where it cannot reach `least`. `set_probe` comes first."""
    ours, theirs = layout.listed_hashes(work, probe), layout.listed_hashes(work, other)
    total = len(ours) + len(theirs)
    if layout.has_signature(probe) or layout.has_signature(other):
        if not work.exact:
            signature = view_shorts(work.other_signature, 0, work.slots)
            layout.expand(work, other, signature, True)
            return agreement(work, own_signature(work), signature)
        # Below the lower cutoff both lists are complete, and an even sample of the union.
        cutoff, total = min(_sample_cutoff(work, probe), _sample_cutoff(work, other)), 0
        for hashes in (ours, theirs):
            for shingle in hashes:
                total += shingle <= cutoff
    elif min(len(ours), len(theirs)) / max(len(ours), len(theirs), 1) < least:
        return 0.0
    shared, table_size = 0, work.table_size
    for shingle in theirs:
        shared += work.table[shingle_set.place_of(work, table_size, shingle)] != ZERO
    return shared / max(total - shared, 1)
