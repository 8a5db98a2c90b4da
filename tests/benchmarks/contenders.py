"""Each library from raw text to decisions, at word:5 and threshold 0.8, on one thread.

A contender takes the texts, and gives the positions that it flags as repeating an earlier text,
with its index. The peers' batches are small, since their shingles then stay in cache.
"""

import os

os.environ["RAYON_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

from functools import partial

from stream_dedup import Detector, Document
from tests.benchmarks.shingling import hashed_shingles, shingles, tokens

THRESHOLD = 0.8
HASHES = 128


def batches(texts, size=128):
    return ((start, texts[start : start + size]) for start in range(0, len(texts), size))


def ours(texts, **options):
    detector, flagged = Detector(THRESHOLD, **options), []
    for start, batch in batches(texts, 16_384):
        documents = list(map(Document, map(str, range(start, start + len(batch))), batch))
        flagged += [int(alert.id) for alert in detector.add_batch(documents).alerts]
    return flagged, detector


class FromArrow:
    """`add_table`. The table is made before the clock starts, as the others' list is."""

    def __init__(self, **options):
        self._options = options

    @staticmethod
    def prepare(texts):
        import pyarrow

        return pyarrow.table({"text": texts})

    def __call__(self, table):
        detector = Detector(THRESHOLD, **self._options)
        return [int(alert.id) for alert in detector.add_table(table).alerts], detector


def ours_singly(texts):
    detector = Detector(THRESHOLD)
    return [at for at, text in enumerate(texts) if detector.add(Document(str(at), text))], detector


def datasketch(texts):
    from datasketch import MinHash, MinHashLSH

    index, flagged = MinHashLSH(THRESHOLD, HASHES), []
    encoded = ([each.encode() for each in shingles(text)] for text in texts)
    for at, sketch in enumerate(MinHash.generator(encoded, num_perm=HASHES)):
        if index.query(sketch):
            flagged.append(at)
        index.insert(at, sketch, check_duplication=False)
    return flagged, index


def gaoya_index():
    from gaoya.minhash import MinHashStringIndex

    options = {"lowercase": True, "ngram_range": (5, 5), "id_container": "smallvec"}
    return MinHashStringIndex(32, THRESHOLD, 21, 6, analyzer="word", **options).minhash_index


def gaoya(texts):
    """Its own tokeniser, which needs spaces put between Chinese characters."""
    index, flagged = gaoya_index(), []
    for at, text in enumerate(texts):
        if not text.isascii():
            text = " ".join(tokens(text))
        if index.query(text):
            flagged.append(at)
        index.insert_document(at, text)
    return flagged, index


def rensa(texts, size=32):
    from rensa import RMinHashDeduplicator

    index, flagged = RMinHashDeduplicator(THRESHOLD, HASHES, True, 16), []
    for start, batch in batches(texts, size):
        added = index.add_pairs([(str(at), shingles(text)) for at, text in enumerate(batch, start)])
        flagged += [at for at, is_new in enumerate(added, start) if not is_new]
    return flagged, index


def fastsketch(texts, size=32, prehashed=False):
    """It flags on a shared band, and does not verify."""
    from FastSketchLSH import LSH, FastSimilaritySketch

    sketcher, index, flagged = FastSimilaritySketch(HASHES), LSH(HASHES, 8, num_threads=1), []
    for start, batch in batches(texts, size):
        if prehashed:
            rows = sketcher.batch_csr(*hashed_shingles(batch), prehashed=True, num_threads=1)
        else:
            rows = sketcher.batch(list(map(shingles, batch)), num_threads=1)
        # Its flags mark both sides of a pair, so the flagged are asked who came first.
        for at in index.insert_and_query_duplicates(rows).nonzero()[0].tolist():
            if min(index.query(rows[at]), default=start + at) < start + at:
                flagged.append(start + at)
    return flagged, index


def rensa_prehashed(texts):
    """Only its unverified index takes hashes, and flags both sides of a pair within a batch."""
    from rensa import RMinHash, RMinHashLSH

    def sketch(hashes, offsets):
        return RMinHash.digest_matrix_from_flat_token_hashes(hashes, offsets, HASHES, 42)

    index, flagged = RMinHashLSH(THRESHOLD, HASHES, 8), []
    for start, batch in batches(texts):
        hashes, offsets = hashed_shingles(batch)
        rows, within = sketch(hashes, offsets), RMinHashLSH(THRESHOLD, HASHES, 8)
        paired_in_batch = within.query_duplicate_flags_matrix_one_shot(rows)
        for at, flag in enumerate(index.insert_matrix_and_query_duplicate_flags(rows, start)):
            if flag:
                row = sketch(
                    hashes[offsets[at] : offsets[at + 1]], offsets[at : at + 2] - offsets[at]
                )
                if (
                    within.insert_matrix_and_query_duplicate_flags(row, at)[0]
                    or not paired_in_batch[at]
                ):
                    flagged.append(start + at)
    return flagged, index


OURS = {
    "stream-dedup": ours,
    "stream-dedup, exact": partial(ours, verify="exact"),
    "stream-dedup, k-hash": partial(ours, sketch="k-hash"),
    "stream-dedup, from Arrow": FromArrow(),
    "stream-dedup, from Arrow, two threads": FromArrow(threads=2),
}
PEERS = {
    "datasketch": datasketch,
    "gaoya": gaoya,
    "rensa": rensa,
    "FastSketchLSH": fastsketch,
}
# With shingle hashing of our own in NumPy, which is more than these libraries bring.
AIDED_PEERS = {
    "rensa, hashed by NumPy": rensa_prehashed,
    "FastSketchLSH, hashed by NumPy": partial(fastsketch, size=128, prehashed=True),
}
PEERS_SINGLY = {
    "rensa, one a call": partial(rensa, size=1),
    "FastSketchLSH, one a call": partial(fastsketch, size=1),
}
