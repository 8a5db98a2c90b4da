"""Publishes documents to a topic, for `send`."""

from collections.abc import Iterable
from contextlib import ExitStack, closing
from types import TracebackType

from stream_dedup.kafka.client.connection import Connection
from stream_dedup.kafka.client.limits import TopicLimits, batch_bytes
from stream_dedup.kafka.client.messages import Outgoing
from stream_dedup.kafka.client.topics import ROOMY, Topics
from stream_dedup.kafka.client.writer import Writer

# The client's buffer has no limit of its own.
_UNCONFIRMED_BYTES = 8 << 20
_UNCONFIRMED_RECORDS = 20_000
_HELD_BYTES = 256 << 10


class Publisher:
    """Creates the topic if it is missing. Leaving the `with` block waits for the broker."""

    def __init__(self, connection: Connection, topic: str) -> None:
        with ExitStack() as stack:
            topics = stack.enter_context(closing(Topics(connection)))
            partitions = range(topics.ensure(topic, wished=[ROOMY]).partitions)
            self.earlier_records = sum(topics.ends(topic, partitions, stable=False).values())
            self._limits = TopicLimits(topics, topic, connection.setting("compression_type"))
            writer = Writer(connection, batch_bytes(self._limits), linger_ms=10)
            self._writer = stack.enter_context(closing(writer))
            self._stack = stack.pop_all()
        self._held: list[Outgoing] = []
        self._held_bytes = self._unconfirmed_bytes = self._unconfirmed = 0
        self.confirmed = 0

    def __enter__(self) -> "Publisher":
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        with self._stack:
            if not isinstance(error, KeyboardInterrupt) and (self._held or self._unconfirmed):
                self._send_held()
                self._confirm()

    def publish(
        self, messages: Iterable[tuple[bytes, bytes, str]], *, may_hold: bool = False
    ) -> list[tuple[str, str]]:
        """Takes keys, values and locations. Returns location and reason of each one refused.

        With `may_hold`, a few records wait for those of later calls, to share a batch with them.
        """
        refused = []
        for key, value, location in messages:
            record = Outgoing(self._limits.topic, key, value)
            if refusal := self._limits.refusal(record):
                refused.append((location, refusal))
            else:
                self._held.append(record)
                self._held_bytes += len(value)
        if not may_hold or self._held_bytes > _HELD_BYTES:
            self._send_held()
        if self._unconfirmed_bytes > _UNCONFIRMED_BYTES or self._unconfirmed > _UNCONFIRMED_RECORDS:
            self._confirm()
        return refused

    def _send_held(self) -> None:
        records, size = self._held, self._held_bytes
        self._held, self._held_bytes = [], 0
        self._writer.send(records)
        self._unconfirmed += len(records)
        self._unconfirmed_bytes += size

    def _confirm(self) -> None:
        count, self._unconfirmed, self._unconfirmed_bytes = self._unconfirmed, 0, 0
        self._writer.flush()
        self.confirmed += count
