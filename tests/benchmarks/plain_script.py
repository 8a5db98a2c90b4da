"""What people write today to scan a JSON Lines file: `python -m ... PEER FILE`."""

import json
import sys
from itertools import islice

from tests.benchmarks.shingling import shingles


def with_gaoya(records):
    from gaoya.minhash import MinHashStringIndex

    index = MinHashStringIndex(32, 0.8, 21, 6, None, "word", True, (5, 5), "smallvec").minhash_index
    for number, record in enumerate(records):
        if index.query(record["text"]):
            yield record["id"]
        index.insert_document(number, record["text"])


def with_fastsketch(records):
    from FastSketchLSH import LSH, FastSimilaritySketch

    sketcher, index = FastSimilaritySketch(128), LSH(128, 8, num_threads=1)
    while batch := list(islice(records, 500)):
        rows = sketcher.batch([shingles(record["text"]) for record in batch], num_threads=1)
        yield from (batch[at]["id"] for at in index.insert_and_query_duplicates(rows).nonzero()[0])


SCRIPTS = {"gaoya": with_gaoya, "FastSketchLSH": with_fastsketch}

if __name__ == "__main__":
    with open(sys.argv[2], "rb") as lines:
        for name in SCRIPTS[sys.argv[1]](map(json.loads, lines)):
            print(json.dumps({"id": name}))
