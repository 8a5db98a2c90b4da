"""A member of a distributed group: it holds the shards that it is given, and keeps them playing."""

import dataclasses
import gc
import logging
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from functools import partial

from kafka import ConsumerGroupMetadata

from stream_dedup.engine.driver import watched_sites
from stream_dedup.kafka.client.failures import Stopped
from stream_dedup.kafka.client.topics import check_topic_name
from stream_dedup.kafka.commit import Committer
from stream_dedup.kafka.distributed.assignor import ShardAssignor
from stream_dedup.kafka.distributed.board import FORMAT
from stream_dedup.kafka.distributed.charter import Charter, read_charter, write_charter
from stream_dedup.kafka.distributed.metrics import RoundMetrics
from stream_dedup.kafka.distributed.rounds import Rounds
from stream_dedup.kafka.distributed.takeover import HeldShard, take_over
from stream_dedup.kafka.session import Job, Session
from stream_dedup.precompile import warm_shards

log = logging.getLogger(__name__)

_TEND_SECONDS = 0.05


class _Reassigned(Exception):
    """The shard that was being recovered has gone to another worker."""


def distributed_work(job: Job) -> Callable[[Session], None]:
    check_topic_name(job.plan.exchange_topic, "--state-topic")
    assignor, metrics = ShardAssignor(_shared_settings(job)), RoundMetrics(job.metrics)

    def work(session: Session) -> None:
        # Before joining the group, so that nobody waits on a member that is compiling.
        warm_shards()
        with closing(Worker(session, assignor, metrics)) as worker:
            worker.work()

    return work


def _shared_settings(job: Job) -> dict[str, str]:
    """All that workers must agree on, by option name."""
    settings, decoder = job.settings, job.decoder
    found = {
        **dataclasses.asdict(settings),
        "num_hashes": settings.signature_length,
        "bands": settings.banding[0],
        "rows": settings.banding[1],
        "watch": ",".join(sorted(watched_sites(settings))) or None,
        **dataclasses.asdict(job.plan),
        "exit_when_idle": None,
        **{f"{name}_field": value for name, value in decoder.fields._asdict().items()},
        "extractor": decoder.extractor,
        "exchange format": FORMAT,
    }
    return {k.replace("_", "-"): str(value) for k, value in found.items() if value is not None}


class Worker:
    """Good for one session. A rebalance costs it only the shards that move."""

    def __init__(self, session: Session, assignor: ShardAssignor, metrics: RoundMetrics) -> None:
        self._session, self._assignor, self._metrics = session, assignor, metrics
        assignor.claim.partitions = session.input.partitions
        self._membership = session.join(assignor)
        self._generation: ConsumerGroupMetadata | None = None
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
            self._session.waiting("active" if rounds.connected else "disconnected")
            if rounds.step(committer):
                return
        else:
            self._session.waiting("standby")
        self._news.wait(_TEND_SECONDS)

    def _follow_group(self) -> None:
        partitions = self._assignor.claim.partitions = self._session.survey.latest.topic.partitions
        if self._generation and partitions > self._assignor.terms.partitions:
            self._membership.rejoin()
        while (generation := self._settle()) != self._generation:
            self._generation, self._playing = generation, None
            self._stack.close()
            self._regroup(generation)

    def _settle(self) -> ConsumerGroupMetadata:
        phase = self._session.job.metrics.phase
        generation = self._membership.settle(partial(self._session.waiting, phase))
        self._assignor.check_admitted()
        return generation

    def _regroup(self, generation: ConsumerGroupMetadata) -> None:
        session, owned = self._session, sorted(self._assignor.claim.shards)
        for number in list(self._held):
            if number not in owned or self._was_taken_meanwhile(number):
                self._held.pop(number).stored.release()
        self._metrics.shards.set(len(self._held))
        self._metrics.waiting_seconds.set(0)
        gc.collect()
        if not owned:
            log.info("Standing by: group %s has a worker for every partition", generation.group_id)
            session.job.metrics.lag.set(0)
            return
        committer = self._stack.enter_context(
            closing(Committer(session, owned[0], generation, self._news))
        )
        committer.take_over()
        gained = [number for number in owned if number not in self._held]
        for number in gained:
            if number != owned[0]:
                # Whoever had it may have left a transaction open under its name.
                with closing(Committer(session, number, generation)) as passing:
                    passing.take_over()
        began = time.monotonic()
        for number in gained:
            with suppress(_Reassigned):
                waiting = partial(self._while_recovering, number)
                waiting()
                self._held[number] = take_over(session, self._find_charter(number), number, waiting)
                self._metrics.shards.set(len(self._held))
        if recovered := [self._held[number] for number in gained if number in self._held]:
            session.recovered(sum(len(held.shard.engine) for held in recovered), began)
        if self._settle() != generation or not self._charter:
            return
        rounds = Rounds(
            session,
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
        return self._session.others_committed([number], self._held[number].stored.committed)

    def _while_recovering(self, number: int) -> None:
        """A recovery goes on through a rebalance, unless that takes the shard away."""
        self._session.waiting("recovering")
        self._settle()
        if number not in self._assignor.claim.shards:
            raise _Reassigned

    def _find_charter(self, number: int) -> Charter:
        waiting = partial(self._while_recovering, number)
        while not self._charter:
            waiting()
            self._charter = read_charter(self._session, waiting)
            if not self._charter and 0 in self._assignor.claim.shards:
                write_charter(self._session, self._assignor.terms.partitions, waiting)
            elif not self._charter:
                time.sleep(0.1)
        return self._charter

    def _is_done(self) -> bool:
        """Whether the whole group has committed all input, and none has come for long enough."""
        seconds, sighting = self._session.job.plan.exit_when_idle, self._session.survey.latest
        if seconds is None or not self._generation or sighting.time == self._idle_checked_at:
            return False
        if sighting.ends != self._input_ends:
            self._input_ends, self._last_input_at = sighting.ends, sighting.time
        if sighting.time - self._last_input_at < seconds:
            return False
        if self._playing and (self._playing[1].under_way or not self._playing[0].idle):
            return False
        self._idle_checked_at = sighting.time
        committed = self._session.group_offsets(sighting.ends)
        offsets = {place.partition: entry.offset or 0 for place, entry in committed.items()}
        return all(offsets.get(partition, -1) >= end for partition, end in sighting.ends.items())
