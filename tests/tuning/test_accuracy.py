import math

import pytest

from stream_dedup.tuning import accuracy


def test_hoeffding_needs_1060_hashes_for_five_points_at_99_percent():
    assert accuracy.hoeffding_hashes(0.05, 0.99) == 1_060
    assert accuracy.hoeffding_error(1_060, 0.99) <= 0.05 < accuracy.hoeffding_error(1_059, 0.99)


@pytest.mark.parametrize("two_deviations", [0.9545, math.erf(2 / math.sqrt(2))])
def test_two_standard_deviations_within_five_points_need_400(two_deviations):
    assert accuracy.normal_hashes(0.05, two_deviations) == 400


def test_wilsons_interval():
    assert accuracy.wilson_interval(0.5, 100, 0.95) == pytest.approx((0.4038, 0.5962), abs=1e-4)
    assert accuracy.wilson_interval(1, 10, 0.95) == pytest.approx((0.7225, 1), abs=1e-4)


@pytest.mark.parametrize("similarity", [0, 0.3, 0.7, 0.99, 1])
def test_the_chance_to_reach_a_threshold_is_a_binomial_tail(similarity):
    tail = sum(
        math.comb(10, n) * similarity**n * (1 - similarity) ** (10 - n) for n in range(7, 11)
    )
    assert accuracy.chance_to_reach(0.7, similarity, 10) == pytest.approx(tail)
