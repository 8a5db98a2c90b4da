"""Turns the detector's verdicts on a batch of messages into records to write."""

from collections import Counter
from collections.abc import Sequence

import msgspec

from stream_dedup.formats.values.decoder import DecodedBatch
from stream_dedup.kafka.client.limits import TopicLimits
from stream_dedup.kafka.client.messages import Message, Outgoing
from stream_dedup.kafka.client.offsets import TopicPartition
from stream_dedup.kafka.client.topics import ROOMY, Topics
from stream_dedup.kafka.dead_letters import DeadLetters
from stream_dedup.kafka.options import RunOptions
from stream_dedup.records import BatchResult, alert_key

_encode = msgspec.json.Encoder().encode


class Output(msgspec.Struct):
    """The records that a batch gives, and what to count once they are committed."""

    messages: Sequence[Message] = ()
    records: list[Outgoing] = []
    alerts: Counter[str] = msgspec.field(default_factory=Counter)
    unique: int = 0
    rejected: int = 0


class Outputs:
    """The alerts, unique and dead-letter topics, created if they are missing."""

    def __init__(
        self, topics: Topics, options: RunOptions, input_partitions: int, compression: str | None
    ) -> None:
        made = {
            options.alerts_topic: topics.ensure(options.alerts_topic),
            options.dead_letter_topic: topics.ensure(options.dead_letter_topic, wished=ROOMY),
        }
        self._alerts = TopicLimits(topics, options.alerts_topic, compression)
        dead = TopicLimits(topics, options.dead_letter_topic, compression)
        self._dead_letters = DeadLetters(dead, options.input_topic)
        self.limits = [self._alerts, dead]
        self._unique = None
        if options.unique_topic:
            found = topics.ensure(options.unique_topic, input_partitions, wished=ROOMY)
            self._unique_partitions = found.partitions
            self._unique = TopicLimits(topics, options.unique_topic, compression)
            self.limits.append(self._unique)
            made[options.unique_topic] = found
        self.places = [
            TopicPartition(topic, n) for topic, info in made.items() for n in range(info.partitions)
        ]

    def route(
        self, messages: Sequence[Message], decoded: DecodedBatch, result: BatchResult
    ) -> Output:
        output = Output(messages)
        rejected = decoded.rejected | {decoded.indices[n]: r for n, r in result.rejected.items()}
        for alert in result.alerts:
            key = alert_key(alert)
            record = Outgoing(self._alerts.topic, key.encode(errors="replace"), _encode(alert))
            if refusal := self._alerts.refusal(record):
                named = zip(decoded.indices, decoded.documents, strict=True)
                causes = (messages[index] for index, document in named if document.id == key)
                # A mirror alert has no one record as its cause, and stands for itself.
                cause = next(causes, Message(-1, -1, -1, record.key, record.value))
                letter = self._dead_letters.letter(cause, f"its alert was not published: {refusal}")
                output.records.append(letter)
                output.rejected += 1
            else:
                output.records.append(record)
                output.alerts[alert.type] += 1
        if self._unique:
            withheld = result.dropped | result.rejected.keys()
            kept = [index for n, index in enumerate(decoded.indices) if n not in withheld]
            rejected |= self._forward(self._unique, messages, kept, output)
        for index, reason in sorted(rejected.items()):
            output.records.append(self._dead_letters.letter(messages[index], reason))
        output.rejected += len(rejected)
        return output

    def _forward(
        self, limits: TopicLimits, messages: Sequence[Message], kept: list[int], output: Output
    ) -> dict[int, str]:
        """Returns why, for those that the topic would not take."""
        refused = {}
        timestamps = limits.timestamps()
        for index in kept:
            message = messages[index]
            record = Outgoing(
                limits.topic,
                message.key,
                message.value,
                message.headers,
                # Whatever partitioner wrote the input, what was in order there stays in order.
                message.partition % self._unique_partitions,
                message.timestamp if message.timestamp in timestamps else None,
            )
            if refusal := limits.refusal(record):
                refused[index] = f"it was indexed, but not forwarded: {refusal}"
            else:
                output.records.append(record)
                output.unique += 1
        return refused
