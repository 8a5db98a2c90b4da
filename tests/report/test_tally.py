from collections import Counter
from contextlib import closing

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from stream_dedup.records import Match
from stream_dedup.report import tally
from stream_dedup.report.alerts import read_entry
from stream_dedup.report.charts import MOST_BARS
from stream_dedup.report.evidence import arrange
from stream_dedup.report.page import render_page
from tests.report.samples import as_lines, duplicate, mirror, passage, site_alert


def summarize(alerts, **options):
    with closing(tally.Tally(**options)) as counts:
        for alert in alerts:
            counts.add(alert)
        return counts.summarize()


IDS = st.sampled_from(["a", "b", "c", "1", "01", "1.0", "", "a\0b"])


@given(st.lists(st.tuples(IDS, IDS, st.integers(1, 100)), min_size=1))
def test_counts_follow_each_documents_latest_alert(events):
    summary = summarize(duplicate(id, of, percent / 100) for id, of, percent in events)
    latest = {id: (of, percent) for id, of, percent in events}
    sizes = Counter(of for of, _ in latest.values())
    assert {group.original: group.size for group in summary.groups} == sizes
    assert [group.size for group in summary.groups] == sorted(sizes.values(), reverse=True)
    bars = Counter(dict(zip(summary.similarities.labels, summary.similarities.counts, strict=True)))
    assert bars == Counter(f"{percent}%" for _, percent in latest.values())
    assert summary.identical_count == bars["100%"]


@pytest.mark.parametrize(
    ("url", "site"),
    [
        ("https://WWW.One.example:443/a/b", "one.example"),
        ("http://o/a", "o"),
        ("https:////one.example/a", "one.example"),
        ("https:one.example", "one.example"),
        ("https://one.example?to=/two.example/", "one.example"),
        ("https://one.example /a", None),
        ("one.example/a:b", None),
    ],
)
def test_a_documents_site_is_that_of_its_whole_url(url, site):
    with closing(tally.Tally()) as counts:
        counts.add(duplicate("b", "a", url=url))
        counts.summarize()
        assert dict(zip(*counts.rows(), strict=True))["site"] == site


def test_a_drift_does_not_chain_into_one_group():
    alerts = [duplicate("b", "a"), duplicate("c", "b", kept=True), duplicate("d", "c")]
    groups = summarize(alerts).groups
    assert [(group.original, group.copies[0].id, group.copies[0].kept) for group in groups] == [
        ("a", "b", False),
        ("b", "c", True),
        ("c", "d", False),
    ]


def test_a_row_gives_the_similarity_to_its_original_not_to_the_best_match():
    listed, cut = duplicate("c", "a", 0.82), duplicate("d", "a")
    listed.matches.insert(0, Match("b", None, 1.0, True))
    cut.matches = [Match("b", None, 1.0, True)]
    summary = summarize([listed, cut])
    copies = summary.groups[0].copies
    assert [(copy.similarity, copy.identical) for copy in copies] == [(0.82, False), (None, False)]
    assert summary.identical_count == 2
    assert "not listed" in render_page(summary, "")


def test_a_mirror_shows_once_with_its_latest_evidence():
    alerts = [mirror("b", "a", 10), mirror("c", "a", 20), mirror("b", "a", 30)]
    assert [(each.site, each.pages) for each in summarize(alerts).mirrors] == [("b", 30), ("c", 20)]


def test_large_groups_share_the_room_that_small_ones_leave(monkeypatch):
    monkeypatch.setattr(tally, "MOST_COPIES", 100)
    sizes = {"huge": 500, "large": 80, "small": 7, "tiny": 1}
    summary = summarize(duplicate(f"{of}{n}", of) for of in sizes for n in range(sizes[of]))
    assert [len(group.copies) for group in summary.groups] == [46, 46, 7, 1]
    assert "100 of 588 documents" in render_page(summary, "")


@pytest.mark.parametrize("stray", ["1970-01-01T00:00:00Z", "9999-12-31T23:59:59Z", "soon", None])
def test_a_stray_time_does_not_flatten_the_timeline(stray):
    times = [f"2026-03-01T{hour:02}:30:00Z" for hour in range(24)] + [stray]
    summary = summarize(duplicate(str(n), "a", time=time) for n, time in enumerate(times))
    assert (summary.timeline.step, summary.timeline.counts) == ("hour", [1] * 24)
    assert "1 with no time or a stray one" in render_page(summary, "")


@given(st.lists(st.datetimes(), min_size=1, max_size=8))
def test_any_times_fit_the_timeline(times):
    summary = summarize(duplicate(str(n), "a", time=f"{time}Z") for n, time in enumerate(times))
    assert sum(summary.timeline.counts) == len(times)
    assert len(summary.timeline.counts) <= MOST_BARS
    assert max(summary.timeline.counts) <= summary.timeline.ceiling


