"""The speed of each text form and preset, as a share of the default's."""

import time

from stream_dedup import Detector, Document
from stream_dedup.presets import PRESETS
from stream_dedup.settings import FOLDS, IGNORABLE
from tests.benchmarks.workloads import generated_tweets

ROUNDS = 5
OPTIONS = {
    "default": {},
    **{f"--fold {name}": {"fold": name} for name in FOLDS},
    **{f"--ignore {name}": {"ignore": name} for name in IGNORABLE},
    "--keep-symbols": {"keep_symbols": True},
    "--min-words 5": {"min_words": 5},
    "every form": {"fold": FOLDS, "ignore": IGNORABLE, "keep_symbols": True, "min_words": 5},
    **{f"--preset {name}": {"preset": name} for name in PRESETS},
}


def seconds(documents, options):
    detector, began = Detector(**options), time.process_time()
    detector.add_batch(documents)
    return time.process_time() - began


def measure(corpora):
    for corpus, texts in (corpora | {"generated tweets": list(generated_tweets(20_000))}).items():
        documents = [Document(str(at), text) for at, text in enumerate(texts)]
        # In turns, so that a slow spell of the machine meets them all.
        rounds = [[seconds(documents, each) for each in OPTIONS.values()] for _ in range(ROUNDS)]
        best = dict(zip(OPTIONS, map(min, *rounds), strict=True))
        print(f"\nText forms on {corpus}: {len(texts) / best['default']:,.0f} a second by default")
        for name, taken in best.items():
            print(f"  {name:20} {best['default'] / taken:.2f}")
