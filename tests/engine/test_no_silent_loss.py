"""Crowded buckets, ids that come again, and Kafka keys."""

import logging

import pytest

from stream_dedup import Detector, Document
from stream_dedup.index.scurve import candidate_probability
from stream_dedup.settings import RECALL
from tests.support import prose


@pytest.fixture
def warnings(caplog):
    with caplog.at_level(logging.WARNING, "stream_dedup"):
        yield lambda: caplog.messages


def templated(count):
    return [f"{prose(0, 1_000)} {prose(number + 1, 3)}" for number in range(count)]


def test_an_identical_text_is_found_however_crowded_its_buckets(warnings):
    texts, detector = templated(600), Detector(1, verify="exact", bucket_limit=16)
    assert detector.add_batch(map(Document, range(600), texts)).alerts == []
    alerts = detector.add_batch(Document(f"copy {n}", texts[n]) for n in range(0, 600, 3)).alerts
    assert [alert.duplicate_of for alert in alerts] == [str(n) for n in range(0, 600, 3)]
    assert 0 < detector.stats().capped_buckets <= 800
    (warning,) = warnings()
    assert "more than 16 similar" in warning and "--bucket-limit" in warning


@pytest.mark.parametrize("limit", [64, 1_000])
def test_a_higher_bucket_limit_finds_the_near_copies_that_the_cap_hid(limit):
    texts = templated(300)
    detector = Detector(0.997, verify="exact", bucket_limit=limit)
    detector.add_batch(map(Document, range(300), texts))
    found = detector.add_batch(Document(f"near {n}", texts[n] + " end") for n in range(50)).dropped
    assert (len(found) == 50) == (detector.stats().capped_buckets == 0) == (limit == 1_000)


def test_replaced_ids_are_counted_and_each_kind_is_warned_of_once(warnings):
    detector = Detector()
    texts = [prose(1), prose(2), prose(3), prose(3), prose(3)]
    detector.add_batch([*(Document("a", text) for text in texts), Document("a", "!", op="append")])
    assert detector.counts()[:3] == (2, 2, 0)
    other, same = warnings()
    assert "'a' came again with other content" in other and "--id-field" in other
    assert "--drop-resends" in same


def test_a_resend_is_dropped_and_changes_nothing():
    once = [Document(n, prose(n % 3), timestamp=n) for n in range(6)]
    twice = [document for document in once for _ in range(2)]
    detector = Detector(drop_resends=True)
    result = detector.add_batch(twice)
    assert result.alerts == Detector().add_batch(once).alerts
    assert set(range(12)) - result.dropped == {0, 2, 4}
    assert detector.counts()[:3] == (0, 0, 6)


def test_an_update_that_changes_only_a_sign_is_no_resend():
    updates = [Document("a", "x + 7"), Document("a", "x - 7"), Document("a", "x - 7")]
    assert Detector(drop_resends=True).add_batch(updates).dropped == {2}


def test_unfinished_documents_are_counted():
    detector = Detector()
    detector.add_batch(Document(name, "half", more=True) for name in "abc")
    detector.add_batch([Document("a", "", op="append"), Document("b", op="delete")])
    assert detector.counts().unfinished == 1


def test_a_dropped_update_says_whether_its_last_version_was_forwarded():
    events = [Document("a", prose(1)), Document("b", prose(2)), *[Document("b", prose(1))] * 2]
    assert Detector().add_batch(events).replaced == {2: True, 3: False}


def test_a_delete_with_a_key_deletes_what_that_key_last_wrote():
    detector = Detector()
    detector.add_batch(Document(n, prose(n), key=b"\0%d" % (n // 2)) for n in range(3_000))
    tombstones = [Document("no such id", op="delete", key=b"\0%d" % n) for n in range(1_000)]
    detector.add_batch([*tombstones, *tombstones, Document(2_999, op="delete", key=b"unknown")])
    alerts = detector.add_batch(Document(f"copy {n}", prose(n)) for n in range(3_000)).alerts
    gone = set(range(3_000)) - {int(alert.duplicate_of) for alert in alerts}
    assert gone == {*range(1, 2_000, 2), 2_999}


def test_a_threshold_of_a_fifth_gets_bands_of_two_rows(warnings):
    assert (Detector(0.2).settings.banding, warnings()) == ((113, 2), [])


@pytest.mark.parametrize(("threshold", "verify"), [(0.1, "sketch"), (0.2, "exact")])
def test_a_signature_that_is_too_short_gets_advice_that_works(threshold, verify, warnings):
    Detector(threshold, verify=verify)
    hashes = int(warnings()[0].rpartition("--num-hashes ")[2].rstrip("."))
    bands, rows = Detector(threshold, verify=verify, num_hashes=hashes).settings.banding
    assert (rows, len(warnings())) == (2, 1)
    assert candidate_probability(threshold, bands, rows) >= RECALL[verify]
