"""Alerts and statuses as the product gives them, and ways to make a page of them."""

import json
from collections import Counter
from contextlib import closing

import msgspec

from stream_dedup.formats.files.reader import FileReader
from stream_dedup.mirrors.monitor.results import Change, Overview, PageStatus, Sighting, SiteStatus
from stream_dedup.records import (
    AnswerAlert,
    DuplicateAlert,
    Match,
    MirrorAlert,
    MirrorExample,
    PageCounts,
    PassageAlert,
    PassageMatch,
    SiteAlert,
)
from stream_dedup.report.crawls import compare_in_crawls
from stream_dedup.report.evidence import arrange
from stream_dedup.report.page import render_page
from stream_dedup.report.tally import Tally
from tests.support import run_command


def duplicate(id, of, similarity=0.9, *, url=None, of_url=None, time=None, kept=False):
    return DuplicateAlert(
        alert_id=f"{id}/{of}",
        id=id,
        url=url,
        timestamp=time,
        duplicate_of=None if kept else of,
        matches=[Match(of, of_url, similarity, similarity == 1)],
    )


def passage(id, of, words=120, share=0.12, share_of_match=0.95):
    return PassageAlert(
        alert_id=f"passage {id}/{of}",
        id=id,
        url=None,
        timestamp=None,
        matches=[PassageMatch(of, None, words, share, share_of_match)],
    )


def answer(id, *matched):
    matches = [Match(of, None, 0.9, False) for of in matched]
    return AnswerAlert(alert_id=f"answer {id}", id=id, url=None, timestamp=None, matches=matches)


def mirror(site, of, pages=12, *, examples=None, time=None):
    examples = examples or [(f"https://{site}/p", f"https://{of}/p")]
    return MirrorAlert(
        alert_id=f"{site}/{of}/{pages}",
        site=site,
        mirror_of=of,
        timestamp=time,
        pages=pages,
        share=0.89,
        same_paths=0.25,
        examples=[MirrorExample(url, original, 0.95) for url, original in examples],
    )


def site_alert(status, day, **counts):
    return SiteAlert(
        alert_id=f"{status}/{day}",
        site="two.example",
        mirror_of="one.example",
        timestamp=f"2026-03-{day:02}T06:00:00Z",
        status=status,
        previous=None,
        pages=PageCounts(**counts),
    )


def page_status(kind, path, added=(), site="two.example"):
    def seen(host):
        return Sighting(f"https://{host}/{path}", "2026-03-01T06:00:00Z", "2026-03-03T06:00:00Z")

    copy = None if kind == "missing" else seen(site)
    originals = [] if kind == "extra" else [seen("one.example")]
    return PageStatus(kind, copy, originals, "present" if copy and originals else None, list(added))


def overview(pages, status="altered", concerns=()):
    counts = PageCounts(**Counter(page.kind for page in pages))
    history = [
        Change("1", "2026-03-01T06:00:00Z", "current", PageCounts(same=len(pages))),
        Change("2", "2026-03-02T06:00:00Z", status, counts),
    ]
    site = SiteStatus(
        "two.example", "one.example", None, "2026-03-03T06:00:00Z", counts, history, pages
    )
    return Overview(["one.example"], [site], [], list(concerns))


def write_evidence(folder, overview, texts=None):
    """`texts` is a crawl, by URL."""
    sites = arrange(overview.mirrors, [])
    if texts:
        crawl = folder / "crawl.jsonl"
        events = ({"url": url, "text": text} for url, text in texts.items())
        crawl.write_text("\n".join(map(json.dumps, events)))
        (sites[0].comparisons,) = compare_in_crawls(
            [sites[0].pairs()], [crawl], FileReader(), print
        )
    with closing(Tally()) as tally:
        page = render_page(tally.summarize(), None, sites, overview)
    (folder / "report.html").write_text(page, "utf-8")
    return folder / "report.html"


def as_lines(alerts):
    return msgspec.json.Encoder().encode_lines(alerts)


def write_report(folder, alerts):
    page = folder / "report.html"
    ran = run_command("report", "-", "-o", page, stdin=as_lines(alerts))
    assert ran.returncode == 0, ran.stderr
    return page
