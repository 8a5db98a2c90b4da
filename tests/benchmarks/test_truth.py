import pytest

from tests import naive
from tests.benchmarks.truth import repeats
from tests.benchmarks.workloads import generated_tweets


@pytest.mark.slow
def test_prefix_filtering_finds_what_brute_force_does():
    texts = [*generated_tweets(2_000), "", "", "a b c d e f g h i", "a b c d e f g h"]
    rows = enumerate(naive.earlier_similarities(texts))
    expected = {at for at, row in rows if max(row.values(), default=0) >= 0.8}
    assert repeats(texts) == expected and len(expected) > 50
