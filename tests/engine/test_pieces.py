import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_dedup import Detector, Document
from stream_dedup.errors import RecordError
from stream_dedup.records import Match
from tests import naive, strategies
from tests.support import prose

TEXT = prose(1)


def numbered(name, pieces):
    return [
        Document(name, piece, op="append" if seq else "put", more=seq < len(pieces) - 1, seq=seq)
        for seq, piece in enumerate(pieces)
    ]


@settings(max_examples=150)
@given(strategies.cuttings(), strategies.shingles, st.sampled_from(["sketch", "exact"]))
def test_pieces_make_a_document_identical_to_the_whole(pieces, shingle, verify):
    whole = "".join(pieces)
    detector = Detector(shingle=shingle, verify=verify)
    alerts = detector.add_batch([Document("whole", whole), *numbered("cut", pieces)]).alerts
    expected = [[Match("whole", None, 1.0, True)]] if naive.tokens(whole) else []
    assert [alert.matches for alert in alerts] == expected


def test_an_open_document_is_neither_matched_nor_matchable():
    detector = Detector()
    assert detector.add(Document("open", TEXT, "https://one.example/", 60, more=True)) == []
    assert detector.add(Document("whole", TEXT)) == []
    result = detector.add_batch([Document("open", "", op="append")])
    (alert,) = result.alerts
    assert (alert.duplicate_of, alert.url, alert.timestamp) == (
        "whole",
        "https://one.example/",
        "1970-01-01T00:01:00Z",
    )
    assert result.dropped == set()


def test_an_append_alerts_again_only_when_the_best_match_changes():
    detector, ending = Detector(0.7, verify="exact"), " " + prose(2, 30)
    detector.add_batch([Document("short", TEXT), Document("long", TEXT + ending)])
    pieces = [TEXT, ending[:10], ending[10:], " end"]
    alerts = [detector.add(Document("growing", piece, op="append")) for piece in pieces]
    assert [[alert.matches[0].id for alert in each] for each in alerts] == [
        ["short"],
        [],
        ["long"],
        [],
    ]


def test_repeats_are_ignored():
    first, second, third = numbered("cut", [TEXT[:100], TEXT[100:200], TEXT[200:]])
    events = [Document("whole", TEXT), first, first, second, first, second, third, third]
    result = Detector().add_batch(events)
    assert [alert.matches for alert in result.alerts] == [[Match("whole", None, 1.0, True)]]
    assert (result.dropped, result.rejected) == ({2, 4, 5, 7}, {})


def test_a_gap_is_rejected_and_can_be_filled():
    first, second, third = numbered("cut", [TEXT[:100], TEXT[100:200], TEXT[200:]])
    result = Detector().add_batch([third, first, third, second, third, Document("whole", TEXT)])
    assert "first must be 0 or 1" in result.rejected[0]
    assert result.rejected[2] == "gap in seq: the next piece of 'cut' must be 1"
    assert result.alerts[0].matches == [Match("cut", None, 1.0, True)]


def test_a_new_version_may_start_as_the_old_one_did():
    events = [
        *numbered("a", ["red ", "fox"]),
        *numbered("a", ["red ", "owl"]),
        Document("b", "red owl"),
    ]
    assert [alert.duplicate_of for alert in Detector().add_batch(events).alerts] == ["a"]


def test_text_and_tokens_do_not_mix():
    detector = Detector()
    detector.add(Document("a", "text"))
    with pytest.raises(RecordError, match="cannot mix text and tokens"):
        detector.add(Document("a", tokens=["x"], op="append"))
