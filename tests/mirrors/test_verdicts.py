import pytest

from stream_dedup.mirrors.tracker import MirrorTracker
from stream_dedup.records import Match
from tests.mirrors.crawl import Crawl, labels, shuffled, site, verdicts

TEXTS = labels("t", 30)
LEGAL = labels("legal", 6)


def copies(count, contents=TEXTS):
    return [page for name in labels("m", count) for page in site(name, contents)]


def all_naming(original, count):
    return {(name, original) for name in labels("m", count)}


def unrelated(count, common, own):
    """Sites that begin with the same pages and go on with their own."""
    return [
        page for name in labels("s", count) for page in site(name, common + labels(name + "-", own))
    ]


def test_an_alert_gives_count_share_path_agreement_and_examples():
    moved = [(f"https://b.example/moved/{text}", text) for text in TEXTS[:4]]
    saved = [(f"https://WWW.b.example/{text}/index.html", text) for text in TEXTS[4:10]]
    [alert] = Crawl().add(site("a", TEXTS) + site("b", ["own1", "own2"]) + moved + saved)
    assert (alert.site, alert.mirror_of) == ("b.example", "a.example")
    assert (alert.pages, alert.share, alert.same_paths) == (10, 0.8333, 0.6)
    assert len(alert.examples) == 5
    contents = dict(site("a", TEXTS) + moved + saved)
    for example in alert.examples:
        assert "b.example" in example.url and "a.example" in example.original
        assert contents[example.url] == contents[example.original]


def test_an_example_has_the_similarity_that_was_measured_for_its_two_pages():
    tracker = MirrorTracker()
    for n in range(5):
        tracker.observe(f"a{n}", f"https://a.example/{n}", None, 99, [])
    for n in range(5):
        match = Match(f"a{n}", None, 0.9 + n / 64, False)
        alerts = tracker.observe(f"b{n}", f"https://b.example/{n}", "then", 99, [match])
    assert alerts[0].timestamp == "then"
    assert [(each.original, each.similarity) for each in alerts[0].examples] == [
        (f"https://a.example/{n}", 0.9 + n / 64) for n in (4, 3, 2, 1, 0)
    ]


def test_alerts_come_again_only_on_clear_growth():
    texts = labels("t", 250)
    alerts = Crawl().add(site("a", texts) + site("b", texts))
    assert [alert.pages for alert in alerts] == [10, 30, 60, 120, 240]
    assert len({alert.alert_id for alert in alerts}) == 5


@pytest.mark.parametrize("watch", [(), ("a",)])
def test_recrawls_add_no_evidence_and_never_swap_the_sides(watch):
    crawl, original, copy = Crawl(*watch), site("a", TEXTS[:8]), site("b", TEXTS[:8])
    assert len(crawl.add(original + copy)) == 1
    assert crawl.add(copy + original + shuffled(original + copy, 1)) == []


def test_evidence_expires_with_its_pages_and_a_returning_mirror_is_reported_again():
    crawl, copy = Crawl(), site("b", TEXTS[:12])
    crawl.add(site("a", TEXTS))
    for page in copy:
        assert crawl.add([page]) == []
        crawl.delete([page])
    assert len(crawl.add(copy)) == 1
    crawl.delete(copy)
    assert len(crawl.add(copy)) == 1


def test_a_page_that_changes_stops_being_evidence():
    crawl, copy = Crawl(), site("b", TEXTS[:10])
    assert crawl.add([*site("a", TEXTS), *copy[:9], (copy[0][0], "rewritten"), copy[9]]) == []


def test_thin_pages_are_not_evidence_and_do_not_dilute_it():
    crawl = Crawl()
    assert crawl.add(site("a", TEXTS) + site("b", TEXTS), size=49) == []
    [alert] = crawl.add(site("a", labels("long", 6)) + site("b", labels("long", 6)), size=50)
    assert alert.share == 1


@pytest.mark.parametrize("watch", [(), ("a",)])
@pytest.mark.parametrize("seed", range(3))
def test_one_text_at_many_addresses_counts_once(watch, seed):
    pages = [(f"https://{name}.example/{n}", "not found") for name in "ab" for n in range(150)]
    assert Crawl(*watch).add(shuffled(pages, seed)) == []


def test_a_site_that_quotes_another_among_its_own_pages_is_no_mirror():
    assert Crawl().add(site("a", TEXTS) + site("b", labels("own", 31) + TEXTS)) == []


def test_a_few_shared_pages_that_are_crawled_first_give_no_early_verdict():
    assert Crawl().add(unrelated(3, LEGAL, 10)) == []


