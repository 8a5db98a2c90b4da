import random
import zlib

import pytest

from stream_dedup import Document
from stream_dedup.engine.engine import Engine
from stream_dedup.engine.journal import Journal, restore
from stream_dedup.engine.shards.round import Round
from stream_dedup.engine.shards.shard import Shard
from stream_dedup.engine.shards.verdicts import decide
from stream_dedup.errors import StateError
from stream_dedup.settings import Settings
from tests.engine.model import random_stream
from tests.support import prose


def by_id(document, partitions=3):
    return zlib.crc32(str(document.id).encode()) % partitions


def arriving(documents):
    documents = list(documents)
    for at, document in enumerate(documents):
        document.received = float(at + 1)
    return documents


def new_shards(settings, count=3):
    return [Shard(Engine(settings), at, count) for at in range(count)]


def play(shards, documents, partition_of=by_id):
    """One round. Gives its alerts, and the arrival numbers of what was dropped and rejected."""
    inputs = [
        [each for each in documents if partition_of(each) == shard.partition] for shard in shards
    ]
    proposals = [shard.propose(own) for shard, own in zip(shards, inputs, strict=True)]
    round_ = Round(shards[0].engine.settings, proposals)
    verdicts = decide(round_, [shard.match(round_) for shard in shards])
    alerts, dropped, rejected = [], set(), {}
    for shard, own in zip(shards, inputs, strict=True):
        result = shard.settle(round_, verdicts)
        alerts += result.alerts
        dropped |= {int(own[at].received) - 1 for at in result.dropped}
        rejected |= {int(own[at].received) - 1: why for at, why in result.rejected.items()}
    return alerts, dropped, rejected, verdicts.strayed


def by_alert_id(alerts):
    return sorted(alerts, key=lambda alert: alert.alert_id)


def with_urls_and_seqs(documents, seed):
    rng = random.Random(seed)
    for document in documents:
        document.url = f"https://s{int(document.id[1:]) % 4}.example/{document.id}"
        document.seq = rng.choice([None, None, None, 0, 1, 2])
        yield document


@pytest.mark.parametrize(
    "options",
    [{}, {"window": 60.0}, {"verify": "exact", "max_matches": 2}, {"watch": ("s1.example",)}],
)
@pytest.mark.parametrize("seed", range(4))
def test_shards_with_crashes_give_the_output_of_one_detector(seed, options):
    settings, rng = Settings(**options), random.Random(seed)
    documents = arriving(with_urls_and_seqs(random_stream(seed, 1_000, ids=60, words=70), seed))
    expected = Engine(settings).add_batch(documents)

    shards, alerts, dropped, rejected, start = new_shards(settings), [], set(), {}, 0
    while start < len(documents):
        size = rng.choice([0, 1, 5, 40, 200])
        outcome = play(shards, documents[start : start + size])
        alerts, dropped, rejected = alerts + outcome[0], dropped | outcome[1], rejected | outcome[2]
        start, crashed = start + size, rng.randrange(3)
        stored = Journal(shards[crashed].engine).checkpoint()
        shards[crashed] = Shard(restore(settings, stored), crashed, 3)
    assert by_alert_id(alerts) == by_alert_id(expected.alerts)
    assert (dropped, rejected) == (expected.dropped, expected.rejected)
    assert len(alerts) > 100 and rejected


def test_mirror_alerts_are_those_of_one_detector():
    settings = Settings(mirrors=True)
    pages = [(site, page) for site in ("one", "two", "three") for page in range(30)]
    documents = arriving(
        Document(f"{site}{page}", prose(page, 300), f"https://{site}.example/{page}")
        for site, page in pages
    )
    expected = Engine(settings).add_batch(documents).alerts
    shards = new_shards(settings)
    alerts = play(shards, documents[:50])[0] + play(shards, documents[50:])[0]
    assert by_alert_id(alerts) == by_alert_id(expected)
    assert {alert.site for alert in alerts if alert.type == "mirror"} == {
        "two.example",
        "three.example",
    }


def test_a_plain_detectors_state_is_shared_out_and_a_new_shard_catches_up():
    settings = Settings()
    documents = arriving(random_stream(1, 600, ids=60, words=70))
    plain = Engine(Settings())
    plain.add_batch(documents[:300], partitions=[by_id(each) for each in documents[:300]])
    stored = list(Journal(plain).checkpoint())
    shards = [Shard(restore(settings, stored, partition=at), at, 4) for at in range(3)]
    assert sum(len(shard.engine) for shard in shards) == len(plain)
    shards.append(Shard(Engine(Settings()), 3, 4))
    expected = plain.add_batch(documents[300:]).alerts
    assert by_alert_id(play(shards, documents[300:])[0]) == by_alert_id(expected)


def test_a_flood_over_all_partitions_keeps_a_handful():
    page, shards = prose(1, 40) + " request {} " + prose(2, 40), new_shards(Settings())
    documents = arriving(Document(number, page.format(number)) for number in range(3_000))
    dropped = sum(len(play(shards, documents[at : at + 1_000])[1]) for at in (0, 1_000, 2_000))
    assert 3_000 - dropped <= 5


def test_puts_and_deletes_may_come_on_any_partition_and_a_stray_append_is_named():
    shards = new_shards(Settings())
    events = [
        Document("a", "fox"),
        Document("a", "owl"),
        Document("b", "hen"),
        Document("a", op="delete"),
    ]
    events += [Document("c", "fox"), Document("d", "owl"), Document("b", "s", op="append")]
    alerts, _, _, strayed = play(shards, arriving(events), lambda each: int(each.received) % 3)
    assert (alerts, strayed, sum(len(shard.engine) for shard in shards)) == ([], ["b"], 3)


def test_a_worker_with_other_sketch_settings_is_refused():
    other = Shard(Engine(Settings(shingle="char:5")), 0, 1)
    with pytest.raises(StateError, match="same settings"):
        Round(Settings(), [other.propose([])])
