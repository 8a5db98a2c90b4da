"""Statuses and alerts from day to day. Counts are same, stale, altered, missing and extra."""

import msgspec
import pytest

from stream_dedup import Document
from stream_dedup.engine.engine import Engine
from stream_dedup.engine.journal import restore
from tests.engine.cluster import Cluster
from tests.mirrors.monitor.sites import (
    ONE,
    SCRIPT,
    TWO,
    Watcher,
    articles,
    changed,
    crawl,
    end,
    puts,
    settings,
    statuses,
    without,
)
from tests.support import prose

PAGES = articles()
EDITED = changed(PAGES, range(5), " and more")
CURRENT = [("current", (30, 0, 0, 0, 0))]


@pytest.fixture
def watcher():
    """One that has seen a faithful mirror."""
    watcher = Watcher()
    assert watcher.day(PAGES, PAGES) == CURRENT
    return watcher


@pytest.mark.parametrize(
    ("original", "copy", "status", "counts"),
    [
        (EDITED, PAGES, "stale", (25, 5, 0, 0, 0)),
        (changed(PAGES, [0], " and more"), PAGES, "stale", (29, 1, 0, 0, 0)),
        (changed(PAGES, range(30), None), PAGES, "stale", (0, 30, 0, 0, 0)),
        (without(PAGES, range(4)), PAGES, "stale", (26, 4, 0, 0, 0)),
        (PAGES, without(PAGES, range(15)), "incomplete", (15, 0, 0, 15, 0)),
        (PAGES, changed(PAGES, [0], None), "incomplete", (29, 0, 0, 1, 1)),
        (articles(31), PAGES, "incomplete", (30, 0, 0, 1, 0)),
        (PAGES, changed(PAGES, [0], SCRIPT), "altered", (29, 0, 1, 0, 0)),
        (PAGES, changed(PAGES, [0], " 555"), "altered", (29, 0, 1, 0, 0)),
        (PAGES, changed(PAGES, [0], "!"), "altered", (29, 0, 1, 0, 0)),
        (EDITED, changed(without(PAGES, [9]), [0], SCRIPT), "altered", (24, 4, 1, 1, 0)),
        (PAGES, {}, "gone", (0, 0, 0, 30, 0)),
        (PAGES, dict.fromkeys(PAGES, "This was removed"), "gone", (0, 0, 0, 30, 30)),
    ],
)
def test_the_second_day(watcher, original, copy, status, counts):
    assert watcher.day(original, copy) == [(status, counts)]
    assert watcher.add(crawl(ONE, original) + crawl(TWO, copy)) == []
    [mirror] = watcher.overview().mirrors
    kinds = [page.kind for page in mirror.pages]
    assert tuple(map(kinds.count, ("same", "stale", "altered", "missing", "extra"))) == counts


def test_a_takedown_and_a_return_are_both_said(watcher):
    [gone] = watcher.add(crawl(ONE, PAGES) + end(TWO))
    assert (gone.site, gone.mirror_of, gone.status, gone.previous) == (TWO, ONE, "gone", "current")
    *pages, back = watcher.add(crawl(ONE, PAGES) + crawl(TWO, PAGES))
    assert (back.status, back.previous) == ("current", "gone")
    assert sum(alert.type == "duplicate" for alert in pages) == 30
    history = watcher.overview().mirrors[0].history
    assert [change.status for change in history] == ["current", "gone", "current"]
    assert len({change.alert_id for change in history}) == 3


def test_a_good_mirror_follows_edits_without_a_word_on_its_status(watcher):
    today = without(EDITED, [7]) | articles(1, first=40)
    assert watcher.add(crawl(ONE, today)) == []
    assert watcher.concerns() == [("not_crawled", TWO)]
    alerts = watcher.add(crawl(TWO, today | {"about": prose("own")}))
    assert [alert.id for alert in alerts] == [f"https://{TWO}/p{n}" for n in (*range(5), 40)]
    assert watcher.concerns() == []


@pytest.mark.parametrize("order", ["0123", "0213", "0231", "2013", "2031", "2301"])
def test_the_watched_page_is_the_original_in_any_order(order):
    engine = Engine(settings())
    for pages, changes in (PAGES, 30), (without(changed(PAGES, [0], None), [1]), 1):
        parts = [puts(ONE, pages), end(ONE), puts(TWO, pages), end(TWO)]
        alerts = engine.add_batch([each for part in order for each in parts[int(part)]]).alerts
        copies = [alert for alert in alerts if alert.type == "duplicate"]
        assert len(copies) == changes
        assert all(TWO in a.id and a.duplicate_of == a.id.replace(TWO, ONE) for a in copies)
        assert [status for status, _ in statuses(alerts)][-1:] in ([], ["current"])
        assert engine.tracking.overview().mirrors[0].counts.same == len(pages)
        assert engine.tracking.overview().concerns == []


def test_a_mirror_that_ends_just_before_its_original_waits_for_it(watcher):
    today = without(PAGES, range(5))
    assert watcher.add(puts(ONE, today) + puts(TWO, today) + end(TWO) + end(ONE)) == []


