"""The bodies of what shards post to the exchange, in today's format and in format 1."""

import time
from typing import NamedTuple

import msgspec

from stream_dedup.engine.findings import Findings
from stream_dedup.engine.shards import format_1
from stream_dedup.engine.shards.proposal import Proposal, decode_answer, decode_proposal
from stream_dedup.engine.shards.round import Round
from stream_dedup.kafka.distributed.backlog import Range
from stream_dedup.kafka.distributed.board import Posted
from stream_dedup.kafka.state.manifest import ShardPosition
from stream_dedup.settings import Settings


class Offer(msgspec.Struct):
    """A shard's proposal, with what the others and its successors need to know."""

    proposal: memoryview
    input_topic_id: str
    range: Range
    reach: int | None
    # How many shards the group has given out. The next round makes room for them.
    partitions: int
    # Where in the exchange a recovery of this shard would begin.
    needs_from: int
    promised: int | None = None


class OfferedRound(NamedTuple):
    """A round whose offers are all in. The lists are by shard."""

    number: int
    attempts: list[str]
    offers: list[Offer]
    round: Round
    # When we saw the last of them, on the monotonic clock.
    time: float

    def next_position(self, answers: list[Posted]) -> ShardPosition:
        """The same for every shard. Nobody can have begun the next round before the last answer."""
        reaches = [offer.reach for offer in self.offers if offer.reach is not None]
        promises = [offer.promised for offer in self.offers if offer.promised is not None]
        return ShardPosition(
            self.number + 1,
            max(len(answers), *(offer.partitions for offer in self.offers)),
            max(answer.end for answer in answers),
            min(reaches, default=None),
            max(promises, default=None),
        )


def read_round(settings: Settings, number: int, posted: list[Posted]) -> OfferedRound:
    """Merge every shard's offer into one round."""
    now = time.monotonic()
    offers = [msgspec.msgpack.decode(each.body, type=Offer) for each in posted]
    round_ = Round(settings, list(map(_read_proposal, posted, offers)))
    return OfferedRound(number, [each.attempt for each in posted], offers, round_, now)


def _read_proposal(posted: Posted, offer: Offer) -> Proposal:
    return (format_1.read_proposal if posted.format == 1 else decode_proposal)(offer.proposal)


def read_answer(posted: Posted, round_: Round) -> Findings:
    if posted.format == 1:
        return format_1.read_answer(posted.body, round_)
    return decode_answer(posted.body)
