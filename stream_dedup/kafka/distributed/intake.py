"""Fetches and decodes a worker's partitions ahead of the rounds, in whatever time is spare."""

import logging
import math
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing

from stream_dedup.columnar.decoder import ColumnDecoder
from stream_dedup.formats.values.decoder import RegistryUnavailable
from stream_dedup.kafka.client.messages import Messages
from stream_dedup.kafka.context import WorkerContext
from stream_dedup.kafka.distributed.background_fetcher import BackgroundFetcher
from stream_dedup.kafka.distributed.backlog import Backlog, Quota
from stream_dedup.kafka.input.reader import STALL_SECONDS
from stream_dedup.kafka.step_size import MAX_STEP_BYTES, MAX_STEP_RECORDS, StepSize

log = logging.getLogger(__name__)

_DECODE_SECONDS = 0.01
# One shard's records for a round can be more than its quota, when another has set the horizon.
_LIMIT = Quota(MAX_STEP_RECORDS, MAX_STEP_BYTES)


class Intake:
    """`offsets` has where each partition starts, or None. Its client closes with `stack`."""

    def __init__(
        self,
        context: WorkerContext,
        offsets: Mapping[int, int | None],
        step_size: StepSize,
        news: threading.Event,
        stack: ExitStack,
    ) -> None:
        self._context, self._watcher, self._step_size = context, context.watcher, step_size
        self._decoder = ColumnDecoder(context.job.decoder)
        reader = context.input_reader()
        self._reader = stack.enter_context(closing(reader))
        reader.follow(
            dict.fromkeys(offsets, 0), {p: at for p, at in offsets.items() if at is not None}
        )
        self.backlogs = {p: Backlog(p, start) for p, start in reader.offsets.items()}
        self._awaited_since: dict[int, float] = {}
        self._retry_at: float | None = None
        # These belong to the fetcher's thread.
        self._handed = dict.fromkeys(offsets, (0, 0))
        self._handed_to = reader.offsets
        self._ahead = _LIMIT.times(1 / len(offsets))
        self._fetcher = BackgroundFetcher(self._fetch, news)
        stack.callback(self._fetcher.close)

    @property
    def connected(self) -> bool:
        """Whether the schema registry answers, if there is one."""
        return self._retry_at is None

    @property
    def quota(self) -> Quota:
        """For each partition that has records."""
        busy = sum(bool(len(each) or each.has_more) for each in self.backlogs.values())
        return Quota(self._step_size.records, MAX_STEP_BYTES).times(1 / max(1, busy))

    def collect(self) -> None:
        for partition, messages, position in self._fetcher.collect():
            self.backlogs[partition].raw.extend([messages])
            self.backlogs[partition].fetched_to = position
            self._awaited_since.pop(partition, None)
        now, ends = time.monotonic(), self._watcher.latest.ends
        for partition, backlog in self.backlogs.items():
            backlog.behind = backlog.fetched_to < ends.get(partition, 0)
            if backlog.behind and not backlog.raw:
                waited = now - self._awaited_since.setdefault(partition, now)
                backlog.behind = waited < STALL_SECONDS

    def reaches(self, horizon: int | None) -> bool:
        return all(each.holds(_LIMIT) or each.reaches(horizon) for each in self.backlogs.values())

    def is_stocked(self) -> bool:
        """Whether more decoding would add nothing to this round or the next."""
        enough = self.quota.times(2)
        return all(each.holds(enough) or not each.has_more for each in self.backlogs.values())

    def decode(self, horizon: int | None) -> bool:
        """For a moment, oldest first. Returns whether there was anything to do."""
        began = time.monotonic()
        if began < (self._retry_at or -math.inf):
            return False
        quota, worked = self.quota, False
        # The round under way, the one promised, and the one after.
        enough = quota.times(3)
        while time.monotonic() - began < _DECODE_SECONDS:
            wanting = [
                each
                for each in self.backlogs.values()
                if each.raw
                and not (each.holds(enough) and (each.holds(_LIMIT) or each.reaches(horizon)))
            ]
            if not wanting:
                break
            backlog = min(wanting, key=lambda each: each.raw.first("timestamp"))
            messages = backlog.next_slice(quota.records)
            try:
                decoded = self._context.decode(messages, self._decoder)
            except RegistryUnavailable as problem:
                if self.connected:
                    log.warning("Waiting for the schema registry: %s", problem)
                self._retry_at = time.monotonic() + 1
                break
            backlog.add_decoded(messages, decoded)
            self._retry_at, worked = None, True
        return worked

    def _fetch(self) -> Iterator[tuple[int, Messages, int]]:
        self._reader.fetch(20 if self._reader.has_queued else 100)
        for partition, (records, size) in self._handed.items():
            drawn = self.backlogs[partition].drawn
            # A partition whose queue stays in the reader is not fetched.
            if records - drawn[0] > self._ahead.records or size - drawn[1] > self._ahead.bytes:
                continue
            messages, position = self._reader.drain(partition)
            if messages or position != self._handed_to[partition]:
                size += messages.value_bytes
                self._handed[partition] = (records + len(messages), size)
                self._handed_to[partition] = position
                yield partition, messages, position
