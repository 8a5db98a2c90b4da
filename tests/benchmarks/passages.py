"""`--passages` on news: planted passages, the corpus's own overlaps, labelled answers, and cost.

No peer finds passages in a stream, so our own defaults stand beside it.
"""

import gzip
import json
import random
import statistics
import time
from collections import Counter, defaultdict

from stream_dedup import Detector, Document
from tests import naive
from tests.benchmarks.workloads import read_texts

NEWS, ANSWERS = "reuters21578.jsonl.gz", "labelled/clough_stevenson.jsonl.gz"
PLANTED_IN_EACH_ORDER, HOST_WORDS, ROUNDS = 500, 1_000, 9
# Words, and one in how many is changed.
PLANTINGS = [(50, None), (50, 20), (100, None), (100, 20), (300, None)]
MODES = {"--passages": True, "The defaults": False}


def alerts_on(texts, passages):
    return Detector(passages=passages).add_batch(map(Document, range(len(texts)), texts)).alerts


def row(label, values):
    print(f"| {label} | {' | '.join(values)} |", flush=True)


def plant(words, length, changed, rng):
    """Texts of random words with a passage each, which come half before the stories, half after.

    Returns all texts, and the positions of each such text and its story, the later one first.
    """
    vocabulary, hosts = [word for story in words for word in story], []
    long_enough = [at for at, story in enumerate(words) if len(story) >= length]
    sources = rng.sample(long_enough, min(2 * PLANTED_IN_EACH_ORDER, len(long_enough)))
    for source in sources:
        start = rng.randrange(len(words[source]) - length + 1)
        passage = words[source][start : start + length]
        for at in range(rng.randrange(changed), length, changed) if changed else ():
            passage[at] = rng.choice(vocabulary)
        host, at = rng.choices(vocabulary, k=HOST_WORDS), rng.randrange(HOST_WORDS)
        hosts.append(host[:at] + passage + host[at:])
    half = len(hosts) // 2
    pairs = [(half + source, at) for at, source in enumerate(sources[:half])]
    pairs += [(len(words) + at, half + sources[at]) for at in range(half, len(hosts))]
    return [" ".join(text) for text in hosts[:half] + words + hosts[half:]], pairs


def measure_planted(words):
    for length, changed in PLANTINGS:
        texts, pairs = plant(words, length, changed, random.Random(length))
        shares = []
        for passages in MODES.values():
            alerts = alerts_on(texts, passages)
            found = {(int(alert.id), int(match.id)) for alert in alerts for match in alert.matches}
            shares.append(f"{len(found.intersection(pairs)) / len(pairs):.1%}")
        how = f"one word in {changed} changed" if changed else "verbatim"
        row(f"{len(pairs):,} planted passages of {length} words, {how}", shares)


def shared_words(ours, theirs):
    """Given two texts' shingles: our words in shared ones, in all and in the longest stretch.

    A stretch has no gap of more than 30 words.
    """
    theirs, stretches, end = set(theirs), [0], 0
    for at, shingle in enumerate(ours):
        if shingle in theirs:
            if at - end > 30:
                stretches.append(0)
            stretches[-1] += at + 5 - max(at, end)
            end = at + 5
    return sum(stretches), max(stretches)


def exact_overlaps(shingles):
    """For each text, `shared_words` with every earlier one with which that can reach 50."""
    holders = defaultdict(list)
    for at, ours in enumerate(shingles):
        shared = Counter(other for shingle in ours for other in holders[shingle])
        yield [shared_words(ours, shingles[other]) for other, n in shared.items() if n >= 10]
        for shingle in set(ours):
            holders[shingle].append(at)


def measure_overlaps(texts, words):
    shingles = [
        [hash(tuple(story[at : at + 5])) for at in range(len(story) - 4)] for story in words
    ]
    overlaps, results = (
        list(exact_overlaps(shingles)),
        [alerts_on(texts, on) for on in MODES.values()],
    )
    for kind, how in [(1, "in one stretch"), (0, "anywhere")]:
        true = {at for at, found in enumerate(overlaps) if any(each[kind] >= 50 for each in found)}
        alerted = (true.intersection(int(alert.id) for alert in alerts) for alerts in results)
        label = f"{len(true):,} stories that share 50 words with an earlier one, {how}"
        row(label, [f"{len(found) / len(true):.1%}" for found in alerted])
    best = [(int(a.id), int(a.matches[0].id)) for a in results[0] if a.type == "passage"]
    weak = sum(shared_words(shingles[ours], shingles[theirs])[0] < 25 for ours, theirs in best)
    label = f"Of {len(best):,} passage alerts, those whose best match shares under 25 words"
    row(label, [f"{weak / len(best):.1%}", ""])


def measure_answers(path):
    """Each answer is checked against the sources alone."""
    with gzip.open(path) as lines:
        records = list(map(json.loads, lines))
    sources = [record["text"] for record in records if record["label"] == "orig"]
    for kind, labels in [("reused", {"cut", "light", "heavy"}), ("independent", {"non"})]:
        answers = [record["text"] for record in records if record["label"] in labels]
        found = (
            sum(bool(alerts_on([*sources, answer], passages)) for answer in answers)
            for passages in MODES.values()
        )
        row(f"{len(answers)} {kind} answers", map(str, found))


def measure_cost(texts):
    documents = [Document(str(at), text) for at, text in enumerate(texts)]
    seconds, sizes = defaultdict(list), {}
    for _ in range(ROUNDS):
        for passages in MODES.values():
            detector, began = Detector(passages=passages), time.perf_counter()
            detector.add_batch(documents)
            seconds[passages].append(time.perf_counter() - began)
            sizes[passages] = f"{detector.stats().memory_bytes / len(texts):,.0f}"
    rates = (f"{len(texts) / statistics.median(each):,.0f}" for each in seconds.values())
    row(f"Stories a second, median of {ROUNDS} alternating runs", rates)
    row("Bytes a story", sizes.values())


def measure(corpora):
    """`corpora` is the folder that holds NEWS and ANSWERS."""
    if not ((corpora / NEWS).exists() and (corpora / ANSWERS).exists()):
        print(f"\nSkipping passages: {corpora} lacks {NEWS} or {ANSWERS}.")
        return
    texts = read_texts(corpora / NEWS)
    print(f"\n## Passages\n\n| | {' | '.join(MODES)} |\n|---|---|---|")
    measure_cost(texts)
    words = list(map(naive.tokens, texts))
    measure_planted(words)
    measure_overlaps(texts, words)
    measure_answers(corpora / ANSWERS)
