import random

import pytest

from stream_dedup import Document
from stream_dedup.engine.engine import Engine
from stream_dedup.engine.journal import Journal, restore
from stream_dedup.engine.shards.proposal import decode_proposal
from stream_dedup.engine.shards.round import Round
from stream_dedup.engine.shards.shard import Shard
from stream_dedup.errors import StateError
from stream_dedup.settings import Settings
from tests.engine.cluster import Cluster
from tests.engine.streams import wild_stream
from tests.support import prose, slow


def arriving(documents):
    documents = list(documents)
    for at, document in enumerate(documents):
        document.received = float(at + 1)
    return documents


def with_urls(documents):
    for document in documents:
        document.url = f"https://s{int((document.id or 'd0')[1:]) % 4}.example/{document.id}"
        yield document


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"window": 60.0, "mirrors": True},
        {"verify": "exact", "max_matches": 2},
        {"max_matches": 1, "drop_resends": True},
        {"watch": ("s1.example",), "window": 200.0},
    ],
)
@pytest.mark.parametrize("count", [2, *slow(1, 3, 4)])
def test_shards_with_crashes_give_the_output_of_one_process(count, options):
    settings, rng = Settings(**options), random.Random(count)
    documents = list(with_urls(wild_stream(count, 1_000, ids=60, words=70)))
    alone, cluster, start, alerts = Engine(settings), Cluster(settings, count), 0, 0
    while start < len(documents):
        batch = documents[start : start + rng.choice([0, 1, 5, 40, 200])]
        expected = alone.add_batch(batch)
        expected.alerts.sort(key=lambda alert: alert.type)
        assert cluster.play(batch, lambda _: rng.randrange(count)) == expected
        cluster.crash(rng.randrange(count))
        start, alerts = start + len(batch), alerts + len(expected.alerts)
    assert alerts > 50


@pytest.mark.parametrize("seed", range(3))
def test_one_shard_forgets_what_one_process_does(seed):
    settings = Settings(max_docs=15, shingle="word:2", threshold=0.6)
    documents = [
        each for each in wild_stream(seed, 600) if each.op != "append" and each.seq is None
    ]
    documents = [each for each in documents if each.op == "put" or not each.key]
    assert Cluster(settings, 1).play(documents) == Engine(settings).add_batch(documents)


@pytest.mark.parametrize("size", [7, 400])
def test_max_docs_is_split_among_the_shards(size):
    cluster = Cluster(Settings(max_docs=100), 4)
    documents = arriving(Document(number, prose(number % 350)) for number in range(400))
    for start in range(0, 400, size):
        result = cluster.play(documents[start : start + size], lambda each: each.id % 4)
        assert result.alerts == []
    assert [len(shard.engine) for shard in cluster.shards] == [25] * 4
    copy = Document("copy", documents[301].text, received=500.0)
    assert cluster.play([copy]).alerts[0].duplicate_of == "301"


def test_mirror_alerts_are_those_of_one_process():
    settings = Settings(mirrors=True)
    pages = [(site, page) for site in ("one", "two", "three") for page in range(30)]
    documents = arriving(
        Document(f"{site}{page}", prose(page, 300), f"https://{site}.example/{page}")
        for site, page in pages
    )
    expected = Engine(settings).add_batch(documents).alerts
    cluster = Cluster(settings, 3)
    alerts = cluster.play(documents[:50]).alerts + cluster.play(documents[50:]).alerts
    assert sorted(map(repr, alerts)) == sorted(map(repr, expected))
    assert {alert.site for alert in alerts if alert.type == "mirror"} == {
        "two.example",
        "three.example",
    }


def test_the_state_of_one_process_is_shared_out_and_a_new_shard_catches_up():
    settings = Settings(window=300.0)
    documents = list(wild_stream(1, 600, ids=60, words=70))
    alone, cluster = Engine(settings), Cluster(settings, 4)
    alone.add_batch(documents[:300], partitions=[at % 3 for at in range(300)])
    stored = list(Journal(alone).checkpoint())
    cluster.shards[:3] = [Shard(restore(settings, stored, partition=at), at) for at in range(3)]
    assert sum(len(shard.engine) for shard in cluster.shards) == len(alone)
    assert cluster.play(documents[300:]) == alone.add_batch(documents[300:])


@pytest.mark.parametrize("max_matches", [1, 10])
def test_a_flood_keeps_a_handful_and_its_answers_are_bounded_by_max_matches(max_matches):
    page, shards = prose(1, 40) + " request {} " + prose(2, 40), 4
    cluster = Cluster(Settings(max_matches=max_matches), shards)
    documents = arriving(Document(number, page.format(number)) for number in range(1_500))
    dropped = sum(len(cluster.play(documents[at : at + 500]).dropped) for at in (0, 500, 1_000))
    assert 1_500 - dropped <= 5
    assert cluster.answer_bytes < 1_500 * shards * (100 + 40 * (max_matches + 1))


@pytest.mark.parametrize("cut", range(4))
@pytest.mark.parametrize("piece", [{"op": "append"}, {"seq": 0}])
def test_a_delete_on_another_partition_counts_for_the_next_piece(piece, cut):
    events = arriving(
        [
            Document("a", prose(1), seq=0),
            Document("a", op="delete"),
            Document("a", prose(1) if "seq" in piece else " the end", **piece),
            Document("b", prose(1)),
        ]
    )
    cluster = Cluster(Settings(), 2)
    cluster.play(events[:cut], lambda each: each.op == "delete")
    alerts = cluster.play(events[cut:], lambda each: each.op == "delete").alerts
    assert [alert.duplicate_of for alert in alerts] == ["a"] * ("seq" in piece)


def test_an_append_on_another_partition_continues_its_document():
    cluster, text = Cluster(Settings(), 2), prose(1)
    cluster.play([Document("a", text[:200], more=True, received=1.0)], lambda _: 0)
    rest = [Document("a", text[200:], op="append", received=2.0), Document("b", text, received=3.0)]
    (alert,) = cluster.play(rest, lambda _: 1).alerts
    assert (alert.duplicate_of, alert.matches[0].identical) == ("a", True)


def test_an_undated_append_takes_the_time_that_the_round_has_reached():
    events = [Document("a", prose(1)[:200], timestamp=0, more=True)]
    events += [Document(n, prose(n), timestamp=n) for n in range(2, 50)]
    events += [Document("a", prose(1)[200:], op="append"), Document("b", prose(1), timestamp=100)]
    (alert,) = Cluster(Settings(window=60.0), 2).play(arriving(events)).alerts
    assert (alert.id, alert.duplicate_of) == ("b", "a")


def test_a_worker_with_other_sketch_settings_is_refused():
    other = Shard(Engine(Settings(shingle="char:5")), 0)
    with pytest.raises(StateError, match="same settings"):
        Round(Settings(), [decode_proposal(other.propose([]))])
