"""Turns the engine's verdicts on a batch of messages into records to write."""

from collections import Counter

import msgspec
import numpy as np
from msgspec.structs import replace

from stream_dedup.formats.values.decoder import DecodedBatch, Decoder
from stream_dedup.kafka.client.limits import TopicLimits
from stream_dedup.kafka.client.messages import (
    NO_MESSAGES,
    NO_TIME,
    Bulk,
    Message,
    Messages,
    Outgoing,
)
from stream_dedup.kafka.client.offsets import TopicPartition
from stream_dedup.kafka.client.topics import ROOMY, Topics
from stream_dedup.kafka.dead_letters import DeadLetters
from stream_dedup.kafka.input.decoding import document_indices
from stream_dedup.kafka.input.watcher import InputWatcher
from stream_dedup.kafka.options import RunOptions
from stream_dedup.records import Alert, BatchResult, alert_key
from stream_dedup.sketch.compiled import Array

_encode = msgspec.json.Encoder().encode
_NO_SOURCE = -1


class Output(msgspec.Struct):
    """The records that a batch gives, and what to count once they are committed."""

    messages: Messages = NO_MESSAGES
    records: list[Outgoing | Bulk] = []
    alerts: Counter[str] = msgspec.field(default_factory=Counter)
    unique: int = 0
    rejected: int = 0


class Outputs:
    """The alerts, unique and dead-letter topics, created if they are missing."""

    def __init__(
        self,
        topics: Topics,
        options: RunOptions,
        watcher: InputWatcher,
        decoder: Decoder,
        compression: str | None,
    ) -> None:
        self._watcher, self._decoder = watcher, decoder
        made = {
            options.alerts_topic: topics.ensure(options.alerts_topic),
            options.dead_letter_topic: topics.ensure(options.dead_letter_topic, wished=[ROOMY]),
        }
        self._alerts = TopicLimits(topics, options.alerts_topic, compression)
        dead = TopicLimits(topics, options.dead_letter_topic, compression)
        self._dead_letters = DeadLetters(dead)
        self.limits = [self._alerts, dead]
        self._unique = None
        if options.unique_topic:
            partitions = max(watcher.partition_counts.values())
            found = topics.ensure(options.unique_topic, partitions, wished=[ROOMY])
            self._unique_partitions = found.partitions
            self._unique = TopicLimits(topics, options.unique_topic, compression)
            self.limits.append(self._unique)
            made[options.unique_topic] = found
        self.places = [
            TopicPartition(topic, n) for topic, info in made.items() for n in range(info.partitions)
        ]

    def route(self, messages: Messages, decoded: DecodedBatch, result: BatchResult) -> Output:
        """The alerts, unique records and dead letters of a batch, given the engine's `result`."""
        output = Output(messages)
        rejected = decoded.rejected | {decoded.indices[n]: r for n, r in result.rejected.items()}
        for alert in result.alerts:
            self._publish(alert, decoded, output)
        if self._unique:
            rejected |= self._forward(self._unique, decoded, result, output)
        for index, reason in sorted(rejected.items()):
            self._reject(messages[index], reason, output)
        return output

    def _publish(self, alert: Alert, decoded: DecodedBatch, output: Output) -> None:
        key = alert_key(alert)
        record = Outgoing(self._alerts.topic, key.encode(errors="replace"), _encode(alert))
        if refusal := self._alerts.refusal(record):
            named = zip(decoded.indices, decoded.documents, strict=True)
            causes = (output.messages[index] for index, document in named if document.id == key)
            # A mirror alert has no one record as its cause, and stands for itself.
            cause = next(causes, Message(_NO_SOURCE, -1, -1, record.key, record.value))
            self._reject(cause, f"its alert was not published: {refusal}", output)
        else:
            output.records.append(record)
            output.alerts[alert.type] += 1

    def _reject(self, message: Message, reason: str, output: Output) -> None:
        numbers = self._watcher.numbers
        if message.source == _NO_SOURCE:
            place = TopicPartition(numbers[0].topic, -1)
        else:
            place = numbers[message.source]
        output.records.append(self._dead_letters.letter(message, place, reason))
        output.rejected += 1

    def _forward(
        self, limits: TopicLimits, decoded: DecodedBatch, result: BatchResult, output: Output
    ) -> dict[int, str]:
        """Pass on what was kept. Returns why, for the messages that the topic would not take."""
        indices = document_indices(output.messages, decoded)
        kept = np.delete(indices, [*result.rejected, *result.dropped])
        causes, withdrawals = self._withdrawals(output.messages, indices, result)
        # The index of the message that each record is for.
        causes = np.concatenate([kept, causes])
        records = Messages.join([output.messages.take(kept), withdrawals])
        refused = limits.refusals(records)
        output.unique += len(kept) - sum(index < len(kept) for index in refused)
        order = np.argsort(causes, kind="stable")
        if records := records.take(order[~np.isin(order, list(refused))]):
            self._address(records.rows, limits.timestamps())
            output.records.append(Bulk(limits.topic, records))
        return {int(causes[n]): f"it was indexed, but not forwarded: {refused[n]}" for n in refused}

    def _address(self, rows: Array, timestamps: range) -> None:
        """Give input rows their partitions in the unique topic, and times that it takes."""
        # Whatever partitioner wrote the input, what was in order there stays in order.
        partitions = np.array([place.partition for place in self._watcher.numbers])
        rows["source"] = partitions[rows["source"]] % self._unique_partitions
        times = rows["timestamp"]
        times[(times < timestamps.start) | (times >= timestamps.stop)] = NO_TIME

    def _withdrawals(
        self, messages: Messages, indices: Array, result: BatchResult
    ) -> tuple[Array, Messages]:
        """What keeps a change stream valid in the place of dropped records, and their indices."""
        causes, records = [], []
        for position in result.dropped if self._decoder.envelope else ():
            dropped, was_kept = messages[indices[position]], result.replaced.get(position)
            values = self._decoder.withdrawal(dropped.value, dropped.key, dropped.headers, was_kept)
            causes += [indices[position]] * len(values)
            records += [replace(dropped, value=value) for value in values]
        return np.array(causes, np.int64), Messages.of(records)
