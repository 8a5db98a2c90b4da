"""A detector that keeps every text and compares all pairs, and random streams to feed it."""

import math
import random
from dataclasses import dataclass

from stream_dedup import Document
from tests import naive


@dataclass
class Stored:
    text: str
    time: float
    order: int
    open: bool
    dropped: bool = False
    kept: bool = False
    best: str | None = None


class Model:
    """For streams in time order. The dict's order is the order of writing."""

    def __init__(self, threshold, shingle, window=None, max_docs=math.inf):
        self.threshold, self.shingle = threshold, shingle
        self.window, self.max_docs = window or math.inf, max_docs
        self.live, self.events = {}, 0

    def add(self, document):
        """Gives the alert, as `summary` would, or None."""
        self.events += 1
        previous = self.live.pop(document.id, None)
        if document.op == "delete":
            return None
        oldest = document.timestamp - self.window
        self.live = {key: each for key, each in self.live.items() if each.time >= oldest}
        new = Stored(document.text, document.timestamp, self.events, document.more)
        if document.op == "append" and previous and previous.time >= oldest:
            new.text, new.dropped, new.best = (
                previous.text + new.text,
                previous.dropped,
                previous.best,
            )
        alert = None if new.open else self.match(document, new)
        self.live[document.id] = new
        if len(self.live) > self.max_docs:
            del self.live[next(iter(self.live))]
        return alert

    def match(self, document, new):
        ours, matches = naive.shingles(new.text, self.shingle), []
        for key, other in self.live.items():
            similarity = naive.jaccard(ours, naive.shingles(other.text, self.shingle))
            if not other.open and similarity >= self.threshold:
                matches.append(
                    (key, similarity, naive.tokens(other.text) == naive.tokens(new.text))
                )
        matches.sort(key=lambda match: (-match[1], not match[2], self.live[match[0]].order))
        original = next((key for key, *_ in matches if self.live[key].kept), None)
        new.dropped |= original is not None and document.op == "put"
        new.kept = original is None and not new.dropped
        last_best, new.best = new.best, matches[0][0] if matches else None
        return (document.id, original, matches) if matches and new.best != last_best else None


def summary(alert):
    matches = [(match.id, match.similarity, match.identical) for match in alert.matches]
    return alert.id, alert.duplicate_of, matches


def random_stream(seed, length=300, ids=25, words=12):
    """Few ids and few stories, so that events run into each other."""
    rng = random.Random(seed)
    stories = [[f"s{story}w{word}" for word in range(words)] for story in range(4)]
    time = 0.0
    for _ in range(length):
        time += rng.choice([0, 1, 1, 2, 5, 5, 200 if rng.random() < 0.05 else 0])
        name, story = f"d{rng.randrange(ids)}", list(rng.choice(stories))
        if rng.random() < 0.5:
            story[rng.randrange(words)] = rng.choice(["x", "y", "É"])
        text, more = " ".join(story), rng.random() < 0.15
        op = rng.choices(["put", "append", "delete"], [6, 3, 1])[0]
        if op == "append":
            text = rng.choice(["", "s", " x", text[:9], " " + text])
        elif rng.random() < 0.05:
            text = "?!"
        yield Document(name, None if op == "delete" else text, timestamp=time, op=op, more=more)
