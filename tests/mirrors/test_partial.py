"""Partial copies, and the verdicts that passages bring. A page is a set of numbered paragraphs."""

import random

import pytest

from stream_dedup.formats.pages.urls import site_of
from stream_dedup.mirrors import stored
from stream_dedup.mirrors.tracker import MirrorTracker
from stream_dedup.records import Match, PassageMatch
from tests.mirrors.crawl import shuffled, verdicts
from tests.mirrors.test_state import entries_of

PARAGRAPH_WORDS = 30
WATCHES = pytest.mark.parametrize("watch", [(), ("a",)])


class Crawl:
    """Gives the tracker the matches and passages that the detector would."""

    def __init__(self, *watch):
        self.watch = frozenset(f"{name}.example" for name in watch)
        self.tracker = MirrorTracker(self.watch, passages=True)
        self.live = {}

    def add(self, pages):
        return [alert for url, content in pages for alert in self._put(url, content)]

    def delete(self, pages):
        for url, _ in pages:
            self.live.pop(url, None)
            self.tracker.forget(url)

    def originals(self, url):
        return [each.url for each in self.tracker.originals(url)]

    def _put(self, url, content):
        self.live.pop(url, None)
        matches, passages = [], []
        for other, theirs in self.live.items():
            if shared := len(content & theirs):
                sites = {site_of(url), site_of(other)}
                if self.watch and not (len(sites) == 2 and sites & self.watch):
                    continue
                if content == theirs:
                    matches.append(Match(other, other, 1.0, True))
                else:
                    shares = shared / len(content), shared / len(theirs)
                    passages.append(PassageMatch(other, other, shared * PARAGRAPH_WORDS, *shares))
        self.live[url] = content
        size = len(content) * PARAGRAPH_WORDS
        return self.tracker.observe(url, url, None, size, matches, passages)


def article(name, paragraphs=12):
    return {(name, number) for number in range(paragraphs)}


def articles(prefix, count, paragraphs=12):
    return [article(f"{prefix}{number}", paragraphs) for number in range(count)]


def site(name, contents, folder="post"):
    return [(f"https://{name}.example/{folder}/{n}", text) for n, text in enumerate(contents)]


def side_by_side(left, right):
    return [page for pair in zip(left, right, strict=True) for page in pair]


MINE = articles("t", 30)
LEGAL = articles("legal", 10)
COPIES = {
    "first third": [article(f"t{n}", 4) for n in range(30)],
    "padded": [text | article(f"spam{n}", 30) for n, text in enumerate(MINE)],
    "three on a page": [MINE[n] | MINE[n + 1] | MINE[n + 2] for n in range(0, 30, 3)],
}


@pytest.mark.parametrize("kind", COPIES)
@pytest.mark.parametrize(("watch", "order"), [((), 0), ((), 2), *((("a",), n) for n in range(3))])
def test_partial_copies_give_a_verdict_in_any_order(kind, watch, order):
    mine, copy = site("a", MINE), site("b", COPIES[kind])
    pages = [mine + copy, copy + mine, [mine[0], *shuffled(mine[1:] + copy, 0)]][order]
    crawl = Crawl(*watch)
    alerts = crawl.add(pages)
    assert verdicts(alerts) == {("b", "a")}
    assert all("b." in each.url and "a." in each.original for each in alerts[0].examples)
    assert all(crawl.originals(url) for url, _ in copy)


def test_an_alert_gives_the_figures_of_partial_copies():
    alert = Crawl().add(site("a", MINE) + site("b", COPIES["first third"]))[0]
    assert (alert.pages, alert.share, alert.same_paths) == (15, 1, 1)
    assert [each.similarity for each in alert.examples] == [0.3333] * 5


@WATCHES
def test_three_articles_on_a_page_stay_three(watch):
    crawl, mine = Crawl(*watch), site("a", MINE[:3])
    [digest], [single] = site("b", COPIES["three on a page"][:1]), site("c", MINE[:1])
    crawl.add([*mine, digest, single])
    assert crawl.originals(digest[0]) == [url for url, _ in mine]
    assert set(crawl.originals(single[0])) - {digest[0]} == {mine[0][0]}


def test_a_recrawl_of_either_side_changes_nothing_and_a_rewrite_ends_the_copy():
    crawl, mine, copy = Crawl("a"), site("a", MINE[:20]), site("b", COPIES["padded"][:20])
    assert len(crawl.add(mine + copy)) == 1
    assert crawl.add(mine + copy + copy + mine) == []
    assert (crawl.originals(copy[0][0]), crawl.originals(mine[0][0])) == ([mine[0][0]], [])
    crawl.add(site("a", articles("new", 20)))
    assert crawl.originals(copy[0][0]) == crawl.tracker.copied_sites("b.example") == []


@WATCHES
def test_teasers_and_quotations_are_no_copies(watch):
    tags = [set().union(*(article(f"t{n}", 2) for n in range(at, at + 5))) for at in range(25)]
    teasers = [article(f"t{n}", 1) | article(f"link{n}", 1) for n in range(30)]
    quoting = [article(f"t{n}", 5) | article(f"own{n}", 7) for n in range(30)]
    crawl, others = Crawl(*watch), site("b", tags) + site("c", teasers) + site("d", quoting)
    assert crawl.add(site("a", MINE) + others) == []
    assert not any(crawl.originals(url) for url, _ in others)


