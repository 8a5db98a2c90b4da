import random
import subprocess
import sys
from datetime import UTC, datetime

import numpy as np
import pytest

from stream_dedup import Detector, Document
from stream_dedup.errors import RecordError, SettingsError
from stream_dedup.records import Match
from tests import naive
from tests.support import command_env, prose


def run(texts, **options):
    return Detector(**options).add_batch(Document(str(at), text) for at, text in enumerate(texts))


def pairs(texts, **options):
    return [(alert.id, alert.duplicate_of) for alert in run(texts, **options).alerts]


def test_an_alert_in_full():
    detector = Detector()
    detector.add(Document("a", prose(1, 50), "https://one.example/p"))
    moment = datetime(2026, 3, 1, 9, 30, tzinfo=UTC)
    (alert,) = detector.add(Document(7, prose(1, 50) + " more", "https://two.example/", moment))
    assert (alert.schema, alert.type, alert.id, alert.url) == (
        1,
        "duplicate",
        "7",
        "https://two.example/",
    )
    assert (alert.timestamp, alert.duplicate_of) == ("2026-03-01T09:30:00Z", "a")
    assert alert.matches == [Match("a", "https://one.example/p", 46 / 47, False)]


@pytest.mark.parametrize(
    "options", [{}, {"sketch": "k-hash"}, {"verify": "exact"}, {"shingle": "char:5"}]
)
def test_short_texts_match_only_their_like(options):
    assert pairs(["fox", "owl", "Fox!", "", "", " \n", " \n", "?!", "?!"], **options) == [
        ("2", "0")
    ]


def test_many_different_one_word_texts_never_match():
    assert pairs(f"w{number}" for number in range(200_000)) == []


def test_chinese():
    rng = random.Random(0)
    story = "".join(chr(rng.randrange(0x4E00, 0x5E00)) for _ in range(300))
    edited = story[:150] + "龍" + story[151:]
    assert pairs(["今天北京的天气非常好。", "这家餐厅的菜不太好吃。", story, edited]) == [
        ("3", "2")
    ]


def test_price_tables_with_one_layout_and_other_numbers_do_not_match():
    def table(seed):
        rng = random.Random(seed)
        return "\n".join(
            f"{crop} open {rng.randrange(999)} close {rng.randrange(999)}"
            for crop in ["wheat", "corn", "oats", "rice"] * 8
        )

    assert pairs([table(1), table(2), table(1)]) == [("2", "0")]


def test_a_replaced_and_deleted_document_leaves_nothing():
    detector = Detector()
    events = [Document("a", prose(1)), Document("a", prose(2)), Document("a", op="delete")]
    assert detector.add_batch(events).alerts == []
    assert len(detector) == 0 and not detector._engine.store.index.table.any()
    assert detector.add(Document("b", prose(1))) == []


def test_a_document_never_matches_itself_and_a_number_is_its_digits():
    detector = Detector()
    assert detector.add_batch([Document(17, prose(1)), Document("17", prose(1))]).alerts == []
    assert len(detector) == 1


@pytest.mark.slow
def test_a_flood_of_error_pages_does_bounded_work_and_keeps_a_handful():
    page = prose(1, 40) + " request {} " + prose(2, 40)
    detector = Detector()
    result = detector.add_batch(Document(number, page.format(number)) for number in range(50_000))
    assert 50_000 - len(result.dropped) <= 5
    assert max(len(alert.matches) for alert in result.alerts) == 10
    assert all(
        alert.duplicate_of in [None, *(match.id for match in alert.matches)]
        for alert in result.alerts
    )
    assert detector.stats().capped_buckets > 0


def test_slow_drift_never_chains():
    words, texts = prose(1, 300).split(), []
    for step in range(60):
        words[step * 5] = f"new{step}"
        texts.append(" ".join(words))
    result = run(texts, verify="exact")
    assert 3 < 60 - len(result.dropped) < 20
    for alert in result.alerts:
        if int(alert.id) in result.dropped:
            original = int(alert.duplicate_of)
            assert original not in result.dropped
            assert (
                naive.jaccard(naive.shingles(texts[int(alert.id)]), naive.shingles(texts[original]))
                >= 0.8
            )
    estimated = run(texts)
    kept = [naive.shingles(text) for at, text in enumerate(texts) if at not in estimated.dropped]
    assert all(
        max(naive.jaccard(naive.shingles(text), each) for each in kept) > 0.72 for text in texts
    )


@pytest.mark.parametrize(("most", "listed"), [(1, ["1"]), (2, ["1", "0"])])
def test_the_original_is_named_though_copies_are_closer(most, listed):
    alert = run([prose(1, 50), *[prose(1, 50) + " x"] * 4], max_matches=most).alerts[-1]
    assert (alert.duplicate_of, [match.id for match in alert.matches]) == ("0", listed)


