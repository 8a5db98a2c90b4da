"""`run --distributed`: the rounds of `stream_dedup.engine.shards`, played over Kafka.

The consumer group gives out the input partitions, and with each its shard (`assignor`). Shards post
their messages to the exchange, a topic of one partition (`exchange`), where the first complete one
for a round, shard and phase counts (`board`). That log alone decides what every round holds, so a
commit may trail it, and whoever takes a shard over replays it (`takeover`).
"""
