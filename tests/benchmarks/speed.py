"""From text in memory to decisions, beside the peers, with accuracy against exact Jaccard."""

import gc
import statistics
import time
from typing import NamedTuple

import xxhash

from tests.benchmarks import contenders
from tests.benchmarks.truth import repeats

_MOST_RUNS = 9
_SECONDS_EACH = 4


class Score(NamedTuple):
    rate: float
    recall: float
    precision: float

    @property
    def f1(self):
        return 2 * self.recall * self.precision / (self.recall + self.precision or 1)


def median_seconds(function):
    """Of up to nine runs. A run of several seconds is not repeated."""
    seconds = []
    while len(seconds) < _MOST_RUNS and sum(seconds) < _SECONDS_EACH:
        result = None
        gc.collect()
        began = time.perf_counter()
        result = function()
        seconds.append(time.perf_counter() - began)
    return statistics.median(seconds), result


def score(contender, texts, true):
    contender(texts[:2_000])
    seconds, (flagged, _) = median_seconds(lambda: contender(texts))
    right = len(true.intersection(flagged))
    return Score(len(texts) / seconds, right / max(len(true), 1), right / max(len(flagged), 1))


def measure(name, texts):
    true = repeats(texts)
    size = sum(len(text.encode()) for text in texts) / len(texts)
    print(f"\n## {name}: {len(texts):,} texts of {size:,.0f} bytes, {len(true):,} repeats\n")
    print("| | Documents/s | Recall | Precision | F1 |\n|---|---|---|---|---|")
    everyone = contenders.OURS | contenders.PEERS | contenders.AIDED_PEERS
    if len(texts) <= 200_000:
        everyone |= {"stream-dedup, one a call": contenders.ours_singly} | contenders.PEERS_SINGLY
    else:
        # It would take longer than all the others together.
        del everyone["datasketch"]
    scores = {}
    for label, contender in everyone.items():
        each = scores[label] = score(contender, texts, true)
        accuracy = f"{each.recall:.3f} | {each.precision:.3f} | {each.f1:.3f}"
        print(f"| {label} | {each.rate:,.0f} | {accuracy} |", flush=True)

    ours = scores["stream-dedup"].rate
    for title, peers in [
        ("peer", contenders.PEERS | contenders.PEERS_SINGLY),
        ("aided peer", contenders.AIDED_PEERS),
    ]:
        fastest = max(scores[peer].rate for peer in peers if peer in scores)
        print(f"\n{ours / fastest:.1f} times the fastest {title}.", end="")
    seconds, _ = median_seconds(lambda: [xxhash.xxh3_64_intdigest(text.encode()) for text in texts])
    print(
        f"\nxxh3 over the same bytes is {len(texts) / seconds / ours:.0f} times as fast as we are."
    )
    return scores
