"""Plays the rounds for the shards that a worker holds, never waiting on any one thing."""

import threading
import time
from contextlib import ExitStack

import msgspec

from stream_dedup.engine.shards.round import Decisions
from stream_dedup.kafka.commit import Committer
from stream_dedup.kafka.context import WorkerContext
from stream_dedup.kafka.distributed.board import Phase
from stream_dedup.kafka.distributed.charter import Charter, unsharded_log
from stream_dedup.kafka.distributed.exchange import Exchange
from stream_dedup.kafka.distributed.intake import Intake
from stream_dedup.kafka.distributed.messages import Offer, OfferedRound, read_answer, read_round
from stream_dedup.kafka.distributed.metrics import RoundMetrics, RoundWait
from stream_dedup.kafka.distributed.takeover import NOT_YET, HeldShard
from stream_dedup.kafka.outputs import Output
from stream_dedup.kafka.state.manifest import ShardPosition
from stream_dedup.kafka.step_size import StepSize

# With a backlog, every worker offers this long after the last round's offers were complete.
_ROUND_SECONDS = 0.3
# Most of a commit's time is round trips, which a smaller round would only make more of.
_COMMIT_WEIGHT = 0.25


class Rounds:
    """Good for one set of shards. They may be rounds apart, and the hindmost go first.

    `news` is set when there may be more to do. Clients close with `stack`.
    """

    def __init__(
        self,
        context: WorkerContext,
        charter: Charter,
        shards: list[HeldShard],
        partitions: int,
        metrics: RoundMetrics,
        news: threading.Event,
        stack: ExitStack,
    ) -> None:
        self._context, self._charter, self._metrics = context, charter, metrics
        self._shards, self._partitions = shards, partitions
        self._step_size, self._full, self._busy_seconds = StepSize(), False, 0.0
        start = min(held.position.exchange_offset for held in shards)
        self._exchange = Exchange(context, charter, start, news, stack)
        self._board = self._exchange.board
        offsets = {held.number: held.offset for held in shards}
        self._intake = Intake(context, offsets, self._step_size, news, stack)
        self._offered: OfferedRound | None = None
        self._due_at = 0.0
        self._wait = RoundWait(metrics)
        self._unsharded_log_trimmed = False
        # What was posted for another set of shards may never have left the process.
        for held in shards:
            held.attempt, held.recalled = None, False
            self._post_answer(held)

    @property
    def connected(self) -> bool:
        return self._intake.connected

    @property
    def idle(self) -> bool:
        """Whether no round is under way or called for."""
        return not any(map(self._wants_round, self._shards))

    def step(self, committer: Committer) -> bool:
        """Do the most pressing thing. Returns whether there was any."""
        self._exchange.collect()
        self._intake.collect()
        if not (front := self._hindmost()):
            return False
        began = time.monotonic()
        moved = self._resolve(front) or self._look_up(front) or self._commit_round(front, committer)
        if not moved:
            with self._metrics.stage("decode"):
                decoded = self._intake.decode(self._horizon(front))
            began = time.monotonic()
            if not self._offer(front):
                self._show_wait(front[0].position.round)
                return decoded
        self._wait.end()
        self._busy_seconds += time.monotonic() - began
        return True

    def _hindmost(self) -> list[HeldShard]:
        """The shards that are in the earliest round."""
        for held in self._shards:
            if held.position.round == NOT_YET and (at := self._board.first_round_of(held.number)):
                held.position = ShardPosition(*at)
                held.first_needed = held.position.exchange_offset
        playing = [held for held in self._shards if held.position.round != NOT_YET]
        number = min((held.position.round for held in playing), default=0)
        # A new shard's first round may be one that our other shards have left behind.
        if len(playing) == len(self._shards):
            self._board.forget_before(number)
        return [held for held in playing if held.position.round == number]

    def _wants_round(self, held: HeldShard) -> bool:
        backlog = self._intake.backlogs[held.number]
        return (
            held.fresh
            or self._board.begun(held.position.round)
            or held.attempt is not None
            or len(backlog) > 0
            or backlog.offset_after(0) != held.offset
            or held.stored.checkpointing
            or held.position.shards < self._partitions
        )

    def _silent(self, front: list[HeldShard]) -> list[HeldShard]:
        """Those that have yet to offer."""
        number = front[0].position.round
        return [
            held
            for held in front
            if not (held.attempt or held.answer or self._board.has(number, "offer", held.number))
        ]

    def _horizon(self, front: list[HeldShard]) -> int | None:
        """The Kafka time up to which they must decode, and then offer."""
        # A new shard has not heard the horizon, and sits its first round out.
        horizon = next((h.position.horizon for h in front if h.position.horizon is not None), None)
        if horizon is None and any(held.fresh for held in self._silent(front)):
            # Keep the promise of the shard's last owner, or the others would overtake it.
            return front[0].position.promised
        return horizon

    def _offer(self, front: list[HeldShard]) -> bool:
        """Post the next records of those shards that have not, once it is time."""
        silent, horizon, intake = self._silent(front), self._horizon(front), self._intake
        if not silent or not any(map(self._wants_round, front)) or not intake.reaches(horizon):
            return False
        if not intake.is_stocked() and time.monotonic() < self._due_at:
            return False
        quota = intake.quota
        for held in silent:
            with self._metrics.stage("sketch"):
                cut = intake.backlogs[held.number].cut(horizon, quota, fresh=held.fresh)
                offer = Offer(
                    memoryview(held.shard.propose(cut.documents)),
                    self._context.topic_id(held.number),
                    cut.range,
                    cut.reach,
                    self._partitions,
                    held.needs_from,
                    cut.promised,
                )
                held.attempt = self._post(held, "offer", msgspec.msgpack.encode(offer))
            self._full |= cut.full
        return True

    def _resolve(self, front: list[HeldShard]) -> bool:
        """Post the live versions that the round needs, and resolve it once all shards have."""
        number = front[0].position.round
        if not (offered := self._offers(number)) or offered.round.is_resolved:
            return False
        with self._metrics.stage("merge"):
            if recalled := self._board.complete(number, "recall"):
                offered.round.resolve([each.body for each in recalled])
                return True
            silent = [
                held
                for held in front
                # One that has answered saw the round resolved, and the board will soon show it.
                if not (
                    held.recalled or held.answer or self._board.has(number, "recall", held.number)
                )
            ]
            for held in silent:
                self._post(held, "recall", held.shard.recall(offered.round))
                held.recalled = True
        return bool(silent)

    def _look_up(self, front: list[HeldShard]) -> bool:
        offered = self._offers(front[0].position.round)
        unanswered = [held for held in front if held.answer is None]
        if not unanswered or not offered or not offered.round.is_resolved:
            return False
        for held in unanswered:
            with self._metrics.stage("match"):
                held.answer = held.shard.look_up(offered.round)
            self._post_answer(held)
        return True

    def _offers(self, number: int) -> OfferedRound | None:
        if self._offered and self._offered.number == number:
            return self._offered
        if not (posted := self._board.complete(number, "offer")):
            return None
        with self._metrics.stage("merge"):
            self._offered = read_round(self._context.job.settings, number, posted)
        self._due_at = self._offered.time + _ROUND_SECONDS
        return self._offered

    def _commit_round(self, front: list[HeldShard], committer: Committer) -> bool:
        """Decide and store a round whose answers are all in, and start its commit."""
        number = front[0].position.round
        if not (offered := self._offers(number)) or not offered.round.is_resolved:
            return False
        fetched = [self._has_fetched(held, offered) for held in front]
        answers = self._board.complete(number, "answer")
        if not answers or not all(fetched) or committer.under_way:
            return False
        with self._metrics.stage("decide"):
            decisions = offered.round.decide([read_answer(each, offered.round) for each in answers])
        position = offered.next_position(answers)
        with self._metrics.stage("settle"):
            outputs = [self._conclude(held, offered, decisions, position) for held in front]
            updates = [h.stored.update({h.number: h.offset or 0}, position) for h in front]
        committer.start(outputs, updates)
        seconds = max(self._busy_seconds, _COMMIT_WEIGHT * committer.seconds)
        self._step_size.adapt(self._full, seconds)
        self._offered, self._full, self._busy_seconds = None, False, 0.0
        self._metrics.rounds.inc()
        self._show_lag()
        if front[0].number == 0:
            self._trim(offered)
        return True

    def _has_fetched(self, held: HeldShard, offered: OfferedRound) -> bool:
        offer, status = offered.offers[held.number], self._context.watcher.latest
        if offer.input_topic_id != self._context.topic_id(held.number):
            return True
        cut_back = status.time > offered.time and status.ends[held.number] < offer.range.end
        return self._intake.backlogs[held.number].catch_up(offer.range) or cut_back

    def _conclude(
        self, held: HeldShard, offered: OfferedRound, decisions: Decisions, position: ShardPosition
    ) -> Output:
        offer, backlog = offered.offers[held.number], self._intake.backlogs[held.number]
        if offer.input_topic_id == self._context.topic_id(held.number):
            messages, decoded = backlog.take(offer.range)
            held.offset = offer.range.end
        else:
            messages, decoded = backlog.fill_in(offer.range)
            held.offset = backlog.offset_after(0)
        result = held.shard.store(offered.round, decisions)
        if self._context.job.options.unique_topic:
            for at, index in enumerate(decoded.indices if messages.damages else ()):
                if (gone := messages[index].damage) and at not in result.dropped:
                    result.rejected.setdefault(at, gone)
        held.fresh &= offered.attempts[held.number] != held.attempt
        # New shards cannot begin their first round: they learn of it from the others' offers.
        held.fresh |= position.shards > held.position.shards
        held.position, held.attempt, held.recalled, held.answer = position, None, False, None
        return self._context.outputs.route(messages, decoded, result)

    def _trim(self, offered: OfferedRound) -> None:
        """Delete what no shard needs any more. One worker does it for all."""
        needed = min(offer.needs_from for offer in offered.offers)
        self._exchange.trim(needed)
        # A shard needs the exchange from its very start until it has a log of its own.
        if needed > self._charter.exchange_start and not self._unsharded_log_trimmed:
            self._unsharded_log_trimmed = True
            self._context.trim(unsharded_log(self._context), None)

    def _post_answer(self, held: HeldShard) -> None:
        known = self._board.has(held.position.round, "answer", held.number)
        if held.answer is not None and not known:
            self._post(held, "answer", held.answer)

    def _post(self, held: HeldShard, phase: Phase, body: bytes) -> str:
        self._metrics.posted_bytes.labels(phase).inc(len(body))
        return self._exchange.post(held.position, phase, held.number, body)

    def _show_lag(self) -> None:
        status = self._context.watcher.latest
        self._context.job.metrics.lag.set(
            sum(
                max(0, status.ends.get(held.number, 0) - (held.offset or 0))
                + status.held_back.get(held.number, 0)
                for held in self._shards
            )
        )

    def _show_wait(self, number: int) -> None:
        phase: Phase = "offer"
        if self._offered and self._offered.number == number:
            phase = "answer" if self._offered.round.is_resolved else "recall"
        self._wait.show(number, self._board.missing(number, phase))
        self._show_lag()