def test_passages_are_grouped_by_source_with_the_longest_first():
    lines = as_lines([passage("b", "a", 30), passage("c", "a", 90), passage("b", "a", 40)])
    summary = summarize(read_entry(line, "").content for line in lines.splitlines())
    (source,) = summary.sources
    assert [(each.id, each.words) for each in source.copies] == [("c", 90), ("b", 40)]
    assert (source.original, summary.passage_count, summary.copy_count) == ("a", 2, 0)
    assert "90 words" in render_page(summary, "")


@pytest.mark.parametrize("bad", [{"words": -1}, {"words": 2**63}, {"share_of_match": 1.5}])
def test_an_impossible_passage_is_passed_over(bad):
    entry = read_entry(as_lines([passage("b", "a", **bad)]), "alerts:1")
    assert str(entry.content).startswith("alerts:1: not an alert")


def test_the_same_id_in_two_scopes_is_two_documents():
    alerts = [duplicate("b", "a"), passage("c", "a")]
    summary = summarize(alerts + [replace(each, scope=name) for name in "xy" for each in alerts])
    assert (summary.copy_count, summary.group_count, summary.passage_count) == (3, 3, 3)
    assert [group.scope for group in summary.groups] == ["", "x", "y"]
    assert render_page(summary, "").count("in scope <bdi>x</bdi>") == 2


MINE, THEIRS = (
    [f"https://{site}/{n}" for n in range(4)] for site in ("mine.example", "thief.example")
)
COPIES = [duplicate(copy, page) for page, copy in zip(MINE, THEIRS, strict=True)]
# What a watched page gives when it comes after its copy.
LATE = [duplicate(page, copy, kept=True) for page, copy in zip(MINE, THEIRS, strict=True)]


@pytest.mark.parametrize(
    "alerts", [LATE, LATE + COPIES, COPIES + LATE, COPIES + LATE + COPIES + LATE]
)
def test_a_watched_page_is_the_original_whenever_it_comes(alerts):
    summary = summarize([*alerts, passage(MINE[0], "https://thief.example/digest")])
    assert [(group.original, group.copies[0].id) for group in summary.groups] == [
        *zip(MINE, THEIRS, strict=True)
    ]
    (source,) = summary.sources
    assert (source.original, source.copies[0].share) == (MINE[0], 0.95)
    assert [(each.site, each.mirror_of, each.pages) for each in summary.copiers] == [
        ("thief.example", "mine.example", 5)
    ]


def test_a_second_watched_page_with_that_text_is_no_copy_of_the_copy():
    summary = summarize([COPIES[0], duplicate(MINE[1], THEIRS[0], kept=True)])
    assert [group.original for group in summary.groups] == [MINE[0]]


def test_a_drift_across_sites_is_not_turned_round():
    drifted = duplicate("https://third.example/", THEIRS[0], kept=True)
    assert [group.original for group in summarize([COPIES[0], drifted]).groups] == [
        MINE[0],
        THEIRS[0],
    ]


def test_the_watched_site_can_be_named():
    alerts = [duplicate(MINE[0], THEIRS[0]), passage(MINE[1], THEIRS[1])]
    summary = summarize(alerts, watched={"mine.example"})
    assert [group.original for group in summary.groups + summary.sources] == MINE[:2]


def test_a_passage_keeps_its_source_after_a_recrawl():
    summary = summarize([passage("b", "a"), passage("a", "b", 50, 0.9, 0.1)])
    assert [(each.original, each.copies) for each in summary.sources] == [
        ("a", [("b", None, None, 50, 0.1, 0.9)])
    ]


def test_a_mirror_has_the_pages_that_followed_its_verdict():
    (found,) = summarize([mirror("thief.example", "mine.example", 3), *COPIES]).mirrors
    assert (found.pages, [page.url for page in found.listed]) == (4, THEIRS)


def test_a_report_on_one_site_names_no_other():
    others = [mirror("other.example", "mine.example"), passage("https://other.example/", MINE[0])]
    late = duplicate(MINE[0], "https://other.example/0", kept=True)
    page = render_page(summarize([*COPIES, *others, late], site="thief.example"), "")
    assert "thief.example" in page and "other.example" not in page


def test_the_same_sites_in_two_scopes_are_two_pairs():
    alerts = [mirror("b", "a"), site_alert("stale", 1)]
    summary = summarize(alerts + [replace(each, scope="x") for each in alerts])
    assert [each.scope for each in summary.mirrors] == ["", "x"]
    assert [each.scope for each in summary.statuses] == [None, "x"]


def test_site_alerts_give_a_history_in_whatever_order_they_come():
    alerts = [site_alert("gone", 3), site_alert("current", 1, same=9), site_alert("gone", 3)]
    alerts += [
        site_alert("stale", 2, stale=9),
        duplicate("https://two.example/", "https://one.example/"),
    ]
    summary = summarize(read_entry(line, "").content for line in as_lines(alerts).splitlines())
    (status,) = summary.statuses
    assert [change.status for change in status.history] == ["current", "stale", "gone"]
    assert [(each.status, each.pages) for each in summary.mirrors] == [("gone", 1)]
    assert "Gone since 2026-03-03 06:00" in render_page(summary, "", arrange([], [status]))
