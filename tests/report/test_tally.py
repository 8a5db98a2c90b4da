from collections import Counter
from contextlib import closing

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_dedup.records import Match
from stream_dedup.report import tally
from stream_dedup.report.charts import MOST_BARS
from stream_dedup.report.page import render_page
from tests.report.samples import duplicate, mirror


def summarize(alerts):
    with closing(tally.Tally()) as counts:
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
