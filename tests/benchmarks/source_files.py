"""`python -m tests.benchmarks.source_files OLD NEW`: `code` on two releases of a Python library.

A file's other release counts as its duplicate, and no other file does.
"""

import sys
from pathlib import Path

from tests.benchmarks.labelled import our_pairs, scores

# Tests, other people's packages, and codecs that one script generates.
LEFT_OUT = {"test", "tests", "idle_test", "site-packages", "encodings"}
LEAST_BYTES = 200


def read_releases(folders):
    return [
        {"cluster": path.relative_to(folder), "text": path.read_text("utf-8", "replace")}
        for folder in folders
        for path in sorted(folder.rglob("*.py"))
        if not LEFT_OUT & {*path.relative_to(folder).parts} and path.stat().st_size >= LEAST_BYTES
    ]


if __name__ == "__main__":
    records = read_releases(map(Path, sys.argv[1:]))
    print(f"{len(records):,} files: precision, recall and F1 over pairs")
    for preset in (None, "code"):
        pairs = our_pairs([record["text"] for record in records], preset=preset)
        print(f"  {preset or 'default':8}", *(f"{score:.3f}" for score in scores(pairs, records)))
