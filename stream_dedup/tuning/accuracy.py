"""How far a MinHash estimate strays from the true similarity."""

import math
from statistics import NormalDist


def deviations(confidence: float) -> float:
    """Standard deviations either side that hold this share of a normal distribution."""
    # Rounded as tables are, so that 95.45% is two.
    return round(-NormalDist().inv_cdf((1 - confidence) / 2), 4)


def hoeffding_error(num_hashes: int, confidence: float) -> float:
    """The largest error by Hoeffding's bound, which holds at any similarity and length."""
    return math.sqrt(math.log(2 / (1 - confidence)) / (2 * num_hashes))


def normal_error(num_hashes: int, confidence: float, similarity: float = 0.5) -> float:
    """The largest error by the normal approximation. It peaks at a similarity of one half."""
    return deviations(confidence) * math.sqrt(similarity * (1 - similarity) / num_hashes)


def hoeffding_hashes(error: float, confidence: float) -> int:
    """The shortest signature within `error` by Hoeffding's bound."""
    return _whole((hoeffding_error(1, confidence) / error) ** 2)


def normal_hashes(error: float, confidence: float) -> int:
    """The shortest signature within `error` by the normal approximation."""
    return _whole((normal_error(1, confidence) / error) ** 2)


def wilson_interval(estimate: float, slots: int, confidence: float) -> tuple[float, float]:
    """Where the true similarity lies. Unlike the normal interval, it has width at 0 and 1."""
    weight = deviations(confidence) ** 2 / slots
    middle = (estimate + weight / 2) / (1 + weight)
    reach = math.sqrt(weight * (estimate * (1 - estimate) + weight / 4)) / (1 + weight)
    return max(0.0, min(estimate, middle - reach)), min(1.0, max(estimate, middle + reach))


def chance_to_reach(threshold: float, similarity: float, num_hashes: int) -> float:
    """The chance that a pair's estimate is at least the threshold: a binomial tail."""
    if similarity in (0, 1):
        return similarity
    orders = math.lgamma(num_hashes + 1)
    tail = math.fsum(
        math.exp(
            orders
            - math.lgamma(agreeing + 1)
            - math.lgamma(num_hashes - agreeing + 1)
            + agreeing * math.log(similarity)
            + (num_hashes - agreeing) * math.log1p(-similarity)
        )
        for agreeing in range(_whole(threshold * num_hashes), num_hashes + 1)
    )
    return min(1.0, tail)


def _whole(count: float) -> int:
    """Rounded up, but not for the last bits of a float."""
    return max(1, math.ceil(count - 1e-9))
