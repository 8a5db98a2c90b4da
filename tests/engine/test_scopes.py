import random

import pytest
from msgspec import UNSET
from msgspec.structs import replace

from stream_dedup import Detector, Document
from stream_dedup.engine.journal import Journal, restore
from stream_dedup.errors import RecordError
from stream_dedup.settings import Settings
from tests.engine.cluster import Cluster
from tests.engine.streams import quoting_stream
from tests.support import prose

SCOPES = [None, "a", "ad", "é", 7]


def described(alerts):
    return [(alert.type, alert.id, alert.matches) for alert in alerts]


@pytest.mark.parametrize("shards", [0, 3])
def test_each_scope_gets_what_a_detector_of_its_own_would_give(shards):
    settings, rng = Settings(passages=True, threshold=0.5), random.Random(shards)
    documents = [
        replace(document, scope=scope, key=None, received=document.received + n / 10)
        for document in quoting_stream(shards, 250)
        for n, scope in enumerate(SCOPES)
        if rng.random() < 0.8
    ]
    engine, cluster, alerts = (
        Detector.from_settings(settings)._engine,
        Cluster(settings, shards),
        [],
    )
    for start in range(0, len(documents), 200):
        batch = documents[start : start + 200]
        if shards:
            alerts += cluster.play(batch, lambda _: rng.randrange(shards)).alerts
        else:
            alerts += engine.add_batch(batch).alerts
            engine = restore(settings, Journal(engine).checkpoint())
    for scope in SCOPES:
        own = [replace(each, scope=None) for each in documents if each.scope == scope]
        expected = Detector.from_settings(settings).add_batch(own).alerts
        name = UNSET if scope is None else str(scope)
        assert described(alert for alert in alerts if alert.scope == name) == described(expected)
        assert {alert.type for alert in expected} == {"duplicate", "passage"}


def test_one_scope_does_not_crowd_the_buckets_of_another():
    detector, text = Detector(), prose(0)
    detector.add(Document("original", text, scope="quiet"))
    detector.add_batch(Document(n, text, scope=f"tenant {n}") for n in range(200))
    [alert] = detector.add(Document("copy", text + " and more", scope="quiet"))
    assert (alert.duplicate_of, detector.stats().capped_buckets) == ("original", 0)


def test_a_key_deletes_in_any_scope_unless_the_delete_names_another():
    detector = Detector()
    detector.add(Document("1", prose(0), key=b"k", scope="a"))
    detector.add(Document("1", op="delete", key=b"k", scope="b"))
    detector.add(Document("1", op="delete"))
    assert len(detector) == 1
    detector.add(Document("k", op="delete", key=b"k"))
    assert len(detector) == 0


@pytest.mark.parametrize(
    ("name", "scope", "reason"), [("", "a", "id is empty"), ("1", [], "scope")]
)
def test_a_bad_id_or_scope_is_refused(name, scope, reason):
    with pytest.raises(RecordError, match=reason):
        Detector().add(Document(name, "text", scope=scope))
