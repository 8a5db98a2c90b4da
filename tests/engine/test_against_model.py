import random

import pytest

from stream_dedup import Detector, Document
from stream_dedup.settings import Settings
from tests.engine.cluster import Cluster
from tests.engine.model import Model, outcome_of
from tests.engine.streams import orderly_stream, wild_stream
from tests.support import prose, slow

# So many one-row bands that no pair at the threshold is missed.
THOROUGH = {"threshold": 0.6, "shingle": "word:2", "bands": 128, "rows": 1, "max_matches": 100}
SEEDS = [0, *slow(1, 2)]
LIMITS = [{}, {"window": 30}, {"max_docs": 8}, {"window": 40, "max_docs": 12}]


@pytest.mark.parametrize("limits", LIMITS)
@pytest.mark.parametrize("mode", [{}, {"verify": "exact"}, {"sketch": "k-hash"}])
@pytest.mark.parametrize("seed", SEEDS)
def test_an_orderly_stream_needs_no_more_than_its_own_times(seed, mode, limits):
    detector = Detector(**THOROUGH, **mode, **limits)
    model = Model(detector.settings, with_clock=False)
    alerts = 0
    for document in orderly_stream(seed):
        expected = model.add(document)
        assert outcome_of(detector.add_batch([document]), 0) == expected
        alerts += bool(expected.alert)
    assert alerts > 20


@pytest.mark.parametrize("options", [{}, {"window": 100}, {"window": 30, "drop_resends": True}])
@pytest.mark.parametrize("shards", [0, 2, *slow(1, 3, 4)], ids="{} shards".format)
@pytest.mark.parametrize("seed", SEEDS)
def test_a_wild_stream_agrees_with_the_model_in_any_rounds(seed, shards, options):
    """No shards is one process."""
    settings, rng = Settings(**THOROUGH, **options), random.Random(seed)
    documents, model = list(wild_stream(seed + 10 * shards, 700)), Model(settings)
    detector, cluster = Detector.from_settings(settings), Cluster(settings, shards)
    start = alerts = 0
    while start < len(documents):
        batch = documents[start : start + rng.choice([0, 1, 2, 7, 40, 150])]
        result = (
            cluster.play(batch, lambda _: rng.randrange(shards))
            if shards
            else detector.add_batch(batch)
        )
        expected = list(map(model.add, batch))
        assert [each.alert for each in expected if each.alert] == outcome_of(result, None)
        assert [each[1:] for each in expected] == [
            outcome_of(result, at)[1:] for at in range(len(batch))
        ]
        start, alerts = start + len(batch), alerts + len(result.alerts)
        if shards and rng.random() < 0.3:
            cluster.crash(rng.randrange(shards))
    assert alerts > 50
    counts = cluster.counts() if shards else detector.counts()[:3]
    assert counts == (model.replaced, model.resent, model.dropped_resends)


def in_batches(detector, documents, sizes):
    alerts, dropped, start = [], set(), 0
    while start < len(documents):
        size = next(sizes)
        result = detector.add_batch(documents[start : start + size])
        alerts += result.alerts
        dropped |= {start + position for position in result.dropped}
        start += size
    return alerts, dropped


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("threads", [1, 3])
def test_any_batch_size_gives_the_same_alerts(seed, threads):
    documents, rng = list(wild_stream(seed, 4_000, ids=1_500, words=90)), random.Random(seed)
    options = {"window": 5_000, "max_docs": 900}
    singly = in_batches(Detector(**options), documents, iter(lambda: 1, 0))
    sizes = iter(lambda: rng.choice([2, 7, 513, 2_000]), 0)
    assert in_batches(Detector(threads=threads, **options), documents, sizes) == singly
    assert len(singly[0]) > 1_000


def test_an_index_that_grew_and_emptied_holds_nothing():
    detector, names = Detector(), [f"d{number}" for number in range(5_000)]
    detector.add_batch(
        Document(name, prose(at % 3_000, 5 + at % 150)) for at, name in enumerate(names)
    )
    random.Random(0).shuffle(names)
    detector.add_batch(Document(name, op="delete") for name in names)
    store = detector._engine.store
    assert (len(detector), store.state["live_words"], store.index.table.any()) == (0, 0, False)


@pytest.mark.slow
def test_memory_levels_off_though_the_documents_change_in_size():
    detector, sizes = Detector(max_docs=2_000), []
    for phase in range(60):
        detector.add_batch(
            Document(f"{phase}-{n}", prose(phase * 2_000 + n, 8 + phase)) for n in range(2_000)
        )
        sizes.append(detector.stats().memory_bytes)
    assert max(sizes) < 4_000_000
    assert detector.add(Document("copy", prose(59 * 2_000 + 5, 67)))[0].duplicate_of == "59-5"
