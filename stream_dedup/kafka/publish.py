"""Publishes documents to a topic, for `send`."""

from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial
from types import TracebackType

from stream_dedup.columnar.decoder import ColumnDecoder
from stream_dedup.columnar.documents import ids_of
from stream_dedup.formats.files.batches import Batch
from stream_dedup.formats.files.reader import FileReader
from stream_dedup.kafka.client.background import BackgroundCall
from stream_dedup.kafka.client.connection import Connection
from stream_dedup.kafka.client.limits import TopicLimits, batch_bytes
from stream_dedup.kafka.client.messages import Bulk, Messages
from stream_dedup.kafka.client.topics import ROOMY, Topics
from stream_dedup.kafka.client.writer import Writer

# The client's buffer has no limit of its own.
_UNCONFIRMED_BYTES = 32 << 20
_HELD_BYTES, _HELD_CALLS = 4 << 20, 1_000


def prepare_reader(reader: FileReader) -> None:
    """Have it leave pages as HTML, for the consumer to extract, and read JSON in the kernel."""
    reader.decoder.extractor = None
    reader.decode_json = ColumnDecoder(reader.decoder).decode_batch


def records_of(batch: Batch) -> Messages:
    """A record for each document: its id as the key, and a JSON event that needs no option."""
    return Messages.keyed(ids_of(batch.documents), batch.events())


class Publisher:
    """Creates the topic if it is missing. Leaving the `with` block waits for the broker."""

    def __init__(self, connection: Connection, topic: str) -> None:
        with ExitStack() as stack:
            topics = stack.enter_context(closing(Topics(connection)))
            self.partitions = topics.ensure(topic, wished=[ROOMY]).partitions
            ends = topics.ends(topic, range(self.partitions), stable=False)
            self.earlier_records = sum(ends.values())
            self._limits = TopicLimits(topics, topic, connection.setting("compression_type"))
            writer = Writer(connection, batch_bytes(self._limits), linger_ms=10)
            self._writer = stack.enter_context(closing(writer))
            self._stack = stack.pop_all()
        self._held: list[Messages] = []
        # While this compresses and sends, the writer and the last three numbers are its own.
        self._sending: BackgroundCall[None] | None = None
        self._held_bytes = self._unconfirmed_bytes = self._unconfirmed = self.confirmed = 0

    def __enter__(self) -> "Publisher":
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        with self._stack:
            if not isinstance(error, KeyboardInterrupt):
                self.flush()

    def flush(self) -> None:
        """Wait until the broker has all that was published."""
        self._send_held()
        self._finish_sending()
        self._confirm()

    def publish(
        self, records: Messages, locate: Callable[[int], str], *, may_hold: bool = False
    ) -> list[tuple[str, str]]:
        """Takes the records of a `Bulk`. Returns location and reason of each one refused.

        With `may_hold`, a few records wait for those of later calls, to share a batch with them.
        """
        refused = self._limits.refusals(records)
        self._held.append(records.without(refused))
        self._held_bytes += records.memory_bytes
        if not may_hold or self._held_bytes > _HELD_BYTES or len(self._held) >= _HELD_CALLS:
            self._send_held()
        if not may_hold:
            self._finish_sending()
        return [(locate(index), reason) for index, reason in refused.items()]

    def _send_held(self) -> None:
        held, self._held, self._held_bytes = self._held, [], 0
        self._finish_sending()
        if any(held):
            self._sending = BackgroundCall(partial(self._send, held))

    def _finish_sending(self) -> None:
        sending, self._sending = self._sending, None
        if sending:
            sending.result()

    def _send(self, held: list[Messages]) -> None:
        records = Messages.join(held)
        self._writer.send([Bulk(self._limits.topic, records)])
        self._unconfirmed += len(records)
        self._unconfirmed_bytes += records.memory_bytes
        if self._unconfirmed_bytes > _UNCONFIRMED_BYTES:
            self._confirm()

    def _confirm(self) -> None:
        count, self._unconfirmed, self._unconfirmed_bytes = self._unconfirmed, 0, 0
        if count:
            self._writer.flush()
        self.confirmed += count
