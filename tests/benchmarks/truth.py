"""Which texts repeat an earlier one by exact Jaccard similarity, fast enough for a million."""

import math

import numpy as np

from tests import naive


def _hashes(text):
    return np.sort(np.fromiter(map(hash, naive.shingles(text)), np.int64))


def repeats(texts, threshold=0.8):
    """Prefix filtering: two sets at the threshold share one of the smallest members of each."""
    sets = [_hashes(text) for text in texts]
    prefixes = [each[: len(each) - math.ceil(threshold * len(each) - 1e-9) + 1] for each in sets]
    owners = np.repeat(np.arange(len(sets), dtype=np.int32), list(map(len, prefixes)))
    members = np.concatenate(prefixes)
    order = np.argsort(members, kind="stable")
    owners, members = owners[order], members[order]

    found, compared = set(), set()
    for at in (np.flatnonzero(members[1:] == members[:-1]) + 1).tolist():
        later, before = int(owners[at]), at - 1
        while later not in found and before >= 0 and members[before] == members[at]:
            pair = int(owners[before]), later
            if pair not in compared:
                compared.add(pair)
                left, right = sets[pair[0]], sets[later]
                shared = len(np.intersect1d(left, right, assume_unique=True))
                if shared / (len(left) + len(right) - shared) >= threshold:
                    found.add(later)
            before -= 1
    return found
