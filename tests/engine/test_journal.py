import random
import re
from dataclasses import replace

import pytest

from stream_dedup import Document
from stream_dedup.engine import chunks
from stream_dedup.engine.engine import Engine
from stream_dedup.engine.journal import Journal, restore
from stream_dedup.errors import StateError
from stream_dedup.index import packing
from stream_dedup.settings import Settings
from tests.engine.streams import wild_stream
from tests.support import prose


def alerts_on(engine, document):
    return engine.add_batch([document]).alerts


def saved(documents, **options):
    engine = Engine(Settings(**options))
    engine.add_batch(documents)
    return list(Journal(engine).checkpoint())


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"window": 900.0, "max_docs": 700}, {"verify": "exact"}])
@pytest.mark.parametrize("seed", range(3))
def test_crashes_and_rolling_checkpoints_change_no_alert(seed, options, monkeypatch):
    monkeypatch.setattr(packing, "PACK_WORDS", 8_000)
    settings, rng = Settings(**options), random.Random(seed)
    documents = list(wild_stream(seed, 4_000, ids=1_200, words=80))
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
    engine.add_batch([Document("a", "fox")])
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
    assert alerts_on(restore(Settings(), stored), copy) == []
    assert alerts_on(restore(lower, stored), copy)[0].duplicate_of == "a"
    assert alerts_on(restore(replace(lower, window=60.0), stored), copy) == []
    watching = replace(lower, window=60.0, watch=("one.example",))
    assert alerts_on(restore(watching, stored), copy)[0].duplicate_of == "a"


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
    with pytest.raises(StateError, match=r"format version 3.*Upgrade"):
        restore(Settings(), [chunk[:4] + b"\x03" + chunk[5:]])


def test_no_text_is_stored():
    stored = b"".join(saved([Document("a", "confidential merger of zanzibar")]))
    assert not any(word in stored for word in (b"confid", b"merger", b"zanzi"))


def test_a_page_that_was_dropped_is_the_original_once_its_site_is_watched():
    pages = [
        Document(site, prose(1), f"https://{site}.example/") for site in ("thief", "mine", "later")
    ]
    watching = Settings(watch=("mine.example",))
    result = restore(watching, saved(pages[:2])).add_batch(pages[2:])
    assert result.alerts == Engine(watching).add_batch(pages).alerts[-1:]
    assert (result.alerts[0].duplicate_of, result.dropped) == ("mine", {0})


@pytest.mark.parametrize("asked", [{"bands": 40, "rows": 8}, {"bands": 300}, {"rows": 400}])
def test_the_advice_for_bands_that_do_not_fit_works(asked):
    stored = saved([Document("a", "fox")])
    with pytest.raises(StateError) as refusal:
        restore(Settings(**asked), stored)
    advice = str(refusal.value).partition("Run with")[2]
    options = {name.replace("-", "_"): int(n) for name, n in re.findall(r"--(\S+) (\d+)", advice)}
    assert len(restore(Settings(**(asked | options)), stored)) == 1


def test_state_of_a_feature_that_this_release_lacks_is_refused():
    later = chunks.sketch_settings(Settings()) | {"colour": "red"}
    chunk = chunks.Chunk(later, Engine(Settings()).store.progress, memoryview(b""), {})
    with pytest.raises(StateError, match="--colour, which this release lacks"):
        restore(Settings(), [chunks.encode(chunk)])
