"""Snapshots made by released versions. They must open, and match new text, for ever."""

import shutil
import zlib
from pathlib import Path

import pytest

from stream_dedup import Document
from stream_dedup.engine.snapshot import StateDirectory
from stream_dedup.settings import Settings

VARIANTS = {
    "default": Settings(mirrors=True),
    "exact-chars": Settings(verify="exact", shingle="char:4", sketch="k-hash", mirrors=True),
}


def story(number, words=90):
    return " ".join(f"Ö{zlib.crc32(b'%d %d' % (number, at)):x}" for at in range(words)) + " 東京"


def page(site, number):
    return Document(f"{site}{number}", story(number), f"https://{site}.example/{number}")


def stored_events():
    """What the snapshots were made from."""
    yield Document("short", "A fox.", timestamp=60)
    yield Document("set", tokens=range(300))
    yield Document("half", story(99)[:503], more=True, seq=0)
    yield from (page("one", number) for number in range(12))
    yield from (page("two", number) for number in range(3))


@pytest.mark.parametrize("variant", VARIANTS)
def test_format_1(variant, tmp_path):
    shutil.copy(Path(__file__).with_name("format-1") / variant, tmp_path / "snapshot")
    with StateDirectory(tmp_path) as store:
        detector = store.load(VARIANTS[variant])
    assert (len(detector), detector.events) == (18, 18)
    events = [
        Document("half", story(99)[503:], op="append", seq=1),
        Document("a", "a FOX"),
        Document("b", tokens=range(300)),
        Document("c", story(99)),
        *(page("two", number) for number in range(3, 8)),
    ]
    alerts = detector.add_batch(events).alerts
    duplicates = [alert for alert in alerts if alert.type == "duplicate"][:4]
    (mirror,) = (alert for alert in alerts if alert.type == "mirror")
    assert [alert.duplicate_of for alert in duplicates] == ["short", "set", "half", "one3"]
    assert all(alert.matches[0].identical for alert in duplicates)
    assert (mirror.site, mirror.mirror_of, mirror.pages) == ("two.example", "one.example", 8)
