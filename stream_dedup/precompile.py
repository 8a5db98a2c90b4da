"""`python -m stream_dedup.precompile` fills the kernel cache, for an image or a read-only host."""

import numpy as np

from stream_dedup import Document, LSHIndex, MinHash
from stream_dedup.engine.engine import Engine
from stream_dedup.engine.journal import Journal, restore
from stream_dedup.engine.shards.round import Round
from stream_dedup.engine.shards.shard import Shard
from stream_dedup.engine.shards.verdicts import decide
from stream_dedup.index import arena
from stream_dedup.settings import Settings
from stream_dedup.sketch.tokens import tokenize


def warm_detector() -> None:
    """Load every kernel that a running detector may need, so that none compiles mid-stream."""
    settings = Settings(watch=("one.example",))
    detector = Engine(settings)
    # Enough documents to make the tables grow.
    detector.add_batch(Document(str(number), str(number)) for number in range(1_000))
    store = restore(settings, Journal(detector).changes()).driver.store
    arena.compact(store.index, np.empty(0, np.intp))


def warm_shards() -> None:
    settings = Settings()
    shard = Shard(Engine(settings), 0, 1)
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