@pytest.mark.parametrize(
    ("size", "copied", "watch", "reported"),
    [
        (4, 4, (), False),
        (5, 5, (), True),
        (2, 2, ("a",), False),
        (3, 3, ("a",), True),
        (5, 4, ("a",), False),
        (9, 6, (), True),
        (30, 9, (), False),
        (30, 10, (), True),
    ],
)
def test_small_sites(size, copied, watch, reported):
    assert bool(Crawl(*watch).add(site("a", TEXTS[:size]) + site("b", TEXTS[:copied]))) == reported


@pytest.mark.parametrize("watch", [(), ("s0",)])
@pytest.mark.parametrize("seed", [None, 0, 1, 2])
def test_pages_that_many_sites_carry_are_not_evidence(watch, seed):
    pages = unrelated(40, LEGAL, 5)
    assert Crawl(*watch).add(pages if seed is None else shuffled(pages, seed)) == []


@pytest.mark.parametrize(("common", "own"), [(6, 0), (12, 3), (30, 60)])
def test_boilerplate_that_looks_like_a_mirror_stops_counting_once_it_is_widespread(common, own):
    alerts = Crawl().add(unrelated(40, labels("legal", common), own))
    assert verdicts(alerts) == {("s1", "s0"), ("s2", "s0"), ("s3", "s0")}


def test_boilerplate_is_left_out_of_a_true_mirrors_figures():
    crawl = Crawl()
    crawl.add(unrelated(10, LEGAL, 20))
    [alert] = crawl.add(site("copy", LEGAL + labels("s0-", 20)))
    assert (alert.mirror_of, alert.pages, alert.share) == ("s0.example", 10, 1)


@pytest.mark.parametrize("watch", [(), ("a",)])
@pytest.mark.parametrize("size", [10, 30])
@pytest.mark.parametrize("seed", [None, *range(5)])
def test_twenty_mirrors_all_name_the_original(watch, size, seed):
    first, *rest = site("a", TEXTS[:size]) + copies(20, TEXTS[:size])
    alerts = Crawl(*watch).add([first, *(rest if seed is None else shuffled(rest, seed))])
    assert verdicts(alerts) == all_naming("a", 20)
    assert all(alert.examples for alert in alerts)


@pytest.mark.parametrize("watch", [(), ("a",)])
def test_twenty_partial_mirrors_all_name_the_original(watch):
    assert verdicts(Crawl(*watch).add(site("a", TEXTS) + copies(20, TEXTS[:12]))) == all_naming(
        "a", 20
    )


def test_a_watched_site_is_the_original_though_it_is_crawled_last():
    alerts = Crawl("a").add(copies(20, TEXTS[:12]) + site("a", TEXTS[:12]))
    assert verdicts(alerts) == all_naming("a", 20)
    assert len(alerts) == 20


@pytest.mark.slow
@pytest.mark.parametrize("seed", [None, 0])
def test_a_popular_original_is_not_crowded_out(seed):
    first, *rest = site("a", TEXTS[:12]) + copies(300, TEXTS[:12])
    alerts = Crawl().add([first, *(rest if seed is None else shuffled(rest, seed))])
    assert verdicts(alerts) == all_naming("a", 300)


def test_a_partial_mirror_is_not_named_as_the_original_of_a_whole_one():
    alerts = Crawl().add(site("a", TEXTS) + site("b", TEXTS[:6]) + site("c", TEXTS))
    assert verdicts(alerts) == {("c", "a")}


def test_a_site_that_quotes_older_ones_is_the_original_of_its_own_mirror():
    sources = [page for n in range(5) for page in site(f"s{n}", labels(f"s{n}-", 20))]
    digest = shuffled([text for n in range(5) for text in labels(f"s{n}-", 6)], 0)
    assert verdicts(Crawl().add(sources + site("a", digest) + site("b", digest))) == {("b", "a")}


def test_documents_without_a_web_address_belong_to_no_site():
    tracker = MirrorTracker()
    for url in (None, "", "folder/page.html", "file:///page.html", "https:///"):
        assert tracker.observe("a", url, None, 200, []) == []
    tracker.forget("unknown")
    assert tracker.keys() == []


def test_the_tracker_says_what_a_page_and_a_site_copy_now():
    crawl, mine, copy = Crawl("a"), site("a", TEXTS[:12]), site("b", [*TEXTS[:12], "own"])
    crawl.add(copy + mine + mine)
    originals, url = crawl.tracker.originals, mine[0][0]
    assert originals(copy[0][0]) == [(url, url, "a.example", True)]
    assert originals(url) == originals(copy[-1][0]) == originals("unknown") == []
    copied_sites = crawl.tracker.copied_sites
    assert copied_sites("b.example") == ["a.example"]
    crawl.delete(copy[:10])
    assert copied_sites("a.example") == copied_sites("b.example") == copied_sites("c.example") == []
