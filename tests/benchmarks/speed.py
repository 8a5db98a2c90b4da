"""From text in memory to decisions, beside the peers, with accuracy against exact Jaccard."""

import gc
import statistics
import time
from typing import NamedTuple

import xxhash

from tests.benchmarks import contenders
from tests.benchmarks.truth import repeats

_MOST_RUNS = 9
_SECONDS_EACH = 8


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


def score_all(everyone, texts, true):
    """They take turns, so that a slow spell of the machine falls on all."""
    inputs = {label: getattr(each, "prepare", list)(texts) for label, each in everyone.items()}
    seconds, flagged = {label: [] for label in everyone}, {}
    for label, contender in everyone.items():
        contender(inputs[label][:2_000])
    for _ in range(_MOST_RUNS):
        for label, contender in everyone.items():
            if sum(seconds[label]) < _SECONDS_EACH:
                gc.collect()
                began = time.perf_counter()
                flagged[label], index = contender(inputs[label])
                seconds[label].append(time.perf_counter() - began)
                del index
    scores = {}
    for label, found in flagged.items():
        rate, right = len(texts) / statistics.median(seconds[label]), len(true.intersection(found))
        scores[label] = Score(rate, right / max(len(true), 1), right / max(len(found), 1))
    return scores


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
    scores = score_all(everyone, texts, true)
    for label, each in scores.items():
        accuracy = f"{each.recall:.3f} | {each.precision:.3f} | {each.f1:.3f}"
        print(f"| {label} | {each.rate:,.0f} | {accuracy} |", flush=True)

    ours, table = (scores[f"stream-dedup{how}"].rate for how in ("", ", from Arrow"))
    for title, peers in [
        ("peer", contenders.PEERS | contenders.PEERS_SINGLY),
        ("aided peer", contenders.AIDED_PEERS),
    ]:
        fastest = max(scores[peer].rate for peer in peers if peer in scores)
        print(
            f"\n{ours / fastest:.1f} times the fastest {title}; from Arrow, {table / fastest:.1f}."
        )
    two_threads = scores["stream-dedup, from Arrow, two threads"].rate
    print(f"\nTwo threads are {two_threads / table:.2f} times as fast as one.", end="")
    seconds, _ = median_seconds(lambda: [xxhash.xxh3_64_intdigest(text.encode()) for text in texts])
    print(
        f"\nxxh3 over the same bytes is {len(texts) / seconds / ours:.0f} times as fast as we are."
    )
    return scores