def test_an_original_whose_crawl_never_ends_holds_a_status_back_only_once(watcher):
    assert watcher.add(puts(ONE, without(PAGES, [0])) + end(TWO)) == []
    assert statuses(watcher.add(end(TWO))) == [("gone", (0, 0, 0, 30, 0))]


def test_a_copy_of_texts_that_the_index_no_longer_has_is_found():
    watcher, rewritten = Watcher(), changed(PAGES, range(30), None)
    watcher.add(crawl(ONE, PAGES))
    assert watcher.day(rewritten, PAGES) == [("stale", (0, 30, 0, 0, 0))]
    assert watcher.add(crawl(ONE, rewritten) + crawl(TWO, PAGES)) == []


def test_an_edited_copy_stays_one_when_its_original_is_rewritten():
    watcher, edited = Watcher(), changed(PAGES, range(30), " by me")
    assert watcher.day(PAGES, edited) == [("altered", (0, 0, 30, 0, 0))]
    assert watcher.day(changed(PAGES, range(30), None), edited) == []


def test_a_frozen_copy_outlasts_the_versions_that_are_kept():
    engine = Engine(settings())
    small = articles(3)
    for day in range(40):
        engine.add_batch(crawl(ONE, changed(small, [0], f" day{day}")))
        engine.add_batch(crawl(TWO, changed(small, [0], " day0")))
    assert engine.tracking.overview().mirrors[0].counts.stale == 1


def test_a_few_pages_that_always_differ_spoil_nothing():
    watcher, alerts = Watcher(), []
    for day in range(1, 5):
        original = changed(PAGES, [0, 1], f" Built on {day} March") | {"search": prose(-day)}
        copy = changed(PAGES, [0], " Built on 1 March") | {"search": prose(f"s{day}")}
        alerts += watcher.day(original, changed(copy, [1], f" Mirrored at {day}:30"))
    assert alerts == [("current", (29, 0, 1, 1, 1))]
    pages = watcher.overview().mirrors[0].pages
    assert [page.kind for page in pages if page.overlooked] == ["altered", "stale", "missing"]


@pytest.mark.parametrize(
    ("numbers", "change", "status"),
    [(range(3), " spam", "current"), (range(4), " spam", "altered"), ([0], SCRIPT, "altered")],
)
def test_on_the_first_day_only_a_few_texts_are_overlooked(numbers, change, status):
    assert Watcher().day(PAGES, changed(PAGES, numbers, change))[0][0] == status


def test_an_altered_page_comes_first_with_what_it_added(watcher):
    link = '<a href="https://pills.example/buy"></a>'
    watcher.day(PAGES, changed(changed(PAGES, [3], " spam"), [8], SCRIPT + link))
    first, second, *_ = watcher.overview().mirrors[0].pages
    assert (first.page.url, first.originals[0].url) == (f"https://{TWO}/p8", f"https://{ONE}/p8")
    assert [(each.kind, each.target) for each in first.added] == [
        ("script", "https://evil.example/x.js"),
        ("link", "https://pills.example/buy"),
    ]
    assert (first.text, second.text, second.added) == ("present", "edited", [])


def test_a_script_that_the_original_has_dropped_is_stale():
    watcher, before = Watcher(), changed(PAGES, range(30), SCRIPT)
    assert watcher.day(before, before) == CURRENT
    assert watcher.day(PAGES, before) == [("stale", (0, 30, 0, 0, 0))]


def test_thin_pages_and_twins_are_paired_under_other_paths():
    pages = PAGES | {"contact": "Write to us", "index": PAGES["p0"]}
    copy = {f"m/{path}": text for path, text in without(pages, [0]).items()}
    assert Watcher().day(pages, copy) == [("current", (31, 0, 0, 0, 0))]


def test_a_deleted_page_is_gone_and_in_no_alert(watcher):
    watcher.add([*crawl(ONE, without(PAGES, [0])), Document(f"https://{ONE}/p1", op="delete")])
    assert watcher.add(puts("three.example", articles(2))) == []
    assert statuses(watcher.add(crawl(TWO, PAGES))) == [("stale", (28, 2, 0, 0, 0))]


def test_a_site_that_copies_little_has_no_status():
    watcher = Watcher()
    assert watcher.day(PAGES, articles(30, first=28)) == []
    assert watcher.overview().mirrors == [] == watcher.concerns()


def test_no_original_and_empty_crawls_are_warnings():
    watcher = Watcher()
    watcher.add(crawl(TWO, PAGES))
    assert watcher.concerns() == [("no_original", ONE)]
    assert statuses(watcher.add(crawl(ONE, PAGES))) == CURRENT
    assert watcher.overview().is_clear({"current"})
    assert watcher.day({}, PAGES) == []
    assert watcher.concerns() == [("empty", ONE)] and not watcher.overview().is_clear({"current"})


def test_an_empty_site_that_is_no_longer_crawled_is_no_warning(watcher):
    watcher.add(end("three.example"))
    for expected in [("empty", "three.example")], []:
        assert watcher.day(PAGES, PAGES) == [] and watcher.concerns() == expected


