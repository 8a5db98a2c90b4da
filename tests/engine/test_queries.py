"""Asking without adding."""

import random

import pytest
from msgspec import UNSET
from msgspec.structs import replace

from stream_dedup import Detector, Document
from stream_dedup.engine.journal import Journal
from stream_dedup.errors import RecordError
from stream_dedup.settings import Settings
from tests.engine.cluster import Cluster
from tests.engine.model import Model
from tests.engine.streams import quoting_stream, wild_stream
from tests.engine.test_against_model import THOROUGH
from tests.support import prose

A, B = prose(1), prose(2)


def with_queries(stream, seed):
    """After one event in three, a query with its id and time, and some event's text."""
    rng, texts = random.Random(seed), ["nothing yet"]
    for document in stream:
        texts.append(document.text or "")
        yield document
        if document.id and rng.random() < 0.3:
            text, received = rng.choice(texts), document.received + 0.5
            yield replace(document, op="query", text=text, more=False, received=received)


def play(settings, shards, documents, rng):
    """All alerts, the answers apart."""
    detector, cluster, alerts = Detector.from_settings(settings), Cluster(settings, shards), []
    start = 0
    while batch := documents[start : start + rng.choice([1, 2, 7, 40, 150])]:
        if shards:
            result = cluster.play(batch, lambda _: rng.randrange(shards))
        else:
            result = detector.add_batch(batch)
        assert {at for at, each in enumerate(batch) if each.op == "query"} <= result.dropped
        start, alerts = start + len(batch), alerts + result.alerts
    answers = [alert for alert in alerts if alert.type == "answer"]
    return answers, [alert for alert in alerts if alert.type != "answer"]


@pytest.mark.parametrize("options", [{}, {"window": 30}])
@pytest.mark.parametrize("shards", [0, 3])
def test_answers_are_the_models_and_change_no_alert(shards, options):
    settings, rng = Settings(**THOROUGH, **options), random.Random(shards)
    documents, model, expected = list(with_queries(wild_stream(shards), 0)), Model(settings), []
    for document in documents:
        if document.op == "query":
            expected.append((document.id, model.query(document)))
        else:
            model.add(document)
    answers, others = play(settings, shards, documents, rng)
    found = [(a.id, [(m.id, m.similarity, m.identical) for m in a.matches]) for a in answers]
    assert found == expected
    assert 20 < sum(bool(matches) for _, matches in found) < len(found)
    assert others == play(settings, 0, [each for each in documents if each.op != "query"], rng)[1]


def test_shards_answer_with_the_passages_of_one_process():
    settings, rng = Settings(passages=True, mirrors=True), random.Random(0)
    documents = list(with_queries(quoting_stream(0), 0))
    answers, others = play(settings, 0, documents, rng)
    assert play(settings, 2, documents, rng) == (answers, others)
    assert others == play(settings, 0, [each for each in documents if each.op != "query"], rng)[1]
    assert sum(bool(answer.passages) for answer in answers) > 10


def test_a_query_finds_its_own_id_and_stores_nothing():
    detector = Detector(window="1h", mirrors=True)
    detector.add(Document("a", A, "https://one.example/a", 1e9))
    journal = Journal(detector._engine)
    journal.changes()
    (match,) = detector.query(Document("a", A, "https://two.example/a", 1e9))
    assert (match.id, match.url, match.identical) == ("a", "https://one.example/a", True)
    assert detector.query(A) == [match]
    assert detector.query(Document("late", A, timestamp=1e9 + 3_601)) == []
    assert detector.query_batch([B, B, Document(7, A), "?!"]) == [[], [], [match], []]
    assert (len(detector), detector.events, journal.changes()) == (1, 1, [])


def test_an_answer_has_the_querys_fields_and_stays_in_its_scope():
    detector = Detector(max_matches=2)
    detector.add_batch([Document(n, A, scope="ours") for n in range(3)])
    asked = [Document("q", A, "u", 0, "query", scope=scope) for scope in ("ours", "theirs")]
    ours, theirs = detector.add_batch(asked).alerts
    assert (ours.type, ours.id, ours.url, ours.scope) == ("answer", "q", "u", "ours")
    assert ([m.id for m in ours.matches], theirs.matches, ours.passages) == (["0", "1"], [], UNSET)
    assert ours.alert_id != theirs.alert_id


def test_passages_follow_the_whole_matches():
    detector = Detector(passages=True)
    detector.add_batch([Document("part", f"{prose(3)} {A}"), Document("whole", A)])
    whole, part = detector.query(A)
    assert (whole.id, whole.similarity, part.id, part.words > 80) == ("whole", 1, "part", True)


def test_a_bad_query_is_named():
    detector = Detector()
    for piece in (Document("q", A, more=True), Document("q", A, op="append")):
        with pytest.raises(
            RecordError, match=r"^a document that is only looked up must come whole"
        ):
            detector.query(piece)
    with pytest.raises(RecordError, match="document 1: needs one of text"):
        detector.query_batch([A, Document("q")])
    for wrong in (lambda: detector.query({"text": A}), lambda: detector.query_batch(A)):
        with pytest.raises(TypeError, match="Document"):
            wrong()
