import re
import unicodedata

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from stream_dedup.settings import Settings
from stream_dedup.sketch.tokens import tokenize
from stream_dedup.tuning.comparison import compare_sets, compare_texts, count_shingles
from stream_dedup.tuning.units import Units
from tests.support import prose

pytestmark = pytest.mark.slow

# Characters that folding splits, joins, reorders or drops.
AWKWARD = "aAb 1.\n中文ｶﾞかﬁßİ½㍿=é\u0301\u0323\u0338\u0345\u00ad\u200b"
AWKWARD += "ก\u0e48ำ\u1100\u1161\u11a8가ㄱㅏ\u0f73"
TEXTS = st.text(AWKWARD, max_size=14) | st.text(max_size=14)
SHINGLES = st.builds("{}:{}".format, st.sampled_from(["word", "char"]), st.integers(1, 7))


def compare(a, b, shingle="word:5", **options):
    return compare_texts(a, b, Settings(shingle=shingle, **options))


def passages(side):
    return [passage.text for passage in side.passages]


def test_the_textbook_sets():
    a, b = [0, 1, 2, 5, 6], [0, 2, 3, 5, 7, "9"]
    comparison = compare_sets(a, b, Settings())
    assert (comparison.jaccard, comparison.estimate) == (0.375, 0.375)
    assert (comparison.a.containment, comparison.b.containment) == (3 / 5, 3 / 6)
    assert compare("0 1 2 5 6", "0 2 3 5 7 9", "word:1").jaccard == 0.375


def test_the_textbook_strings():
    comparison = compare("abcd", "dbcd", "char:2")
    assert (comparison.jaccard, comparison.interval) == (0.5, (0.5, 0.5))
    assert passages(comparison.a) == passages(comparison.b) == ["bcd"]


@settings(max_examples=400)
@given(TEXTS, TEXTS, TEXTS, SHINGLES)
def test_exact_similarity_is_the_detectors_own(shared, a, b, shingle):
    # A signature this long lists every shingle.
    comparison = compare(shared + a, shared + b, shingle, num_hashes=4096)
    assert comparison.jaccard == comparison.estimate
    assert comparison.a.shingles == count_shingles(shared + a, Settings(shingle=shingle))


WORDS = st.lists(st.sampled_from("abc"), min_size=4, max_size=25)


@given(WORDS, WORDS, st.integers(1, 4))
def test_passages_cover_just_the_shared_shingles(a, b, size):
    theirs = [b[at : at + size] for at in range(len(b) - size + 1)]
    shared = [at for at in range(len(a)) if a[at : at + size] in theirs]
    found = compare(" ".join(a), " ".join(b), f"word:{size}").a.passages
    covered = {at // 2 for passage in found for at in range(passage.start, passage.end)}
    assert covered == {at + step for at in shared for step in range(size)}


@settings(max_examples=500)
@given(TEXTS)
@example("=\u0301\u0338 x")
def test_no_text_shifts_the_places_of_the_words_after_it(text):
    whole = f"{text} Last-word"
    units = Units(whole, Settings(), {})
    spans = [whole[start:end] for start, end in zip(*units.spans(), strict=True)]
    assert spans[-2:] == ["Last", "word"]
    for token, span in zip(tokenize(whole), spans, strict=True):
        assert token in "".join(tokenize(span))


@pytest.mark.parametrize(
    ("a", "b", "passage"),
    [
        ("So: «The QUICK, brown\nfox» ran.", "the quick brown fox hid", "The QUICK, brown\nfox"),
        ("Straße ﬁve co\u00adop x", "STRASSE five coop y", "Straße ﬁve co\u00adop"),
        (
            unicodedata.normalize("NFD", "à où été café x"),
            "où été café",
            unicodedata.normalize("NFD", "où été café"),
        ),
        ("昨天，北京下了大雨。", "今日北京下了大雪", "北京下了大"),
        ("🙂 ﾃﾞｰﾀﾍﾞ!", "データベース", "ﾃﾞｰﾀﾍﾞ"),
        ("  Short!  ", "short", "Short"),
    ],
)
def test_a_passage_is_shown_as_it_was_written(a, b, passage):
    assert passages(compare(a, b, "word:3").a) == [passage]


def test_a_quotation_has_low_similarity_and_full_containment():
    comparison = compare(prose(1, 50), f"{prose(2, 500)} {prose(1, 50)} {prose(3, 500)}")
    assert (comparison.a.containment, comparison.jaccard) == (1, 46 / 1046)
    assert passages(comparison.b) == [prose(1, 50)]


def test_identical_means_the_same_tokens_in_order():
    assert compare("A, b!", "a b", "word:1").identical
    reordered = compare("a b", "b a", "word:1")
    assert (reordered.jaccard, reordered.identical) == (1, False)


@pytest.mark.parametrize("shingle", ["word:5", "char:1"])
def test_a_text_with_no_token_matches_nothing(shingle):
    comparison = compare("?!", "", shingle)
    assert (comparison.jaccard, comparison.estimate, comparison.identical) == (0, 0, False)


@pytest.mark.parametrize("sketch", ["one-pass", "k-hash"])
@pytest.mark.parametrize("words", [80, 1500])
def test_the_interval_holds_the_truth_as_often_as_it_claims(sketch, words):
    held = 0
    for seed in range(150):
        a, b = (f"{prose(seed, words)} {prose(f'{side}{seed}', words // 4)}" for side in "ab")
        comparison = compare(a, b, sketch=sketch)
        low, high = comparison.interval
        assert 0 < high - low < 0.25
        held += low <= comparison.jaccard <= high
    # Three standard deviations under 95% of 150.
    assert held >= 135


@pytest.mark.parametrize("shingle", ["word:3", "char:9"])
@pytest.mark.parametrize(
    ("forms", "a", "b", "passage"),
    [
        ({"fold": "accents"}, "Un cafe\u0301 très noir.", "cafe tres noir", "cafe\u0301 très noir"),
        ({"fold": "hyphens"}, "A-\nh, the foot-\nbridge fell", "the footbridge fell", None),
        ({"ignore": "urls,numbers"}, "@ www.a.example Red 4x fox ran 7", "red fox ran", None),
        (
            {"ignore": "markup"},
            '<p id="x y">&Eacute;mile <b>ran</b> off</p>',
            "émile ran off",
            None,
        ),
        ({"keep_symbols": True}, "if (one + two)", "one+two", "one + two"),
    ],
)
def test_a_passage_is_shown_as_it_was_written_under_the_forms(forms, a, b, passage, shingle):
    comparison = compare(a, b, shingle, **forms)
    [shown] = passages(comparison.a)
    assert comparison.b.containment == 1
    assert comparison.estimate == comparison.jaccard
    assert shown == (passage or re.search("the.*fell|Red.*ran|&E.*off", a, re.DOTALL)[0])
