"""The bodies of what shards post to the exchange, in today's format and in format 1."""

import msgspec

from stream_dedup.engine.findings import Findings
from stream_dedup.engine.shards import format_1
from stream_dedup.engine.shards.proposal import Proposal, decode_answer, decode_proposal
from stream_dedup.engine.shards.round import Round
from stream_dedup.kafka.distributed.backlog import Range
from stream_dedup.kafka.distributed.board import Posted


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


def read_offer(posted: Posted) -> Offer:
    return msgspec.msgpack.decode(posted.body, type=Offer)


def read_proposal(posted: Posted, offer: Offer) -> Proposal:
    return (format_1.read_proposal if posted.format == 1 else decode_proposal)(offer.proposal)


def read_answer(posted: Posted, round_: Round) -> Findings:
    if posted.format == 1:
        return format_1.read_answer(posted.body, round_)
    return decode_answer(posted.body)
