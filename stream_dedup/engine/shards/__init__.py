"""One detector in shards, one per input partition, that advance together in rounds. No I/O.

1. Each shard sketches its next documents: `Shard.propose`.
2. Everyone puts all proposals in the same order: `Round`.
3. Each shard matches the whole round against its own documents, and stores its own: `Shard.match`.
4. Everyone merges all shards' matches into the same verdicts: `decide`.
5. Each shard takes the verdicts on its own documents, and gives their alerts: `Shard.settle`.

Every step is a function of the shard's state and what it is given, so a round can be run again
after a crash from the same proposals.
"""
