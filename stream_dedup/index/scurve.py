"""The S-curve: how likely a banded index is to propose a pair of a given similarity."""

import math

# More rows make the curve steeper but need more bands, and each band costs a lookup and memory.
SLOT_BUDGET = 128


def candidate_probability(similarity: float, bands: int, rows: int) -> float:
    """The chance that two signatures agree on every row of at least one band."""
    return 1.0 - (1.0 - similarity**rows) ** bands


def bands_needed(threshold: float, rows: int, recall: float) -> float:
    """The fewest bands that propose a pair at the threshold with probability `recall`."""
    agreement = threshold**rows
    if agreement >= 1.0:
        return 1
    if agreement < 1e-12:
        return math.inf
    return max(1, math.ceil(math.log1p(-recall) / math.log1p(-agreement)))


def hashes_for_two_rows(threshold: float, recall: float) -> float:
    """The shortest signature with which bands of two rows reach `recall` at the threshold."""
    return 2 * bands_needed(threshold, 2, recall)


def choose_banding(
    threshold: float,
    recall: float,
    num_hashes: int,
    bands: int | None = None,
    rows: int | None = None,
) -> tuple[int, int]:
    """Fill in bands and rows: the steepest curve that reaches `recall` at the threshold.

    Where the signature is too short for that recall, the result is the closest that fits.
    """
    if rows is None:
        budget = num_hashes if bands else min(num_hashes, SLOT_BUDGET)
        rows = 1
        for steeper in range(2, budget + 1):
            needed = bands_needed(threshold, steeper, recall)
            if needed > (bands or needed) or (bands or needed) * steeper > budget:
                break
            rows = steeper
        # A band of one row has 16 bits, so in a large index unrelated documents fill its buckets.
        # A second row is worth the whole signature.
        if rows == 1 and not bands and hashes_for_two_rows(threshold, recall) <= num_hashes:
            rows = 2
    if bands is None:
        bands = max(1, int(min(bands_needed(threshold, rows, recall), num_hashes // rows)))
    return bands, rows
