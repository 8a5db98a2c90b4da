"""An unsharded `run`: one engine for all input, which commits each step while it makes the next."""

import logging
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from typing import NamedTuple

from stream_dedup.columnar.decoder import ColumnDecoder, warm_columns
from stream_dedup.columnar.documents import events_of
from stream_dedup.engine.columns import Columns
from stream_dedup.engine.journal import restore
from stream_dedup.errors import StateError
from stream_dedup.formats.values.decoder import DecodedBatch, RegistryUnavailable
from stream_dedup.kafka.client.failures import Interrupted, Stopped
from stream_dedup.kafka.client.messages import Messages
from stream_dedup.kafka.client.offsets import TopicPartition
from stream_dedup.kafka.commit import Committer
from stream_dedup.kafka.context import WorkerContext
from stream_dedup.kafka.input.decoding import document_indices
from stream_dedup.kafka.input.numbers import SourceNumbers
from stream_dedup.kafka.options import differences
from stream_dedup.kafka.outputs import Output
from stream_dedup.kafka.shared_settings import shared_settings
from stream_dedup.kafka.sole_owner import SoleOwner
from stream_dedup.kafka.state.log import start_afresh
from stream_dedup.kafka.state.stored_index import StoredIndex
from stream_dedup.kafka.step_size import StepSize
from stream_dedup.service.metrics import Phase

log = logging.getLogger(__name__)


def work(context: WorkerContext) -> None:
    """Stand by until the group gives this process the input. Returns once stopped or idle."""
    options = context.job.options
    _refuse_distributed_state(context)
    warm_columns()
    _stand_by(context)
    context.waiting("recovering")
    _refuse_distributed_state(context)
    worker = Worker(context)
    topics = ", ".join(options.input_topics)
    log.info("Reading %s as group %s, %s", topics, options.group, options.guarantee)
    try:
        while options.exit_when_idle is None or not worker.idle_for(options.exit_when_idle):
            context.waiting("active")
            worker.step()
    except Stopped:
        log.info("Stopping")
    worker.finish()


def _stand_by(context: WorkerContext) -> None:
    """Join the group, and wait until this process is the one that works."""
    group, settings = context.job.options.group, shared_settings(context.job)
    assignor = SoleOwner(settings)
    membership = context.join(assignor)
    membership.await_stable(partial(context.waiting, "starting"))
    if not membership.owned:
        log.info("Standing by: another process is working for group %s", group)
    compared: dict[str, str] = {}
    while not membership.owned:
        owners = assignor.owners_settings
        if owners and owners != compared and (found := differences(settings, owners)):
            log.warning(
                "The `run` that is working for group %s has other options: %s. This one will take "
                "over its index when it stops. If it is another pipeline, give it a --group",
                *(group, found),
            )
        compared = owners
        context.waiting("standby")
        context.stop.wait(0.1)
        membership.await_stable(partial(context.waiting, "standby"))


def _refuse_distributed_state(context: WorkerContext) -> None:
    if context.is_distributed():
        place = TopicPartition(context.job.options.state_topic, 0)
        raise StateError(
            f"state topic {place.topic} holds an index in shards: add --distributed, which also "
            f"runs as one process. {start_afresh(place)}"
        )


class _Step(NamedTuple):
    messages: Messages
    decoded: DecodedBatch
    # For each partition, the first offset after these.
    ends: dict[int, int]
    # Whether the step size held it back.
    is_full: bool
    decode_seconds: float


