import random
from dataclasses import replace

import pytest

from stream_dedup import Document
from stream_dedup.engine.engine import Engine
from stream_dedup.engine.journal import Journal, restore
from stream_dedup.errors import StateError
from stream_dedup.index import packing
from stream_dedup.settings import Settings
from tests.engine.model import random_stream
from tests.support import prose


def saved(documents, **options):
    engine = Engine(Settings(**options))
    engine.add_batch(documents)
    return list(Journal(engine).checkpoint())


@pytest.mark.parametrize("options", [{}, {"window": 900.0, "max_docs": 700}, {"verify": "exact"}])
@pytest.mark.parametrize("seed", range(3))
def test_crashes_and_rolling_checkpoints_change_no_alert(seed, options, monkeypatch):
    monkeypatch.setattr(packing, "PACK_WORDS", 8_000)
    settings, rng = Settings(**options), random.Random(seed)
    documents = list(random_stream(seed, 4_000, ids=1_200, words=80))
    expected = Engine(settings).add_batch(documents).alerts

    log, alerts, checkpoint, truncations = [], [], None, 0
    engine = restore(settings, log)
    journal = Journal(engine)
    for start in range(0, len(documents), 25):
        alerts += engine.add_batch(documents[start : start + 25]).alerts
        log += journal.changes()
        if checkpoint is None:
            checkpoint, begins = journal.checkpoint(), len(log)
        if chunk := next(checkpoint, None):
            log.append(chunk)
        else:
            log, checkpoint, truncations = log[begins:], None, truncations + 1
        if rng.random() < 0.08:
            engine = restore(settings, log)
            journal, checkpoint = Journal(engine), None
    assert alerts == expected
    assert truncations > 2


def test_no_change_makes_no_chunk():
    engine = Engine(Settings())
    journal = Journal(engine)
    engine.add(Document("a", "fox"))
    assert (len(journal.changes()), journal.changes()) == (1, [])


def test_a_document_that_a_crash_left_in_two_slots_is_restored_once():
    old = saved([Document("x", "owl"), Document("a", "fox")])
    new = saved([Document("y", op="delete")] * 2 + [Document("a", "hen")])
    engine = restore(Settings(), old + new)
    result = engine.add_batch([Document("b", "fox"), Document("c", "hen")])
    assert [(alert.id, alert.duplicate_of) for alert in result.alerts] == [("c", "a")]


def test_threshold_window_and_watch_may_change():
    stored = saved([Document("a", prose(1), "https://one.example/", timestamp=0)])
    copy = Document("b", prose(1, 65), "https://two.example/", timestamp=100)
    lower = Settings(threshold=0.5)
    assert restore(Settings(), stored).add(copy) == []
    assert restore(lower, stored).add(copy)[0].duplicate_of == "a"
    assert restore(replace(lower, window=60.0), stored).add(copy) == []
    watching = replace(lower, window=60.0, watch=("one.example",))
    assert restore(watching, stored).add(copy)[0].duplicate_of == "a"


@pytest.mark.parametrize(
    ("other", "remedy"),
    [
        ({"shingle": "char:5"}, "--shingle word:5"),
        ({"num_hashes": 128}, "--num-hashes 256"),
        ({"sketch": "k-hash"}, "--sketch one-pass"),
        ({"verify": "exact"}, "--verify sketch"),
    ],
)
def test_other_sketch_settings_are_refused(other, remedy):
    with pytest.raises(StateError, match=f"Run with {remedy}"):
        restore(Settings(**other), saved([Document("a", "fox")]))


def test_a_newer_format_is_refused():
    (chunk,) = saved([])
    with pytest.raises(StateError, match=r"format version 2.*Upgrade"):
        restore(Settings(), [chunk[:4] + b"\x02" + chunk[5:]])


def test_no_text_is_stored():
    stored = b"".join(saved([Document("a", "confidential merger of zanzibar")]))
    assert not any(word in stored for word in (b"confid", b"merger", b"zanzi"))
