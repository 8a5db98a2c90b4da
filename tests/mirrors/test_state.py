import random

import msgspec
import pytest

from stream_dedup.errors import StateError
from stream_dedup.mirrors import overlaps, stored
from stream_dedup.mirrors.tracker import MirrorTracker
from stream_dedup.records import Match
from tests.mirrors.crawl import Crawl, labels, site, verdicts
from tests.mirrors.naive import NaiveTracker

WATCHES = [frozenset(), frozenset({"s2.example"}), frozenset({"s1.example", "s3.example"})]


def random_steps(seed, length=400):
    """Puts, recrawls, moves, deletes and whole sites expiring, with stray and missed matches."""
    rng = random.Random(seed)
    sites, paths = rng.choice([4, 5, 7]), rng.choice([5, 8, 14, 40])
    live = {}
    for _ in range(length):
        number, path = rng.randrange(sites), rng.randrange(paths)
        id, name = f"{number}/{path}\udc80", f"s{number}.example"
        if (roll := rng.random()) < 0.05:
            for gone in [key for key in live if key[0] == id[0]] if roll < 0.01 else [id]:
                live.pop(gone, None)
                yield (gone,)
            continue
        if rng.random() < 0.02:
            name = f"s{rng.randrange(sites)}.example"
        content = path if rng.random() < 0.93 else rng.randrange(3 * paths)
        live.pop(id, None)
        matched = [k for k, v in live.items() if rng.random() < (0.9 if v == content else 0.0005)]
        live[id] = content
        scores = sorted((rng.choice([0.8, 0.9, 1.0]) for _ in matched), reverse=True)
        matches = [Match(k, None, score, False) for k, score in zip(matched, scores, strict=True)]
        yield id, f"https://{name}/{path}", None, 10 if rng.random() < 0.02 else 200, matches


def apply(tracker, step):
    return tracker.forget(*step) if len(step) == 1 else tracker.observe(*step)


def entries_of(tracker):
    return {key: tracker.entry(key) for key in tracker.keys()}  # noqa: SIM118


@pytest.mark.slow
@pytest.mark.parametrize("watch", WATCHES)
@pytest.mark.parametrize("most_carriers", [4, 1_000])
def test_the_tracker_agrees_with_a_naive_one(watch, most_carriers, monkeypatch):
    monkeypatch.setattr(overlaps, "MOST_CARRIERS", most_carriers)
    alerts = 0
    for seed in range(8):
        tracker, naive = MirrorTracker(watch), NaiveTracker(watch)
        for step in random_steps(seed):
            found = apply(tracker, step)
            if len(step) == 1:
                naive.forget(*step)
                continue
            id, url, _, size, matches = step
            expected = naive.observe(id, url.split("/")[2], size, [each.id for each in matches])
            assert [(a.site, a.mirror_of, a.pages, a.share) for a in found] == expected
            alerts += len(found)
    assert alerts > 20


@pytest.mark.slow
@pytest.mark.parametrize("watch", WATCHES)
def test_a_restored_tracker_gives_the_alerts_of_an_unbroken_one(watch):
    alerts = 0
    for seed in range(15):
        rng, store = random.Random(seed), {}
        unbroken, broken = MirrorTracker(watch), MirrorTracker(watch)
        broken.record_changes()
        for step in random_steps(seed):
            expected = apply(unbroken, step)
            assert apply(broken, step) == expected
            alerts += len(expected or ())
            if rng.random() < 0.1:
                store = {k: v for k, v in (store | dict(broken.changes())).items() if v is not None}
                assert store == entries_of(unbroken)
                broken = MirrorTracker.restore(
                    watch, dict(rng.sample([*store.items()], len(store)))
                )
                broken.record_changes()
    assert alerts > 20


def test_nothing_is_left_once_every_page_has_gone():
    crawl = Crawl()
    pages = [page for name in "abcdef" for page in site(name, labels("t", 12))]
    assert crawl.add(pages)
    crawl.delete(pages)
    assert crawl.tracker.keys() == [stored.HEADER_KEY]


def test_pairs_held_grow_with_sites_and_not_with_their_square():
    crawl = Crawl()
    crawl.add([page for name in labels("s", 300) for page in site(name, labels("t", 3))])
    pairs = sum(len(each.overlaps) for each in crawl.tracker._graph.sites.values())
    assert pairs <= 300 * overlaps.ORIGINALS_PER_TEXT
    assert max(map(len, entries_of(crawl.tracker).values())) < 200


def test_watching_a_site_from_a_restart_on_makes_it_the_original():
    crawl = Crawl()
    copy, mine = site("copy", labels("t", 12)), site("mine", labels("t", 12))
    assert verdicts(crawl.add(copy + mine)) == {("mine", "copy")}
    crawl.tracker = MirrorTracker.restore(frozenset({"mine.example"}), entries_of(crawl.tracker))
    assert list(crawl.tracker.changes()) == [(b"vmine.example copy.example", None)]
    assert verdicts(crawl.add(mine)) == {("copy", "mine")}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({b"h": msgspec.msgpack.encode([2, 1])}, "upgrade"),
        ({b"h": None}, "damaged"),
        ({b"sa.example": None}, "damaged"),
        ({b"px": b"\x01"}, "damaged"),
    ],
)
def test_state_that_cannot_be_read_is_refused(change, message):
    crawl = Crawl()
    crawl.add(site("a", ["t"]))
    entries = {k: v for k, v in (entries_of(crawl.tracker) | change).items() if v is not None}
    with pytest.raises(StateError, match=message):
        MirrorTracker.restore(frozenset(), entries)