def test_threshold_one():
    assert pairs([prose(1), prose(1) + " a b c d e", prose(1).upper()], threshold=1.0) == [
        ("2", "0")
    ]


@pytest.mark.slow
def test_the_hash_seed_changes_nothing():
    program = (
        "from stream_dedup import *\n"
        "sets = [{f't{n}' for n in range(size)} for size in (200, 205, 200)]\n"
        "events = [Document(n, tokens=each) for n, each in enumerate(sets)]\n"
        "print(Detector().add_batch([*events, Document('a', 'fox'), Document('b', 'fox')]))"
    )
    outputs = {
        subprocess.check_output(
            [sys.executable, "-c", program], env=command_env(PYTHONHASHSEED=seed)
        )
        for seed in "12"
    }
    assert len(outputs) == 1 and outputs.pop().count(b"DuplicateAlert") == 3


@pytest.mark.parametrize("size", [1, 2, 5, 1_000, 9_000])
def test_token_sets_ignore_order_and_repeats(size):
    detector = Detector()
    detector.add(Document("a", tokens=list(range(size))))
    detector.add(Document("b", tokens=[str(n) for n in reversed(range(size // 2))] * 2, more=True))
    (alert,) = detector.add(Document("b", tokens=set(range(size // 2, size)), op="append"))
    assert alert.matches == [Match("a", None, 1.0, True)]


def test_html_is_compared_by_its_text():
    detector = Detector()
    detector.add(Document("text", prose(1)))
    assert (
        detector.add(Document("page", html=f"<main><p>{prose(1)}</p></main>"))[0].duplicate_of
        == "text"
    )


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        (Document("", "x"), "id is empty"),
        (Document(None, "x"), "id must be a string"),
        (Document(True, "x"), "id must be a string"),
        (Document("i" * 70_000, "x"), "id is longer"),
        (Document("a", "x", "u" * 70_000), "url is longer"),
        (Document("a"), "has none"),
        (Document("a", "x", tokens=["x"]), "has text and tokens"),
        (Document("a", b"bytes"), "text must be a string"),
        (Document("a", object()), "text must be a string"),
        (Document("a", tokens="abc"), "tokens must be a list"),
        (Document("a", tokens=[None]), "a token must be"),
        (Document("a", "x", op="putt"), "op must be"),
        (Document("a", "x", more="yes"), "more must be"),
        (Document("a", "x", seq=-1), "seq must be"),
        (Document("a", "x", seq=2**63), "seq must be"),
        (Document("a", "x", timestamp="soon"), "ISO 8601"),
        (Document("a", "x", timestamp=float("inf")), "years 1 to 9999"),
        (Document("a", "x", received=1e30), "received is not in the years"),
        (Document("a", "x", key="text"), "key must be bytes"),
        (Document("a", "x", timestamp=10**400), "years 1 to 9999"),
        ("just text", "expected a Document"),
        ({"id": "a", "text": "x"}, "expected a Document"),
    ],
)
def test_a_bad_document_is_named_and_the_rest_go_on(document, cause):
    detector = Detector()
    result = detector.add_batch([Document("1", "fox"), document, Document("2", "fox")])
    assert list(result.rejected) == [1] and cause in result.rejected[1]
    assert (result.dropped, len(detector)) == ({2}, 2)
    with pytest.raises(RecordError, match=cause):
        detector.add(document)


def test_values_from_numpy_and_half_surrogates_are_taken():
    detector = Detector()
    detector.add(Document(np.int64(4), np.str_("red \ud83d fox"), timestamp=np.float64(-1.5)))
    (alert,) = detector.add(Document("\ud800", "red fox", timestamp="2026-03-01T10:30:00+01:00"))
    assert (alert.id, alert.duplicate_of, alert.timestamp) == (
        "\\ud800",
        "4",
        "2026-03-01T09:30:00Z",
    )


def test_the_longest_names_come_back_whole():
    names = [letter * 65_535 for letter in "abcdef"]
    alerts = Detector().add_batch(Document(name, "fox", name) for name in names).alerts
    assert [(match.id, match.url) for match in alerts[-1].matches] == list(
        zip(names, names, strict=True)
    )[:5]


@pytest.mark.parametrize(
    "options",
    [
        {"threshold": 0},
        {"threshold": 1.1},
        {"shingle": "word"},
        {"window": "soon"},
        {"window": 0},
        {"max_docs": 0},
        {"threads": 0},
        {"bands": 99, "rows": 9, "num_hashes": 64},
        {"verify": "yes"},
    ],
)
def test_a_bad_setting_is_named(options):
    with pytest.raises(SettingsError, match=next(iter(options))):
        Detector(**options)
