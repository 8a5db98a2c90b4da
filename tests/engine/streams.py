"""Seeded streams with few ids and few stories, so that events run into each other."""

import random

from msgspec.structs import replace

from stream_dedup import Document
from tests.support import prose

YEAR_2100 = 4_102_444_800.0


def orderly_stream(seed, length=300, ids=25, words=12):
    """Puts, pieces and deletes, all dated and in order of time."""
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


def wild_stream(seed, length=300, ids=25, words=12):
    """The same with undated, late and wrong times, numbered pieces, resends, keys and bad events.

    Each event arrives a second after the last.
    """
    rng, offset, burst_left, last = random.Random(seed), 0.0, 0, None
    for arrival, document in enumerate(orderly_stream(seed, length, ids, words)):
        if not burst_left and rng.random() < 0.01:
            offset, burst_left = (
                rng.choice([-9e4, -60, 25, 500, YEAR_2100]),
                rng.choice([3, 20, 90]),
            )
        time = document.timestamp + (offset if burst_left else 0)
        burst_left = max(burst_left - 1, 0)
        document.timestamp = rng.choices(
            [time, None, time - rng.randrange(50), 0.0, YEAR_2100], [70, 15, 9, 3, 3]
        )[0]
        document.seq = rng.choice([None] * 6 + [0, 1, 2])
        document.key = rng.choice([None, None, b"k%d" % rng.randrange(ids // 2)])
        if last and rng.random() < 0.08:
            document = Document(*(getattr(last, name) for name in last.__struct_fields__))
        elif rng.random() < 0.02:
            document.id = rng.choice(["", None])
        document.received, last = float(arrival), document
        yield document


def quoting_stream(seed, length=300):
    """A wild stream whose texts are made of a few passages, one of them a common footer."""
    passages = [prose(number, 45) for number in range(12)]
    for document in wild_stream(seed, length, ids=60):
        if document.text and len(document.text) > 9:
            # A resend has the same text again.
            rng = random.Random(f"{document.id} {document.text}")
            parts = [
                rng.choice(passages)[rng.randrange(60) :] for _ in range(rng.choice([1, 1, 2]))
            ]
            parts.insert(rng.randrange(2), prose(rng.random(), rng.choice([0, 5, 40, 60])))
            yield replace(document, text=" ".join(["", *parts, *passages[: rng.randrange(2)]]))
        else:
            yield document
