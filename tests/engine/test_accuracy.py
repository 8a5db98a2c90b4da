"""Against exact Jaccard similarity."""

from functools import cache

import pytest

from stream_dedup import Detector, Document
from stream_dedup.limits import EXACT_LIMIT
from tests import naive
from tests.benchmarks.workloads import generated_news, generated_tweets
from tests.support import prose, read_corpus

REUTERS = "reuters21578.jsonl.gz"
GENERATED = {"news": generated_news, "tweets": generated_tweets}
WORKLOADS = [*GENERATED, REUTERS, "spdx_licenses.jsonl.gz", "zh_chinanews_2020.jsonl.gz"]


@cache
def workload(name):
    texts = (
        list(GENERATED[name](3_000))
        if name in GENERATED
        else [row["text"] for row in read_corpus(name)]
    )
    close = [
        {at: value for at, value in row.items() if value > 0.5}
        for row in naive.earlier_similarities(texts)
    ]
    return texts, close


def alerts_for(texts, **options):
    return Detector(**options).add_batch(Document(at, text) for at, text in enumerate(texts)).alerts


@pytest.mark.slow
@pytest.mark.parametrize("name", WORKLOADS)
def test_the_defaults(name):
    texts, close = workload(name)
    best = [max(row.values(), default=0) for row in close]
    flagged = {int(alert.id) for alert in alerts_for(texts)}
    clear, true = ({at for at, value in enumerate(best) if value >= least} for least in (0.87, 0.8))
    assert len(clear & flagged) >= 0.99 * len(clear) > 0
    assert min(best[at] for at in flagged) >= 0.68
    if name == REUTERS:
        assert 2 * len(flagged & true) / (len(flagged) + len(true)) >= 0.98


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[] if n == "tweets" else pytest.mark.slow) for n in WORKLOADS]
)
def test_exact_verification(name):
    texts, close = workload(name)
    true = {
        (at, other): value
        for at, row in enumerate(close)
        for other, value in row.items()
        if value >= 0.8
    }
    found = {
        (int(alert.id), int(match.id)): match.similarity
        for alert in alerts_for(texts, verify="exact", max_matches=1_000)
        for match in alert.matches
    }
    assert found.items() <= true.items()
    assert len(found) >= 0.995 * len(true) > 0


@pytest.mark.parametrize(("left", "right"), [(1.0, 0.9), (1.05, 0.95), (0.95, 1.05), (5, 4.5)])
def test_past_the_limit_exact_verification_samples_and_says_so(left, right):
    words = prose(1, 5 * EXACT_LIMIT).split()
    texts = [" ".join(words[: int(share * EXACT_LIMIT)]) for share in (left, right)]
    (match,) = alerts_for(texts, verify="exact")[0].matches
    assert match.estimated == (max(left, right) > 1)
    assert match.similarity == pytest.approx(min(left, right) / max(left, right), abs=0.007)


def test_a_sample_is_the_same_however_the_text_came():
    text, other = prose(1, 3 * EXACT_LIMIT), prose(1, 5 * EXACT_LIMIT // 2)
    detector = Detector(verify="exact")
    detector.add_batch(
        Document("cut", text[at : at + 50_001], op="append") for at in range(0, len(text), 50_001)
    )
    detector.add(Document("whole", text))
    cut, whole = detector.add(Document("other", other))[0].matches
    assert (cut.id, cut.similarity) == ("cut", whole.similarity)
