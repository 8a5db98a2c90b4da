"""The presets against people's labels, beside peers with the same shingles and threshold."""

import gzip
import json
from collections import Counter
from itertools import combinations

from stream_dedup import Detector, Document
from stream_dedup.presets import PRESETS, with_preset
from stream_dedup.settings import parse_shingle
from tests.benchmarks.shingling import tokens

# Each set, and the preset that is meant for it. Texts of one `cluster` are duplicates.
SETS = {
    "citations_respiratory": "short",
    "citations_stroke": "short",
    "ocr_news": "ocr",
    "asysd_diabetes": "news",
}
# A word in at most so many of Reuters' stories is rare: mostly a name or a figure.
RARE = 100


def read_records(path):
    with gzip.open(path) as lines:
        return [json.loads(line) for line in lines]


def alerts_of(texts, **options):
    documents = [Document(str(at), text) for at, text in enumerate(texts)]
    alerts = Detector(**options).add_batch(documents).alerts
    return [alert for alert in alerts if alert.type == "duplicate"]


def our_pairs(texts, **options):
    alerts = alerts_of(texts, **options)
    return {(int(match.id), int(alert.id)) for alert in alerts for match in alert.matches}


def scores(pairs, records):
    """Precision, recall and F1 over pairs of positions, the earlier first."""
    clusters = {}
    for at, record in enumerate(records):
        clusters.setdefault(record["cluster"], []).append(at)
    truth = {pair for members in clusters.values() for pair in combinations(members, 2)}
    right = len(pairs & truth)
    return right / max(len(pairs), 1), right / len(truth), 2 * right / (len(pairs) + len(truth))


def shingles(text, shingle):
    unit, size = parse_shingle(shingle)
    words = tokens(text)
    units, glue = (" ".join(words), "") if unit == "char" else (words, " ")
    return list({glue.join(units[at : at + size]) for at in range(max(len(units) - size + 1, 1))})


def verified_pairs(index, sketches, threshold):
    for at, sketch in enumerate(sketches):
        for other in index.query(sketch):
            if sketch.jaccard(sketches[other]) >= threshold:
                yield other, at
        index.insert(at, sketch)


def datasketch(texts, settings):
    from datasketch import MinHash, MinHashLSH

    encoded = ([each.encode() for each in shingles(text, settings.shingle)] for text in texts)
    sketches = MinHash.bulk(encoded, num_perm=256)
    index = MinHashLSH(num_perm=256, params=settings.banding)
    return verified_pairs(index, sketches, settings.threshold)


def rensa(texts, settings):
    from rensa import RMinHash, RMinHashLSH

    sketches = [RMinHash(256, 42) for _ in texts]
    for sketch, text in zip(sketches, texts, strict=True):
        sketch.update(shingles(text, settings.shingle))
    # Its bands must use up the signature, so the rows are rounded down to a power of two.
    bands = 256 >> settings.banding[1].bit_length() - 1
    return verified_pairs(RMinHashLSH(settings.threshold, 256, bands), sketches, settings.threshold)


def gaoya(texts, settings):
    from gaoya.minhash import MinHashStringIndex

    rows = settings.banding[1]
    index = MinHashStringIndex(32, settings.threshold, 256 // rows, rows).minhash_index
    for at, text in enumerate(texts):
        members = shingles(text, settings.shingle)
        yield from ((other, at) for other in index.query_tokens(members))
        index.insert_tokens(at, members)


def false_alerts(texts, **options):
    """Alerts, and those whose two stories each lack most of the other's rare words."""
    words = [set(tokens(text)) for text in texts]
    stories_with = Counter(word for each in words for word in each)
    rare = [{word for word in each if stories_with[word] <= RARE} for each in words]
    pairs = [
        (rare[int(alert.id)], rare[int(alert.matches[0].id)])
        for alert in alerts_of(texts, **options)
    ]
    return len(pairs), sum(2 * len(a & b) < min(len(a), len(b)) for a, b in pairs)


def measure(corpora):
    if not (corpora / "labelled").is_dir():
        print("\nNo labelled sets: name their folder with --labelled or TEST_CORPORA")
        return
    for name, preset in SETS.items():
        records = read_records(corpora / "labelled" / f"{name}.jsonl.gz")
        texts, settings = [record["text"] for record in records], with_preset(preset, {})
        found = {
            "stream-dedup": our_pairs(texts),
            f"stream-dedup, {preset}": our_pairs(texts, preset=preset),
            **{peer.__name__: set(peer(texts, settings)) for peer in (datasketch, rensa, gaoya)},
        }
        print(f"\n{name}, {len(texts):,} texts: precision, recall and F1 over pairs")
        for contender, pairs in found.items():
            print(f"  {contender:22}", *(f"{score:.3f}" for score in scores(pairs, records)))
    reuters = [record["text"] for record in read_records(corpora / "reuters21578.jsonl.gz")]
    print("\nReuters: alerts, and those that pair stories with other names and figures")
    for preset in (None, *PRESETS):
        alerts, false = false_alerts(reuters, preset=preset)
        print(f"  {preset or 'default':22} {alerts:6,} {false:6,}")
