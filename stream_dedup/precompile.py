"""`python -m stream_dedup.precompile` fills the kernel cache, for an image or a read-only host."""

import numpy as np

from stream_dedup import Detector, Document, LSHIndex, MinHash
from stream_dedup.index import arena
from stream_dedup.settings import Settings
from stream_dedup.shards.round import Round
from stream_dedup.shards.shard import Shard
from stream_dedup.shards.verdicts import decide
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


def warm_shards() -> None:
    settings = Settings()
    shard = Shard(Detector.from_settings(settings), 0, 1)
    round_ = Round(
        settings, [shard.propose([Document(name, "text", op="append") for name in "ab"])]
    )
    shard.settle(round_, decide(round_, [shard.match(round_)]))


def warm_toolkit() -> None:
    sketch, index = MinHash(" ".join(tokenize("a text"))), LSHIndex()
    sketch.update_tokens(sketch.signature.tolist())
    sketch.jaccard(sketch)
    index.insert("key", sketch)
    index.query(sketch)
    index.remove("key")


if __name__ == "__main__":
    warm_detector()
    warm_shards()
    warm_toolkit()
