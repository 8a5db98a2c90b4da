"""Alerts as the product writes them, and a way to make a page of them."""

import msgspec

from stream_dedup.records import (
    DuplicateAlert,
    Match,
    MirrorAlert,
    MirrorExample,
    PassageAlert,
    PassageMatch,
)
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


def as_lines(alerts):
    return msgspec.json.Encoder().encode_lines(alerts)


def write_report(folder, alerts):
    page = folder / "report.html"
    ran = run_command("report", "-", "-o", page, stdin=as_lines(alerts))
    assert ran.returncode == 0, ran.stderr
    return page
