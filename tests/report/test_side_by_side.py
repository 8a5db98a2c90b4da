import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_dedup.report.shared_runs import RUN_WORDS, shared_runs
from stream_dedup.report.side_by_side import side_by_side
from stream_dedup.report.words import split_words
from tests import naive
from tests.support import prose

ARTICLE = "The baker opens a second shop on Coal Street, and expects people to queue early."


def marked(texts, side):
    stretches = (each for row in texts.rows for each in getattr(row, side))
    return [(each.is_shared, each.start.strip()) for each in stretches]


@given(st.text("ab", max_size=40), st.text("ab", max_size=40))
def test_runs_are_shared_and_cover_all_that_is(original, copy):
    runs = shared_runs(original, copy)
    for run in runs:
        assert original[run.original : run.original_end] == copy[run.copy : run.copy_end] != ""
    starts = (at for at in range(len(copy) - RUN_WORDS + 1) if copy[at:][:RUN_WORDS] in original)
    expected = sorted({at + n for at in starts for n in range(RUN_WORDS)})
    assert [at for run in runs for at in range(run.copy, run.copy_end)] == expected


def test_words_are_split_as_the_detector_splits_them():
    text = "Don't stop: 3.14, co\u00adop\u200berate नमस्ते 東京タワー snake_case \ud800 ﬁn"
    assert len(split_words(text).readings) == len(naive.tokens(text))


@pytest.mark.parametrize(
    ("copy", "disguised"),
    [
        (ARTICLE.upper().replace(" ", " -\n"), 0),
        (ARTICLE.translate(str.maketrans("aoC", "\u0430\u043e\u0421")), 11),
        (ARTICLE.replace("The", "\u03a4h\u0435").replace("baker", "ba\u200bker"), 2),
    ],
)
def test_a_disguise_is_seen_through_and_counted(copy, disguised):
    texts = side_by_side(ARTICLE, copy)
    assert (texts.shared, texts.copy_words, texts.disguised) == (15, 15, disguised)
    assert marked(texts, "copy") == [(True, " ".join(copy.split()))]


def test_a_changed_word_and_added_text_stand_out():
    spam = "Buy cheap pills now. " * 4
    texts = side_by_side(ARTICLE, spam + ARTICLE.replace("Coal", "Mill"))
    start, end = (True, "The baker opens a second shop on"), (True, ARTICLE.partition("Coal ")[2])
    assert marked(texts, "original") == [start, (False, "Coal"), end]
    assert marked(texts, "copy") == [(False, spam.strip()), start, (False, "Mill"), end]


def test_a_long_shared_stretch_is_cut_so_that_a_late_change_shows():
    texts = side_by_side(prose(1, 5_000) + " true", prose(1, 5_000) + " false")
    assert (texts.shared, texts.left_out) == (5_000, 0)
    assert marked(texts, "copy")[-1] == (False, "false")
    assert sum(row.size for row in texts.rows) < 1_000


def test_what_has_no_room_is_counted():
    words = prose(1, 5_000).split()
    texts = side_by_side(
        " ".join(words), " ".join(w if n % 10 else "x" for n, w in enumerate(words))
    )
    shown = sum(each.words for row in texts.rows for each in row.copy)
    assert (texts.shared, shown + texts.left_out) == (4_500, 5_000)
    assert 300 < shown < 700


@pytest.mark.parametrize(("original", "copy"), [("", ""), (ARTICLE, ""), ("a b", "a b")])
def test_short_texts_share_nothing(original, copy):
    assert side_by_side(original, copy).shared == 0
