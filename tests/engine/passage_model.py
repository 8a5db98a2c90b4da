"""The model with passages: keys from whole texts, and every pair of documents measured."""

from functools import cache

import numpy as np

from stream_dedup import Document
from stream_dedup.engine.preparing import Preparer
from stream_dedup.index import entry as entries
from stream_dedup.settings import Settings
from stream_dedup.sketch import passage_layout
from stream_dedup.sketch.hashing import PRIME_1, PRIME_2
from tests import naive
from tests.engine.model import Model, shingles

MOST_CARRIERS, MOST_APART, LEAST_KEYS, LEAST_WORDS, EDGES = 16, 30, 5, 25, 8


def stored_keys(words):
    """The head and the keys of an entry whose last section they are."""
    end = int(words[: entries.HEADER_WORDS].view(entries.HEADER)["words"][0]) - 1
    data = words[end - (int(words[end]) >> 32) : end].tobytes()
    head = np.frombuffer(data, passage_layout.HEAD, 1)[0]
    return head, np.frombuffer(data, passage_layout.KEY, head["keys"], head.itemsize)


@cache
def _preparer(shingle):
    return Preparer(Settings(shingle=shingle, passages=True), None)


def product_keys(text, shingle="word:5"):
    preparer = _preparer(shingle)
    columns = preparer.converter.to_columns([Document("id", text)])
    return stored_keys(preparer.prepare(columns, 0.0).entries)


@cache
def word_hash(word, shingle):
    """The one thing that is taken from the product."""
    return int(product_keys(f"{word} xx", shingle)[0]["recent"][3])


def naive_keys(text, shingle="word:5"):
    """Each key's five words, with the number of the last of them; and the text's length."""
    words = naive.tokens(text)
    hashes = [word_hash(word, shingle) for word in words]
    pairs = [(a * int(PRIME_1) + b) * int(PRIME_2) % 2**64 for a, b in zip(hashes, hashes[1:])]  # noqa: B905, RUF007
    keys = [
        (tuple(words[at : at + 5]), at + 5)
        for at in range(len(words) - 4)
        if pairs[at + 2] < min(pairs[at], pairs[at + 1], pairs[at + 3])
    ]
    return keys, len(words)


def stretches(keys, shared):
    """The words of the longest stretch of enough shared keys, and of all stretches."""
    runs = []
    for key, word in keys:
        if key in shared:
            if not runs or word - runs[-1][-1][1] > MOST_APART:
                runs.append([])
            runs[-1].append((key, word))
    sizes = [(len(dict(run)), run[-1][1] - run[0][1] + EDGES) for run in runs]
    longest = max((words for distinct, words in sizes if distinct >= LEAST_KEYS), default=0)
    return longest, sum(words for distinct, words in sizes if distinct >= 3)


class PassageModel(Model):
    """`passages` is the last event's passage alert: its matches' ids, words and shares."""

    def add(self, document):
        # Documents that expire at an event still count as carriers at it.
        self.before, self.passages = dict(self.live), None
        return super().add(document)

    def next_version(self, document, previous):
        new = super().next_version(document, previous)
        new.keys, new.length = naive_keys(new.text, self.settings.shingle)
        new.carriers, new.quoted = {}, previous.quoted if new.appended and previous else None
        return new

    def match(self, document, new, since):
        alert = super().match(document, new, since)
        others = self.before.values()
        known = {
            key: max((o.carriers.get(key, 0) for o in others), default=0) for key, _ in new.keys
        }
        usable = {key for key, carriers in known.items() if carriers <= MOST_CARRIERS}
        ours, found, is_copy = shingles(new.text, self.settings.shingle), [], False
        for name, other in self.live.items():
            if other.open or other.time < since:
                continue
            theirs = shingles(other.text, self.settings.shingle)
            if naive.jaccard(ours, theirs) >= self.settings.threshold:
                is_copy = True
                continue
            shared = usable & {key for key, _ in other.keys}
            (own, covered), (their, taken) = (
                stretches(new.keys, shared),
                stretches(other.keys, shared),
            )
            if (words := min(own, their, new.length, other.length)) >= LEAST_WORDS:
                shares = min(covered / new.length, 1), min(taken / other.length, 1)
                is_copy |= min(shares) >= 0.5 and max(shares) >= 0.8
                found.append((name, words, *shares))
        counted = self.before[document.id].carriers if document.id in self.before else {}
        for key, carriers in known.items():
            carriers += not is_copy and key not in counted
            new.carriers[key] = min(max(carriers, 1), MOST_CARRIERS + 1)
        last, new.quoted = new.quoted, {name for name, *_ in found}
        if found and new.quoted != last:
            self.passages = sorted(found, key=lambda match: -match[1])
        return alert
