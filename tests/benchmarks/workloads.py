"""Texts to measure on: generated ones, or any JSON Lines corpus with a `text` field."""

import gzip
import json
from collections import deque
from pathlib import Path

import numpy as np

VOCABULARY = 50_000
REPEAT_SHARE = 0.05


def _vocabulary(rng):
    """Common words are short, as in a language."""
    letters = np.array(list("etaoinshrdlcumwfgypbvk"))
    sizes = 1 + np.log(np.arange(VOCABULARY) + 2) * rng.uniform(0.3, 1.1, VOCABULARY)
    words = ["".join(rng.choice(letters, int(size))) for size in sizes]
    marks = rng.choice(["", ",", "."], VOCABULARY, p=[0.9, 0.05, 0.05])
    return np.array([word + mark for word, mark in zip(words, marks, strict=True)], object)


def generated(count, mean_words, seed=0):
    """Zipf-distributed words. One text in twenty repeats a recent one, with up to 4% edited."""
    rng = np.random.default_rng(seed)
    vocabulary, recent = _vocabulary(rng), deque(maxlen=10_000)

    def draw(size):
        return vocabulary[(VOCABULARY ** rng.random(size)).astype(int) - 1]

    for _ in range(count):
        if recent and rng.random() < REPEAT_SHARE:
            words = recent[rng.integers(len(recent))].copy()
            edits = rng.binomial(len(words), 0.04 * rng.random() ** 2)
            words[rng.integers(len(words), size=edits)] = draw(edits)
        else:
            words = draw(max(3, int(rng.gamma(4, mean_words / 4))))
        recent.append(words)
        yield " ".join(words.tolist()).capitalize()


def generated_news(count, seed=0):
    """About 800 bytes each."""
    return generated(count, 150, seed)


def generated_tweets(count, seed=0):
    """About 130 bytes each."""
    return generated(count, 24, seed)


def read_texts(path):
    with (gzip.open if Path(path).suffix == ".gz" else open)(path, "rb") as lines:
        return [json.loads(line)["text"] for line in lines]
