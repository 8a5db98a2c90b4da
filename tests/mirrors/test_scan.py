"""Mirror monitoring through the command line, on generated sites."""

import pytest

from tests.mirrors.crawl import labels, shuffled
from tests.mirrors.scanning import page_html, pairs, scan, site_events
from tests.support import prose

pytestmark = pytest.mark.slow

PAGES = labels("p", 12)
MINE = site_events("mine", PAGES)
COPIES = [event for name in labels("m", 20) for event in site_events(name, PAGES)]
WATCH = ("--watch", "https://WWW.Mine.example/")


@pytest.mark.parametrize(
    ("events", "options"),
    [
        (MINE + COPIES, WATCH),
        (COPIES + MINE, WATCH),
        (shuffled(MINE + COPIES, 0), WATCH),
        (MINE + COPIES, ("--max-matches", "1")),
        (MINE[:1] + shuffled(MINE[1:] + COPIES, 0), ()),
    ],
    ids=["watched first", "watched last", "watched shuffled", "first", "shuffled"],
)
def test_twenty_mirrors_give_twenty_verdicts_that_name_the_original(events, options):
    _, sites, _ = scan("--mirrors", *options, events=events)
    assert len(sites) == 20
    assert pairs(sites) == {(name, "mine") for name in labels("m", 20)}


def test_a_shared_template_and_legal_pages_make_no_mirror():
    events = [
        {"url": f"https://{name}.example/{seed}", "html": page_html("theme", seed)}
        for name in labels("s", 12)
        for seed in labels("legal", 6) + labels(f"{name}-", 5)
    ]
    pages, sites, _ = scan("--mirrors", events=events)
    assert not sites
    assert len(pages) == 11 * 6 and all("legal" in alert["url"] for alert in pages)


def test_a_recrawl_under_another_spelling_updates_its_page():
    again = [
        {
            **event,
            "url": event["url"].replace("mine.example", "WWW.mine.example:443") + "?utm_id=1#a",
        }
        for event in MINE
    ]
    assert scan("--mirrors", events=MINE + again)[:2] == ([], [])


def test_two_users_of_one_hosting_domain_are_two_sites():
    events = site_events("ann.hosting", PAGES) + site_events("bob.hosting", PAGES)
    assert pairs(scan("--mirrors", events=events)[1]) == {("bob.hosting", "ann.hosting")}


def test_under_a_watch_only_its_copies_are_reported():
    others = site_events("x", labels("q", 12)) + site_events("y", labels("q", 12))
    twin = {**MINE[0], "url": "https://mine.example/twin"}
    events = [*MINE, twin, *others, *site_events("copy", PAGES)]
    pages, sites, _ = scan("--mirrors", *WATCH, events=events)
    assert pairs(sites) == {("copy", "mine")}
    assert [alert["url"] for alert in pages] == [f"https://copy.example/{p}.html" for p in PAGES]
    assert all(alert["duplicate_of"].startswith("https://mine.example/") for alert in pages)


@pytest.mark.parametrize(
    "limit", [("--window", "1d"), ("--max-docs", "100")], ids=["window", "cap"]
)
def test_evidence_expires_with_its_pages_but_watched_pages_never_do(limit):
    filler = [{"text": prose(n), "timestamp": 1_800_000_000 + n * 3_600} for n in range(200)]
    events = [
        *site_events("mine", PAGES, timestamp=filler[0]["timestamp"]),
        *filler,
        *site_events("copy", PAGES, timestamp=filler[-1]["timestamp"]),
    ]
    assert scan("--mirrors", *limit, events=events)[:2] == ([], [])
    assert pairs(scan("--mirrors", *limit, *WATCH, events=events)[1]) == {("copy", "mine")}


def test_a_crawl_scanned_in_parts_gives_the_verdicts_of_one_scan(tmp_path):
    events = shuffled(MINE + COPIES[:60], 1) * 2
    whole = scan("--mirrors", events=events)[1]
    parts = [events[:40], events[40:80], events[80:]]
    found = [scan("--mirrors", "--state", tmp_path / "state", events=part)[1] for part in parts]
    assert [alert for part in found for alert in part] == whole
    assert len(whole) == 5


def test_there_are_no_site_alerts_unless_asked_for():
    pages, sites, _ = scan(events=MINE + site_events("copy", PAGES))
    assert len(pages) == 12 and not sites
