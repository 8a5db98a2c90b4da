"""Writes records and input offsets: in one transaction, or one after the other."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import kafka
import numpy as np
from kafka import errors

from stream_dedup.errors import StreamDedupError
from stream_dedup.kafka.client.background import BackgroundCall, close_quietly
from stream_dedup.kafka.client.batch_packing import pack, warm_packing
from stream_dedup.kafka.client.connection import Connection
from stream_dedup.kafka.client.failures import Interrupted, Refused, failure
from stream_dedup.kafka.client.membership import Membership, client_offsets
from stream_dedup.kafka.client.messages import Bulk, Messages, Outgoing, bulk_of
from stream_dedup.kafka.client.offsets import CommittedOffset, Generation, TopicPartition
from stream_dedup.kafka.client.ready_batch import ReadyBatch
from stream_dedup.sketch.compiled import Array

# A broker without transactions may lack idempotence too. One request at a time keeps order.
_NOT_IDEMPOTENT = {"enable_idempotence": False, "max_in_flight_requests_per_connection": 1}
# Up to so much is packed before the client hears of any of it, and then leaves in one request.
_SMALL_BYTES = 256 << 10


class TooLarge(Refused):
    """The broker refused a record that the topic's known limit allows."""


class Writer:
    """A producer that reports every failed record. After any error, close it and make another."""

    # Whether a flush soon follows each send, so that a few records may wait for it.
    _is_flushed_soon = False

    def __init__(self, connection: Connection, batch_bytes: int, **settings: Any) -> None:
        warm_packing()
        # A partition's last batch leaves when it is flushed, so that one request takes many.
        settings.setdefault("linger_ms", 200)
        self._producer = connection.producer(batch_size=batch_bytes, **settings)
        # Since the last flush: each batch with its records' places in the order sent.
        self._sent: list[tuple[ReadyBatch, Array]] = []
        self._count = 0
        # What is not yet in batches, with the same places, by topic and whether to compress it.
        self._held: dict[tuple[str, bool], list[tuple[Messages, Array]]] = defaultdict(list)
        self._held_bytes = 0

    @staticmethod
    def unfenced(connection: Connection, batch_bytes: int, **settings: Any) -> "Writer":
        """For records that do no harm when they come twice, or from a process that was replaced."""
        return Writer(connection, batch_bytes, **_NOT_IDEMPOTENT, **settings)

    def close(self) -> None:
        # close() alone gives up, and leaves its thread retrying, if a record is undelivered.
        with suppress(Exception):
            self._producer._sender.force_close()
        close_quietly(lambda: self._producer.close(timeout=1))

    def send(self, records: Iterable[Outgoing | Bulk], *, compress: bool = True) -> None:
        """Queue the records, in as few batches as will hold them.

        Trying to compress signatures would cost as much as making them.
        """
        singles: dict[str, dict[int, Outgoing]] = defaultdict(dict)
        for record in records:
            first = self._count
            if isinstance(record, Bulk):
                self._count += len(record.messages)
                self._hold(record, np.arange(first, self._count), compress)
            else:
                self._count += 1
                singles[record.topic][first] = record
        for topic, numbered in singles.items():
            self._hold(bulk_of(topic, numbered.values()), np.array(list(numbered)), compress)
        if not self._is_flushed_soon or self._held_bytes > _SMALL_BYTES:
            self._hand_over()

    def _hold(self, bulk: Bulk, numbers: Array, compress: bool) -> None:
        self._held[bulk.topic, compress].append((bulk.messages, numbers))
        self._held_bytes += bulk.messages.memory_bytes

    def _hand_over(self) -> None:
        held, is_small = self._held, self._held_bytes <= _SMALL_BYTES
        self._held, self._held_bytes = defaultdict(list), 0
        ready: list[tuple[ReadyBatch, Array]] = []
        for (topic, compress), pieces in held.items():
            for batch in self._batches(topic, compress, pieces):
                ready.append(batch)
                if not is_small:
                    self._queue(ready)
        self._queue(ready)

    def _batches(
        self, topic: str, compress: bool, pieces: list[tuple[Messages, Array]]
    ) -> Iterator[tuple[ReadyBatch, Array]]:
        config = self._producer.config
        codec = config["compression_type"] if compress else None
        most_bytes = min(config["batch_size"], config["max_request_size"])
        records = Messages.join(messages for messages, _ in pieces)
        numbers = np.concatenate([numbers for _, numbers in pieces])
        with self._naming_failure(topic):
            for packed in pack(records, len(self._producer.partitions_for(topic)), most_bytes):
                yield ReadyBatch(topic, packed, codec), numbers[packed.positions]

    def _queue(self, ready: list[tuple[ReadyBatch, Array]]) -> None:
        """Move these to the client."""
        for batch, numbers in ready:
            with self._naming_failure(batch.topic):
                batch.hand_to(self._producer)
            self._sent.append((batch, numbers))
        if ready:
            self._producer._sender.wakeup()
        ready.clear()

    @contextmanager
    def _naming_failure(self, topic: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            raise self._first_cause() or _write_failure(error, topic) from error

    def flush(self) -> list[int]:
        """Wait until the broker has all that was sent. Returns the records' offsets."""
        self._hand_over()
        # A batch that the client splits makes flush() raise, though its halves are on their way.
        with suppress(errors.UnknownError):
            self._producer.flush()
        return self._offsets()

    def check(self) -> None:
        """In place of `flush`, which waits: raise if a record has failed."""
        if all(batch.is_settled for batch, _ in self._sent):
            self._offsets()

    def store(self, records: Iterable[Outgoing], waiting: Callable[[], None]) -> None:
        """Send state, and flush. `waiting` may raise to end the wait."""
        self.send(records, compress=False)
        BackgroundCall(self.flush).result(waiting)

    def _offsets(self) -> list[int]:
        offsets = np.empty(self._count, np.int64)
        for batch, numbers in self._sent:
            with self._naming_failure(batch.topic):
                offsets[numbers] = batch.offsets()
        self._sent, self._count = [], 0
        return offsets.tolist()

    def _first_cause(self) -> StreamDedupError | None:
        """One refusal fails every other record of a transaction too, with the same error."""
        failed = {batch.topic: error for batch, _ in self._sent for error in batch.errors()}
        for error in failed.values():
            topics = [topic for topic, other in failed.items() if type(other) is type(error)]
            named = error.args[0] if error.args else None
            if isinstance(error, errors.TopicAuthorizationFailedError) and named:
                topics = [named] if isinstance(named, str) else sorted(named)
            if isinstance(problem := _write_failure(error, " or ".join(topics)), Refused):
                return problem
        return None


class OffsetWriter(Writer):
    """At least once: what was sent shows at once, and the offsets follow it."""

    atomic = False
    _is_flushed_soon = True

    def __init__(
        self, connection: Connection, batch_bytes: int, membership: Membership, **settings: Any
    ) -> None:
        self._membership = membership
        self.timeout = connection.setting("transaction_timeout_ms") / 1000
        super().__init__(connection, batch_bytes, **(settings or _NOT_IDEMPOTENT))

    def take_over(self, places: Sequence[TopicPartition] = ()) -> None:
        """Shut out whoever wrote before. `places` are the partitions that they wrote to."""

    def begin(self) -> None:
        pass

    def commit(
        self, offsets: Mapping[TopicPartition, CommittedOffset], generation: Generation
    ) -> None:
        try:
            self._commit(offsets, generation)
        except Exception as error:
            topic = " or ".join(sorted({partition.topic for partition in offsets}))
            doing = f"commit the offsets of group {generation.group} in topic {topic}"
            raise failure(error, doing) from error

    def _commit(
        self, offsets: Mapping[TopicPartition, CommittedOffset], generation: Generation
    ) -> None:
        self._membership.commit(offsets)


class TransactionalWriter(OffsetWriter):
    """Exactly once: records and offsets show together or not at all."""

    atomic = True

    def __init__(
        self, connection: Connection, batch_bytes: int, membership: Membership, identity: str
    ) -> None:
        self._identity = identity
        timeout_ms = connection.setting("transaction_timeout_ms")
        super().__init__(
            connection,
            batch_bytes,
            membership,
            transactional_id=identity,
            delivery_timeout_ms=timeout_ms + 120_000,
        )
        # Told that its epoch is old, the client would take a new one, and fence its successor.
        manager = self._producer._transaction_manager
        manager.bump_producer_id_and_epoch = lambda: manager.transition_to_fatal_error(
            errors.ProducerFencedError()
        )

    def take_over(self, places: Sequence[TopicPartition] = ()) -> None:
        """Fence the last producer of this identity, and end any transaction that it left open."""
        try:
            self._producer.init_transactions()
            self._abort_leftovers([kafka.TopicPartition(*place) for place in places])
        except errors.KafkaTimeoutError as error:
            raise Interrupted(
                "the broker did not start transactions. With fewer than three brokers, check "
                "transaction.state.log.replication.factor, or use --guarantee at-least-once"
            ) from error
        except Exception as error:
            raise failure(error, f"start transactions as {self._identity}") from error

    def _abort_leftovers(self, places: Sequence[Any]) -> None:
        """After a broker's crash, records can be left with no abort marker, and would then count
        as part of the next commit. An empty transaction that aborts puts a marker behind them."""
        manager = self._producer._transaction_manager
        deadline = time.monotonic() + self.timeout
        self._producer.begin_transaction()
        for place in places:
            manager.maybe_add_partition_to_transaction(place)
        self._producer._sender.wakeup()
        while not all(map(manager.is_partition_added, places)):
            if manager.last_error:
                raise _write_failure(manager.last_error, _named_topics(manager.last_error, places))
            if time.monotonic() > deadline:
                raise Interrupted("the broker did not open a transaction in time")
            time.sleep(0.005)
        # No offsets, but the group's partition gets a marker too.
        self._producer.send_offsets_to_transaction({}, self._membership.group)
        self._producer.abort_transaction()

    def begin(self) -> None:
        try:
            self._producer.begin_transaction()
        except Exception as error:
            raise failure(error, "begin a transaction") from error

    def _commit(
        self, offsets: Mapping[TopicPartition, CommittedOffset], generation: Generation
    ) -> None:
        metadata = kafka.ConsumerGroupMetadata(*generation)
        self._producer.send_offsets_to_transaction(client_offsets(offsets), metadata)
        self._producer.commit_transaction()


def _named_topics(error: Exception, places: Sequence[TopicPartition]) -> str:
    topics = sorted({place.topic for place in places})
    return " or ".join([topic for topic in topics if repr(topic) in str(error)] or topics)


def _write_failure(error: Exception, topic: str) -> StreamDedupError:
    if isinstance(error, errors.MessageSizeTooLargeError | errors.RecordListTooLargeError):
        return TooLarge(
            f"a record is too large for topic {topic}: raise its max.message.bytes, and any "
            "max_request_size given with --kafka-option"
        )
    return failure(error, f"write to topic {topic}", "Write")
