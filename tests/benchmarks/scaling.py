"""Whether time per byte holds as the index and the documents grow."""

import time

from stream_dedup import Detector, Document
from tests.benchmarks.contenders import batches
from tests.benchmarks.speed import median_seconds


def _nanoseconds_per_byte(detector, texts, prefix):
    began = time.perf_counter()
    for start, batch in batches(texts, 8_192):
        detector.add_batch(
            [Document(f"{prefix}{at}", text) for at, text in enumerate(batch, start)]
        )
    return 1e9 * (time.perf_counter() - began) / sum(map(len, texts))


def measure(texts):
    print("\n## Scaling\n\n| | ns/byte |\n|---|---|")
    timed = texts[-len(texts) // 5 :]
    for live in (len(texts) // 10, len(texts)):
        # A full index, so that each new document expires an old one. Reversed texts are new ones.
        detector = Detector(max_docs=live)
        _nanoseconds_per_byte(detector, [text[::-1] for text in texts[:live]], "old")
        print(f"| {live:,} live documents | {_nanoseconds_per_byte(detector, timed, 'new'):.2f} |")
    for verify in ("sketch", "exact"):
        for megabytes in (1, 10):
            text = " ".join(texts[: megabytes * 1_500])[: megabytes * 10**6]
            detector, document = Detector(verify=verify), Document("large", text)
            seconds, _ = median_seconds(lambda: detector.add(document))  # noqa: B023
            size = f"{len(text) / 1e6:.0f} MB"
            print(
                f"| A document of {size}, `--verify {verify}` | {1e9 * seconds / len(text):.2f} |"
            )
    page = texts[0] + " request {}"
    for copies in (5_000, 50_000):
        flood = [page.format(number) for number in range(copies)]
        cost = _nanoseconds_per_byte(Detector(), flood, "")
        print(f"| {copies:,} near copies of one page | {cost:.2f} |")
