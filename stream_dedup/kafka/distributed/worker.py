"""A member of a distributed group: it holds the shards that it is given, and keeps them playing."""

import gc
import logging
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from functools import partial

from stream_dedup.columnar.decoder import warm_columns
from stream_dedup.kafka.client.failures import Stopped
from stream_dedup.kafka.client.offsets import Generation
from stream_dedup.kafka.client.topics import check_topic_name
from stream_dedup.kafka.commit import Committer
from stream_dedup.kafka.context import Job, WorkerContext
from stream_dedup.kafka.distributed.assignor import ShardAssignor
from stream_dedup.kafka.distributed.board import FORMAT
from stream_dedup.kafka.distributed.charter import Charter, read_charter, write_charter
from stream_dedup.kafka.distributed.metrics import RoundMetrics
from stream_dedup.kafka.distributed.rounds import Rounds
from stream_dedup.kafka.distributed.takeover import HeldShard, take_over
from stream_dedup.kafka.shared_settings import shared_settings
from stream_dedup.precompile import warm_shards

log = logging.getLogger(__name__)

_TEND_SECONDS = 0.05


class _Reassigned(Exception):
    """The shard that was being recovered has gone to another worker."""


def distributed_work(job: Job) -> Callable[[WorkerContext], None]:
    """The work of a `run --distributed`, for the supervisor to call with each new context."""
    check_topic_name(job.options.exchange_topic, "--state-topic")
    settings = shared_settings(job) | {"exchange format": str(FORMAT)}
    assignor, metrics = ShardAssignor(settings), RoundMetrics(job.metrics)

    def work(context: WorkerContext) -> None:
        # Before joining the group, so that nobody waits on a member that is compiling.
        warm_shards()
        warm_columns()
        with closing(Worker(context, assignor, metrics)) as worker:
            worker.work()

    return work


class Worker:
    """Good until an interruption. A rebalance costs it only the shards that move."""

    def __init__(
        self, context: WorkerContext, assignor: ShardAssignor, metrics: RoundMetrics
    ) -> None:
        self._context, self._assignor, self._metrics = context, assignor, metrics
        self._update_claim()
        self._membership = context.join(assignor)
        self._generation: Generation | None = None
        self._charter: Charter | None = None
        self._held: dict[int, HeldShard] = {}
        self._news = threading.Event()
        # These are made for one generation of the group, and close with the stack.
        self._stack = ExitStack()
        self._playing: tuple[Rounds, Committer] | None = None
        self._tended_at = self._idle_checked_at = 0.0
        self._input_ends: dict[int, int] = {}
        self._last_input_at = time.monotonic()

    def close(self) -> None:
        self._stack.close()
        self._metrics.shards.set(0)
        self._metrics.waiting_seconds.set(0)

    def work(self) -> None:
        try:
            while not self._is_done():
                self._turn()
        except Stopped:
            log.info("Stopping")
        if self._playing:
            self._playing[1].finish(lambda: None)

    def _turn(self) -> None:
        self._news.clear()
        # The member must not rejoin while its generation is in use.
        free = not self._playing or self._playing[1].poll()
        if free and time.monotonic() - self._tended_at > _TEND_SECONDS:
            self._follow_group()
            self._tended_at = time.monotonic()
        if self._playing:
            rounds, committer = self._playing
            self._context.waiting("active" if rounds.connected else "disconnected")
            if rounds.step(committer):
                return
        else:
            self._context.waiting("standby")
        self._news.wait(_TEND_SECONDS)

    def _update_claim(self) -> None:
        claim, watcher = self._assignor.claim, self._context.watcher
        claim.partitions, claim.sources = watcher.latest.partitions, watcher.numbers.steps

    def _follow_group(self) -> None:
        self._update_claim()
        if self._generation and self._assignor.claim.partitions > self._assignor.terms.partitions:
            self._membership.rejoin()
        while (generation := self._await_stable_group()) != self._generation:
            self._generation, self._playing = generation, None
            self._stack.close()
            self._regroup(generation)

    def _await_stable_group(self) -> Generation:
        phase = self._context.job.metrics.phase
        generation = self._membership.await_stable(partial(self._context.waiting, phase))
        self._assignor.check_admitted()
        return generation

    def _regroup(self, generation: Generation) -> None:
        """After a rebalance: drop the shards that have left, recover the new ones, and play on."""
        context, owned = self._context, sorted(self._assignor.claim.shards)
        for number in list(self._held):
            if number not in owned or self._was_taken_meanwhile(number):
                self._held.pop(number).stored.release()
        self._metrics.shards.set(len(self._held))
        self._metrics.waiting_seconds.set(0)
        gc.collect()
        if not owned:
            log.info("Standing by: group %s has a worker for every partition", generation.group)
            context.job.metrics.lag.set(0)
            return
        committer = self._stack.enter_context(
            closing(Committer(context, owned[0], generation, self._news))
        )
        committer.take_over()
        gained = [number for number in owned if number not in self._held]
        for number in gained:
            if number != owned[0]:
                # Whoever had it may have left a transaction open under its name.
                with closing(Committer(context, number, generation)) as passing:
                    passing.take_over()
        began = time.monotonic()
        for number in gained:
            with suppress(_Reassigned):
                waiting = partial(self._while_recovering, number)
                waiting()
                self._held[number] = take_over(context, self._find_charter(number), number, waiting)
                self._metrics.shards.set(len(self._held))
        if recovered := [self._held[number] for number in gained if number in self._held]:
            context.recovered(sum(len(held.shard.engine) for held in recovered), began)
        if self._await_stable_group() != generation or not self._charter:
            return
        rounds = Rounds(
            context,
            self._charter,
            [self._held[number] for number in owned],
            self._assignor.terms.partitions,
            self._metrics,
            self._news,
            self._stack,
        )
        self._playing = rounds, committer
        names = ", ".join(map(str, owned))
        log.info("Holding shards %s of %d", names, self._assignor.terms.partitions)

    def _was_taken_meanwhile(self, number: int) -> bool:
        return self._context.others_committed([number], self._held[number].stored.committed)

    def _while_recovering(self, number: int) -> None:
        """A recovery goes on through a rebalance, unless that takes the shard away."""
        self._context.waiting("recovering")
        self._await_stable_group()
        if number not in self._assignor.claim.shards:
            raise _Reassigned

    def _find_charter(self, number: int) -> Charter:
        waiting = partial(self._while_recovering, number)
        while not self._charter:
            waiting()
            self._charter = read_charter(self._context, waiting)
            if not self._charter and 0 in self._assignor.claim.shards:
                write_charter(self._context, self._assignor.terms.partitions, waiting)
            elif not self._charter:
                time.sleep(0.1)
        return self._charter

    def _is_done(self) -> bool:
        """Whether the whole group has committed all input, and none has come for long enough."""
        seconds, status = self._context.job.options.exit_when_idle, self._context.watcher.latest
        if seconds is None or not self._generation or status.time == self._idle_checked_at:
            return False
        if status.ends != self._input_ends:
            self._input_ends, self._last_input_at = status.ends, status.time
        if status.time - self._last_input_at < seconds or status.has_open_transaction:
            return False
        if self._playing and (self._playing[1].under_way or not self._playing[0].idle):
            return False
        self._idle_checked_at = status.time
        committed = self._context.group_offsets(status.ends)
        offsets = {number: entry.offset for number, entry in committed.items()}
        return all(offsets.get(partition, -1) >= end for partition, end in status.ends.items())
