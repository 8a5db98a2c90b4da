"""`python -m stream_dedup.precompile` fills the kernel cache, for an image or a read-only host."""

import numpy as np

from stream_dedup import Detector, Document, LSHIndex, MinHash
from stream_dedup.index import arena
from stream_dedup.settings import Settings
from stream_dedup.sketch.tokens import tokenize
from stream_dedup.state.journal import Journal, restore


def warm_detector() -> None:
    """Load every kernel that a running detector may need, so that none compiles mid-stream."""
    settings = Settings(watch=("one.example",))
    detector = Detector.from_settings(settings)
    # Enough documents to make the tables grow.
    detector.add_batch(Document(str(number), str(number)) for number in range(1_000))
    store = restore(settings, Journal(detector).changes())._engine.store
    arena.compact(store.index, np.empty(0, np.intp))


def warm_toolkit() -> None:
    sketch, index = MinHash(" ".join(tokenize("a text"))), LSHIndex()
    sketch.update_tokens(sketch.signature.tolist())
    sketch.jaccard(sketch)
    index.insert("key", sketch)
    index.query(sketch)
    index.remove("key")


if __name__ == "__main__":
    warm_detector()
    warm_toolkit()