@pytest.mark.parametrize(
    ("length", "shown", "others", "is_copy"),
    [
        (4, 2, 12, False),
        (4, 3, 12, True),
        (2, 2, 12, True),
        (12, 2, 0, False),
        (6, 2, 0, True),
        (6, 2, 2, False),
    ],
)
def test_a_teaser_is_a_copy_only_if_it_is_much_of_its_article(length, shown, others, is_copy):
    crawl, [tag] = Crawl("a"), site("b", [article("t", shown) | article("others", others)])
    crawl.add([*site("a", [article("t", length)]), tag])
    assert bool(crawl.originals(tag[0])) == is_copy


@pytest.mark.parametrize("step", [1, -1])
def test_a_notice_on_many_pages_of_both_sites_counts_once(step):
    def with_notice(name):
        return site(name, [article("notice") | own for own in articles(name, 20, 2)])

    crawl = Crawl("a")
    assert crawl.add((with_notice("a") + with_notice("b"))[::step]) == []
    assert len(crawl.originals("https://b.example/post/0")) == 1


@pytest.mark.parametrize(
    ("watch", "size", "taken", "reported"),
    [
        (("a",), 60, 15, True),
        (("a",), 61, 15, False),
        (("a",), 30, 14, False),
        (("a",), 9, 6, True),
        (("a",), 4, 4, False),
        ((), 30, 30, False),
    ],
)
def test_a_large_site_that_has_much_of_a_watched_one(watch, size, taken, reported):
    texts = articles("t", size)
    alerts = Crawl(*watch).add(site("a", texts) + site("b", articles("own", 150) + texts[:taken]))
    assert verdicts(alerts) == ({("b", "a")} if reported else set())


@WATCHES
@pytest.mark.parametrize("order", range(4))
def test_ten_legal_pages_that_are_crawled_first_give_no_verdict(watch, order):
    mine, theirs = site("a", LEGAL + MINE), site("b", LEGAL + articles("own", 30))
    orders = mine + theirs, theirs + mine, side_by_side(mine, theirs), side_by_side(theirs, mine)
    crawl = Crawl(*watch)
    assert crawl.add(orders[order]) == []
    assert crawl.tracker.copied_sites("b.example") == []


@pytest.mark.parametrize(
    ("folder", "count", "reported"),
    [("privacy-policy", 10, False), ("legal", 29, False), ("legal", 30, True), ("tosca", 10, True)],
)
def test_pages_at_legal_addresses_prove_nothing_unless_they_are_many(folder, count, reported):
    texts = articles("legal", count)
    assert bool(Crawl("a").add(site("a", texts, folder) + site("b", texts))) == reported


def test_a_small_mirror_is_reported_if_it_is_crawled_in_turn_or_once_its_crawl_has_ended():
    mine, copy = site("a", MINE[:6]), site("b", COPIES["padded"][:6])
    for pages in mine + copy, copy + mine:
        assert verdicts(Crawl("a").add(pages)) == {("b", "a")}
    for pages in side_by_side(mine, copy), site("a", MINE) + site("b", MINE[:10]):
        crawl = Crawl("a")
        assert crawl.add(pages) == []
        assert crawl.tracker.copied_sites("b.example") == ["a.example"]


@pytest.mark.parametrize("watch", [(), ("a",), ("b", "c")])
def test_a_restored_tracker_carries_on_as_an_unbroken_one_and_leaves_nothing(watch):
    rng, store, alerts = random.Random(1), {}, 0
    unbroken, broken = Crawl(*watch), Crawl(*watch)
    broken.tracker.record_changes()
    for step in range(500):
        number = rng.randrange(30)
        text = rng.choice([MINE[number], *(each[number % len(each)] for each in COPIES.values())])
        page = [(f"https://{rng.choice('abcd')}.example/{number}", text)]
        act = Crawl.delete if rng.random() < 0.1 else Crawl.add
        expected = act(unbroken, page)
        assert act(broken, page) == expected
        alerts += len(expected or ())
        if step % 20 == 0:
            store = {k: v for k, v in (store | dict(broken.tracker.changes())).items() if v}
            assert store == entries_of(unbroken.tracker)
            broken.tracker = MirrorTracker.restore(broken.watch, store, passages=True)
            broken.tracker.record_changes()
    assert alerts
    unbroken.delete(list(unbroken.live.items()))
    assert unbroken.tracker.keys() == [stored.HEADER_KEY]


def test_watching_a_site_from_a_restart_on_turns_its_partial_copies_round():
    crawl, [copy], [mine] = Crawl(), site("b", COPIES["padded"][:1]), site("a", MINE[:1])
    crawl.add([copy, mine])
    before = entries_of(crawl.tracker)
    crawl.tracker = MirrorTracker.restore(frozenset({"a.example"}), before, passages=True)
    assert (crawl.originals(copy[0]), crawl.originals(mine[0])) == ([mine[0]], [])
    after = {k: v for k, v in (before | dict(crawl.tracker.changes())).items() if v}
    assert after == entries_of(crawl.tracker)
