"""`python -m stream_dedup.precompile` fills the kernel cache, for an image or a read-only host."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np

from stream_dedup import Document, LSHIndex, MinHash
from stream_dedup.columnar.decoder import warm_columns
from stream_dedup.engine.engine import Engine
from stream_dedup.engine.journal import Journal, restore
from stream_dedup.engine.shards.proposal import decode_answer, decode_proposal
from stream_dedup.engine.shards.round import Round
from stream_dedup.engine.shards.shard import Shard
from stream_dedup.index import packing, postings
from stream_dedup.kafka.client.batch_packing import warm_packing
from stream_dedup.kafka.client.batch_unpacking import warm_unpacking
from stream_dedup.settings import Settings
from stream_dedup.sketch.tokens import tokenize


def warm_detector() -> None:
    """Load every kernel that a running engine may need, so that none compiles mid-stream."""
    settings = Settings()
    engine = Engine(settings)
    # Enough documents to make the tables grow.
    engine.add_batch([Document(str(number), str(number)) for number in range(1_000)])
    restore(settings, Journal(engine).changes()).store.shrink()
    packing.entry_starts(np.zeros(0, np.uint64))
    postings.spread(np.zeros(8, np.uint64), 8)


def warm_shards() -> None:
    """The same for the kernels that only shards need."""
    shard = Shard(Engine(Settings()), 0)
    proposal = decode_proposal(shard.propose([Document(name, "a", op="append") for name in "ab"]))
    round_ = Round(shard.engine.settings, [proposal])
    round_.resolve([shard.recall(round_)])
    shard.store(round_, round_.decide([decode_answer(shard.look_up(round_))]))


def warm_minhash() -> None:
    sketch, index = MinHash(" ".join(tokenize("a text"))), LSHIndex()
    sketch.update_tokens(sketch.signature.tolist())
    sketch.jaccard(sketch)
    index.insert("key", sketch)
    index.query(sketch)
    index.remove("key")


if __name__ == "__main__":
    # Numba compiles on one core, so a second process takes what the engine does not need.
    with ProcessPoolExecutor(1) as pool:
        warmers = warm_minhash, warm_columns, warm_packing, warm_unpacking
        others = [pool.submit(warm) for warm in warmers]
        warm_detector()
        warm_shards()
    for each in others:
        each.result()