class Worker:
    """Making one fences the last owner and recovers its state. After an error it is of no use."""

    def __init__(self, context: WorkerContext) -> None:
        job, stack = context.job, context.stack
        self._context, self._job, self._watcher = context, job, context.watcher
        self._step_size, self._decoder = StepSize(), ColumnDecoder(job.decoder)

        began = time.monotonic()
        generation = context.membership.await_stable(partial(context.waiting, "recovering"))
        self._committer = stack.enter_context(closing(Committer(context, 0, generation)))
        self._committer.take_over()
        place = TopicPartition(job.options.state_topic, 0)
        waiting = partial(self._tend_group, "recovering")
        context.use_unsharded_numbers(partial(context.waiting, "recovering"))
        self._committed = context.group_offsets(self._sources)
        recovered = context.recover(
            place,
            self._sources,
            self._committed,
            partial(restore, job.settings, threads=job.threads),
            waiting,
        )
        self._watcher.use_numbers(SourceNumbers(recovered.manifest.sources))
        self._stored = StoredIndex(context, place, recovered, self._committed)
        context.recovered(len(self._stored.engine), began)

        self._reader = context.input_reader()
        stack.callback(self._reader.close)
        self._positions = self._stored.saved.offsets
        self._reader.follow(self._watcher.latest.ends, self._positions)
        self._last_input_at = time.monotonic()
        self._taken_ahead: _Step | None = None

    @property
    def _sources(self) -> list[int]:
        return list(self._watcher.latest.ends)

    def step(self) -> None:
        """Take in what has arrived, and start committing it."""
        stored, step_size = self._stored, self._step_size
        taken, self._taken_ahead = self._taken_ahead or self._take(), None
        began = time.monotonic()
        output = self._detect(taken) if taken.messages else Output()
        changed = stored.gather()
        seconds = max(time.monotonic() - began, taken.decode_seconds)

        self._finish_commit()
        self._confirm_ownership("active")
        if taken.messages or changed or taken.ends != self._positions or stored.checkpointing:
            self._positions = taken.ends
            self._committer.start([output], [stored.update(taken.ends)])
        step_size.adapt(taken.is_full, max(seconds, self._committer.seconds))
        ahead = len(self._taken_ahead.messages) if self._taken_ahead else 0
        held_back = sum(self._watcher.latest.held_back.values())
        self._job.metrics.lag.set(ahead + self._reader.lag + held_back)

    def finish(self) -> None:
        """Let what is under way end, before a clean stop."""
        self._committer.finish(lambda: None)

    def idle_for(self, seconds: float) -> bool:
        """Whether Kafka has confirmed that nothing came, and nothing is left to do."""
        status = self._watcher.latest
        unread = status.has_open_transaction or any(
            end > self._positions.get(source, 0) for source, end in status.ends.items()
        )
        quiet = status.time - self._last_input_at >= seconds
        return quiet and not unread and not self._stored.checkpointing

    def _finish_commit(self) -> None:
        self._committer.finish(partial(self._context.waiting, "active"))
        self._committed = self._stored.committed

    def _take(self) -> _Step:
        """Read and decode the next records."""
        reader, most = self._reader, self._step_size.records
        reader.follow(self._watcher.latest.ends, {})
        if not reader.has_more:
            # With no backlog, records read now would only grow stale behind the open commit.
            self._finish_commit()
        messages = reader.read(most, wait=not self._stored.checkpointing)
        began = time.monotonic()
        decoded = self._decode(messages) if messages else DecodedBatch([], [], {})
        seconds = time.monotonic() - began
        return _Step(messages, decoded, reader.offsets, len(messages) >= most, seconds)

    def _detect(self, step: _Step) -> Output:
        """Of a backlog, the next step is taken while the engine works on this one."""
        self._last_input_at = time.monotonic()
        # Stored with each document, so that `--distributed` can share the index out.
        partitions = step.messages.rows["source"][document_indices(step.messages, step.decoded)]
        events = events_of(step.decoded.documents)
        add = partial(self._stored.engine.add_batch, events, partitions=partitions)
        # Python's decoder would only fight the engine for the interpreter, and may have to wait.
        if isinstance(events, Columns) and self._reader.has_more:
            with ThreadPoolExecutor(1, "stream-dedup") as pool:
                adding = pool.submit(add)
                self._taken_ahead = self._take()
            result = adding.result()
        else:
            result = add()
        return self._context.outputs.route(step.messages, step.decoded, result)

    def _decode(self, messages: Messages) -> DecodedBatch:
        warned = False
        while True:
            try:
                return self._context.decode(messages, self._decoder)
            except RegistryUnavailable as problem:
                if not warned:
                    log.warning("Waiting for the schema registry: %s", problem)
                    warned = True
            self._finish_commit()
            self._tend_group("disconnected")
            time.sleep(1)

    def _tend_group(self, phase: Phase) -> None:
        self._context.waiting(phase)
        self._confirm_ownership(phase)

    def _confirm_ownership(self, phase: Phase) -> None:
        context = self._context
        generation = context.membership.await_stable(partial(context.waiting, phase))
        if not context.membership.owned:
            raise Interrupted("fenced: another process has taken over the group")
        if generation != self._committer.generation:
            context.check_nobody_else_committed(self._sources, self._committed)
            self._committer.generation = generation
