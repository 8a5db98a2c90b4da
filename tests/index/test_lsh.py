import pytest

from stream_dedup import LSHIndex, MinHash
from stream_dedup.index.scurve import candidate_probability
from stream_dedup.settings import Settings
from tests.support import prose


def candidate_share(index, similarity, union, trials, sketch="one-pass"):
    found = 0
    for trial in range(trials):
        words = [f"{trial}x{number}" for number in range(union)]
        unshared = union - round(similarity * union)
        left, right = (
            words[unshared // 2 :],
            words[: unshared // 2] + words[unshared // 2 : union - (unshared + 1) // 2],
        )
        index.insert("left", MinHash(" ".join(left), shingle="word:1", sketch=sketch))
        found += bool(index.candidates(MinHash(" ".join(right), shingle="word:1", sketch=sketch)))
    return found / trials


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sketch", "union"), [("one-pass", 10), ("one-pass", 100), ("one-pass", 1_000), ("k-hash", 100)]
)
@pytest.mark.parametrize("similarity", [0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8])
def test_the_index_follows_the_s_curve(sketch, union, similarity):
    trials, expected = 600, candidate_probability(similarity, 20, 5)
    share = candidate_share(LSHIndex(bands=20, rows=5), similarity, union, trials, sketch)
    error = (expected * (1 - expected) / trials) ** 0.5
    assert share == pytest.approx(expected, abs=3.5 * error + 1 / trials)


@pytest.mark.parametrize("verify", ["sketch", "exact"])
def test_derived_bands_reach_their_recall_at_every_threshold(verify):
    for percent in range(3, 101):
        bands, rows = Settings(threshold=percent / 100, verify=verify).banding
        wanted = 0.99 if verify == "sketch" else 0.999
        assert candidate_probability(percent / 100, bands, rows) >= wanted


def test_insert_query_remove():
    index, text = LSHIndex(0.7), prose(1, 40)
    index.insert(("any", "key"), MinHash(text + " more"))
    index.insert(7, MinHash(text))
    index.insert("far", MinHash(prose(2)))
    index.insert("blank", MinHash(""))
    assert index.query(MinHash(text)) == [(7, 1.0), (("any", "key"), 36 / 37)]
    assert index.query(MinHash("")) == []
    index.insert(7, MinHash(prose(3)))
    index.remove(("any", "key"))
    assert (index.query(MinHash(text)), len(index), 7 in index) == ([], 3, True)


def test_a_query_gives_every_copy():
    index = LSHIndex()
    for key in range(1_500):
        index.insert(key, MinHash("the same"))
    assert [key for key, _ in index.query(MinHash("The same."))] == list(range(1_500))


def test_a_sketch_with_other_settings_is_refused():
    index = LSHIndex()
    index.insert("a", MinHash("text"))
    with pytest.raises(ValueError, match="num_hashes is 256 in one and 128"):
        index.query(MinHash("text", num_hashes=128))
