"""Bias, spread and cost of the two sketches by document length, at a true similarity of 0.8."""

import statistics

from stream_dedup import Detector, Document, MinHash
from tests.benchmarks.speed import median_seconds

TRIALS = 2_000


def _pairs(union, trials):
    for trial in range(trials):
        words = [f"{trial}x{number}" for number in range(union)]
        yield " ".join(words[union // 10 :]), " ".join(words[: -union // 10])


def measure():
    print("\n## Sketches\n\n| Shingles | Sketch | Bias | Standard deviation | µs/document |")
    print("|---|---|---|---|---|")
    for union in (50, 100, 300, 1_000, 10_000):
        pairs = list(_pairs(union, TRIALS))
        documents = [Document(str(at), left) for at, (left, _) in enumerate(pairs)]
        for sketch in ("one-pass", "k-hash"):
            options = {"shingle": "word:1", "sketch": sketch}
            errors = [MinHash(a, **options).jaccard(MinHash(b, **options)) - 0.8 for a, b in pairs]
            detector = Detector(**options)
            seconds, _ = median_seconds(lambda: detector.add_batch(documents))  # noqa: B023
            figures = f"{statistics.mean(errors):+.4f} | {statistics.stdev(errors):.4f}"
            print(f"| {union:,} | {sketch} | {figures} | {1e6 * seconds / TRIALS:.1f} |")
