"""One engine in shards, one per input partition, that advance together in rounds. No I/O.

1. Each shard prepares its next events: `Shard.propose`.
2. Everyone puts all proposals in the same order: `Round`.
3. If any event depends on its document's live version, as a piece does, each shard hands out
   those that it holds (`Shard.recall`), and everyone resolves the events: `Round.resolve`.
4. Each shard looks the whole round up among its own documents: `Shard.look_up`.
5. Everyone decides each event from those answers and the round's own documents: `Round.decide`.
6. Each shard stores the decisions on its own documents, and gives their alerts: `Shard.store`.

Steps 3 to 5 are the event loop of one process, each time in another role. Every step is a function
of the shard's state and what it is given, so a round can be run again after a crash.
"""
