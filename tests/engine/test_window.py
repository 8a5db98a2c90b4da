import pytest

from stream_dedup import Detector, Document
from tests.support import prose

YEAR_9000 = 2.2e11


def originals(detector, name, seed, time, **fields):
    alerts = detector.add(Document(name, prose(seed), timestamp=time, **fields))
    return [match.id for alert in alerts for match in alert.matches]


def pass_time(detector, start, end):
    detector.add_batch(
        Document(f"t{time}", f"filler {time}", timestamp=time) for time in range(start, end)
    )


def test_an_id_sent_again_as_it_expires_lives_on_and_expires_later():
    detector = Detector(window="60s")
    originals(detector, "a", 1, 0)
    pass_time(detector, 1, 61)
    assert originals(detector, "a", 1, 60) == []
    pass_time(detector, 61, 120)
    assert originals(detector, "b", 1, 120) == ["a"]
    assert originals(detector, "c", 1, 121) == ["b"]
    pass_time(detector, 200, 400)
    assert 60 <= len(detector) <= 64


@pytest.mark.parametrize("absurd", [YEAR_9000, -1e10])
@pytest.mark.parametrize("first", [True, False])
def test_an_absurd_timestamp_neither_empties_nor_blocks_the_window(absurd, first):
    detector = Detector(window=60)
    odd = [Document("odd", "piece ", timestamp=absurd, op="append")] * 5
    detector.add_batch(odd * first)
    pass_time(detector, 1_000, 1_010)
    originals(detector, "a", 1, 1_010)
    detector.add_batch(odd * (not first))
    pass_time(detector, 1_011, 1_020)
    assert originals(detector, "b", 1, 1_020) == ["a"]
    pass_time(detector, 1_021, 1_300)
    assert len(detector) <= 64


def test_a_misled_clock_finds_its_way_back():
    detector = Detector(window=60)
    detector.add_batch(Document(name, name, timestamp=YEAR_9000) for name in "abc")
    pass_time(detector, 0, 1_000)
    assert len(detector) <= 64


def test_late_documents_still_match_each_other():
    detector = Detector(window=60)
    pass_time(detector, 5_000, 5_010)
    originals(detector, "late", 1, 100)
    pass_time(detector, 5_010, 5_020)
    assert originals(detector, "later", 1, 110) == ["late"]


def test_a_document_that_came_early_gets_its_whole_window():
    detector = Detector(window=60)
    originals(detector, "early", 1, 50)
    pass_time(detector, 0, 105)
    assert originals(detector, "b", 1, 105) == ["early"]


def test_arrival_stands_in_for_a_timestamp_and_is_not_shown():
    detector = Detector(window=60)
    originals(detector, "a", 1, None, received=0.0)
    (alert,) = detector.add(Document("b", prose(1), received=30.0))
    assert alert.timestamp is None
    assert originals(detector, "c", 1, None) == []


def test_an_append_without_a_timestamp_stays_in_a_replayed_window():
    detector = Detector(window=60)
    detector.add_batch(
        [Document("a", prose(1), timestamp=0), Document("b", prose(1)[:50], timestamp=5)]
    )
    assert detector.add(Document("b", prose(1)[50:], op="append"))[0].duplicate_of == "a"


def test_the_least_recently_written_leaves_first():
    detector = Detector(max_docs=2)
    for name, seed in [("a", 1), ("b", 2), ("a", 1), ("c", 3)]:
        originals(detector, name, seed, None)
    assert (originals(detector, "x", 1, None), originals(detector, "y", 2, None)) == (["a"], [])


def test_watched_pages_never_expire_nor_are_crowded_out():
    detector = Detector(window=60, max_docs=500, watch=["WWW.Mine.example"])
    assert originals(detector, "early", 1, 0, url="https://thief.example/") == []
    (alert,) = detector.add(Document("mine", prose(1), "https://mine.example/p", 1))
    assert (alert.matches[0].id, alert.duplicate_of) == ("early", None)
    pass_time(detector, 2, 1_000)
    for copy in range(200):
        assert originals(detector, f"c{copy}", 1, 1_000, url=f"https://c{copy}.example/") == [
            "mine"
        ]


def test_a_watched_page_finds_the_many_copies_that_came_before_it():
    detector = Detector(watch=["mine.example"], mirrors=True)
    for site in [*(f"copy{number}" for number in range(100)), "mine"]:
        pages = [
            Document(f"{site}/{n}", prose(n), f"https://{site}.example/{n}") for n in range(12)
        ]
        alerts = detector.add_batch(pages).alerts
    assert len({alert.site for alert in alerts if alert.type == "mirror"}) == 100
