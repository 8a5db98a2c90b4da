"""The engine at its edges: a low threshold in a large index, a shrinking index, a sharded flood."""

import argparse
import time

import numpy as np

from stream_dedup import Detector, Document
from stream_dedup.settings import Settings
from tests.benchmarks.memory import resident
from tests.engine.cluster import Cluster
from tests.support import prose

_WORDS, _PAIRS, _BATCH = 600, 2_000, 5_000


def unrelated_texts(rng, count):
    """Of 600 random five-letter words."""
    letters = rng.integers(ord("a"), ord("z") + 1, (count, _WORDS, 6), np.uint8)
    letters[:, :, -1] = ord(" ")
    return [row.tobytes().decode() for row in letters]


def fill(detector, count, rng):
    """Returns texts from all through the index."""
    sample, every = {}, max(count // _PAIRS, 1)
    for start in range(0, count, _BATCH):
        texts = unrelated_texts(rng, min(_BATCH, count - start))
        names = list(map(str, range(start, start + len(texts))))
        detector.add_batch(map(Document, names, texts))
        sample |= {
            name: text for name, text in zip(names, texts, strict=True) if not int(name) % every
        }
    return sample


def low_threshold(count):
    detector, rng = Detector(0.2), np.random.default_rng(0)
    began = time.process_time()
    sample = fill(detector, count, rng)
    seconds = time.process_time() - began
    # 279 shared words make 275 shared shingles of 596 each: a Jaccard similarity of 0.2999.
    shared, others = 6 * 279, unrelated_texts(rng, len(sample))
    copies = [
        Document(f"copy {name}", text[:shared] + other[shared:])
        for (name, text), other in zip(sample.items(), others, strict=True)
    ]
    alerts = detector.add_batch(copies).alerts
    found = sum(alert.id == f"copy {alert.duplicate_of}" for alert in alerts)
    print(
        f"Threshold 0.2, {count:,} documents: {found:,} of {len(copies):,} pairs at 0.3 found; "
        f"{seconds / count * 1e6:.0f} µs and {detector.stats().memory_bytes / count:,.0f} B each"
    )


def shrinking(count=502_000):
    detector = Detector()
    detector.add_batch(Document(name, "warm") for name in "ab")
    before = resident("VmRSS")
    fill(detector, count, np.random.default_rng(0))
    peak = resident("VmRSS")
    for start in range(63, count, _BATCH):
        detector.add_batch(Document(str(n), op="delete") for n in range(start, start + _BATCH))
    held, left = ((size - before) >> 20 for size in (peak, resident("VmRSS")))
    print(f"{count:,} documents take {held} MiB, and the last {len(detector)} keep {left} MiB")


def flood(shards=16, count=4_000):
    page, cluster = prose(1, 40) + " request {} " + prose(2, 40), Cluster(Settings(), shards)
    documents = [Document(str(n), page.format(n), received=float(n)) for n in range(2 * count)]
    cluster.play(documents[:count])
    began, earlier = time.process_time(), cluster.answer_bytes
    cluster.play(documents[count:])
    print(
        f"A flood on {shards} shards: {(cluster.answer_bytes - earlier) / count:,.0f} bytes of "
        f"answers a document, and {(time.process_time() - began) / count / shards * 1e3:.2f} ms "
        "on each worker"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--documents", type=int, default=1_500_000, help="at the low threshold")
    documents = parser.parse_args().documents
    shrinking()
    flood()
    low_threshold(documents)