def test_monitor_is_turned_on_for_a_state_with_verdicts():
    watcher = Watcher(monitor=False, mirrors=True)
    watcher.add(puts(ONE, PAGES) + puts(TWO, PAGES))
    watcher.settings = settings()
    watcher.engine = restore(watcher.settings, watcher.log)
    assert watcher.day({}, PAGES) == [] and watcher.concerns() == [("empty", ONE)]
    assert watcher.day(PAGES, PAGES) == CURRENT


def test_partial_copies_are_altered_and_cover_each_of_their_originals():
    texts = list(PAGES.values())
    merged = {f"all{n}": " ".join(texts[n : n + 2]) for n in range(0, 30, 2)}
    watcher = Watcher(passages=True)
    alerts = watcher.add(crawl(TWO, merged) + crawl(ONE, PAGES))
    assert statuses(alerts) == [("altered", (0, 0, 15, 0, 0))]
    assert {a.id for a in alerts if a.type == "passage"} == {page.id for page in puts(TWO, merged)}
    assert watcher.add(crawl(ONE, PAGES) + crawl(TWO, merged)) == []


def test_the_end_of_a_crawl_needs_a_site_and_says_so_without_monitor(caplog):
    result = Engine(settings(monitor=False)).add_batch(
        [*end(TWO), Document("a", url="/a", op="crawled")]
    )
    assert result.rejected == {1: "crawled needs an http or https url, not '/a'"}
    assert "changes nothing without --monitor" in caplog.text


def test_crawls_that_never_end_are_warnings():
    watcher = Watcher()
    watcher.add(puts(ONE, PAGES) + puts(TWO, PAGES))
    assert [kind for kind, _ in watcher.concerns()] == ["nothing_to_compare", *["unfinished"] * 2]


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"drop_resends": True}, {"max_docs": 20}, {"window": 60.0}])
def test_other_options_change_no_status(options):
    watcher, found = Watcher(**options), []
    for day, copy in enumerate([PAGES, PAGES, changed(PAGES, [0], SCRIPT), {}, PAGES]):
        time = 1e9 + 86_400 * day
        alerts = watcher.add(crawl(ONE, PAGES, timestamp=time) + crawl(TWO, copy, timestamp=time))
        found += statuses(alerts)
        assert day != 1 or alerts == []
    assert [status for status, _ in found] == ["current", "altered", "gone", "current"]


def test_texts_and_pieces_are_compared_too():
    original = [Document(p, text, f"https://{ONE}/{p}") for p, text in PAGES.items()]
    copy = []
    for path, text in PAGES.items():
        url = f"https://{TWO}/{path}"
        copy += [Document(url, text[:50], url, more=True), Document(url, text[50:], op="append")]
    watcher = Watcher()
    assert statuses(watcher.add(original + end(ONE) + copy + end(TWO))) == CURRENT
    assert watcher.add(original + end(ONE) + copy + end(TWO)) == []


def test_nothing_crosses_scopes():
    watcher = Watcher()
    first = [crawl(host, PAGES, scope=scope) for scope in "ab" for host in (ONE, TWO)]
    alerts = watcher.add(sum(first, crawl("three.example", PAGES, scope="c")))
    sites = {(a.type, a.site, a.scope) for a in alerts if a.type != "duplicate"}
    assert sites == {(kind, TWO, scope) for kind in ("mirror", "site") for scope in "ab"}
    assert len({alert.alert_id for alert in alerts}) == len(alerts)
    watcher.add(end(TWO, scope="b"))
    mirrors = watcher.overview().mirrors
    assert [(each.scope, each.status) for each in mirrors] == [("a", "current"), ("b", "gone")]


def test_watching_another_site_ends_the_statuses_of_the_first(watcher):
    watcher.settings = settings(watch=(TWO,))
    watcher.engine = restore(watcher.settings, watcher.log)
    watcher.add([])
    assert (watcher.overview().watched, watcher.overview().mirrors) == ([TWO], [])


@pytest.mark.slow
def test_shards_and_restarts_give_the_alerts_of_one_process():
    copies = [PAGES, without(PAGES, range(9)), changed(EDITED, [7], SCRIPT), {}, PAGES]
    events = crawl(TWO, PAGES)
    for day, copy in enumerate(copies):
        events += crawl(ONE, EDITED if day > 1 else PAGES) + crawl(TWO, copy)
    for number, event in enumerate(events):
        event.received = 1e9 + number
    expected = Engine(settings()).add_batch(events).alerts
    assert [status for status, _ in statuses(expected)] == [
        *("current", "incomplete", "altered", "gone", "stale")
    ]
    cluster, watcher, sharded, restarted = Cluster(settings(), 3), Watcher(), [], []
    for start in range(0, len(events), 47):
        sharded += cluster.play(events[start : start + 47]).alerts
        restarted += watcher.add(events[start : start + 47])
        cluster.crash(0)
    assert restarted == expected
    assert sorted(map(msgspec.json.encode, sharded)) == sorted(map(msgspec.json.encode, expected))
