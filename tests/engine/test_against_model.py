import random

import pytest

from stream_dedup import Detector, Document
from tests.engine.model import Model, random_stream, summary
from tests.support import prose

# So many one-row bands that no pair at the threshold is missed.
THOROUGH = {"shingle": "word:2", "bands": 128, "rows": 1, "max_matches": 100}


@pytest.mark.parametrize(
    "limits", [{}, {"window": 30}, {"max_docs": 8}, {"window": 40, "max_docs": 12}]
)
@pytest.mark.parametrize("mode", [{}, {"verify": "exact"}, {"sketch": "k-hash"}])
@pytest.mark.parametrize("seed", range(6))
def test_any_run_of_events_agrees_with_the_model(seed, mode, limits):
    detector = Detector(0.6, **THOROUGH, **mode, **limits)
    model = Model(0.6, "word:2", **limits)
    alerts = 0
    for document in random_stream(seed):
        expected = model.add(document)
        assert [summary(alert) for alert in detector.add(document)] == [expected] * bool(expected)
        alerts += bool(expected)
    assert alerts > 20


def in_batches(detector, documents, sizes):
    alerts, dropped, start = [], set(), 0
    while start < len(documents):
        size = next(sizes)
        result = detector.add_batch(documents[start : start + size])
        alerts += result.alerts
        dropped |= {start + position for position in result.dropped}
        start += size
    return alerts, dropped


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("threads", [1, 3])
def test_any_batch_size_gives_the_same_alerts(seed, threads):
    documents, rng = list(random_stream(seed, 4_000, ids=1_500, words=90)), random.Random(seed)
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
    store = detector._engine.driver.store
    assert (len(detector), store.state["live_words"], store.index.table.any()) == (0, 0, False)


def test_memory_levels_off_though_the_documents_change_in_size():
    detector, sizes = Detector(max_docs=2_000), []
    for phase in range(60):
        detector.add_batch(
            Document(f"{phase}-{n}", prose(phase * 2_000 + n, 8 + phase)) for n in range(2_000)
        )
        sizes.append(detector.stats().memory_bytes)
    assert max(sizes) < 3_500_000
    assert detector.add(Document("copy", prose(59 * 2_000 + 5, 67)))[0].duplicate_of == "59-5"
