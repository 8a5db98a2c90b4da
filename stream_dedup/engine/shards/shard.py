"""One partition's share of the index."""

from collections.abc import Sequence

import msgspec
import numpy as np

from stream_dedup.engine.chunks import sketch_settings
from stream_dedup.engine.engine import Engine
from stream_dedup.engine.journal import MIRROR_PARTITION
from stream_dedup.engine.shards.kernels import match_round, take_verdicts
from stream_dedup.engine.shards.proposal import Proposal, ProposalBuilder
from stream_dedup.engine.shards.round import Round
from stream_dedup.engine.shards.verdicts import Verdicts
from stream_dedup.records import BatchResult, Document


class Shard:
    """Takes over `engine`, whose journal then saves the shard between two rounds."""

    def __init__(self, engine: Engine, partition: int, partitions: int) -> None:
        self.engine, self.partition = engine, partition
        self._engine = engine.driver
        self._engine.report_all_matches()
        self._share_max_docs(partitions)

    def _share_max_docs(self, partitions: int) -> None:
        self._engine.store.state["max_docs"] = -(-self.engine.settings.max_docs // partitions)

    def propose(self, documents: Sequence[Document]) -> bytes:
        """Changes nothing. Give each document a `received`, by which rounds are ordered."""
        empty = Proposal(sketch_settings(self.engine.settings), self._engine.store.progress)
        builder = ProposalBuilder(self._engine, self.engine.preparers[0], self.partition, empty)
        return msgspec.msgpack.encode(builder.build(documents))

    def match(self, round_: Round) -> bytes:
        """Apply the round, and give the matches that this shard holds. `settle` must follow."""
        self._engine.store.progress = round_.progress
        self._share_max_docs(len(round_.proposals))
        found = self._engine.run(match_round, len(round_), round_.batch, self.partition)
        return msgspec.msgpack.encode(list(found))

    def settle(self, round_: Round, verdicts: Verdicts) -> BatchResult:
        """The result for the documents that this shard proposed."""
        is_own = round_.partitions == self.partition
        index, own = self._engine.store.index, np.flatnonzero(is_own)
        take_verdicts(index, round_.batch, own, verdicts.events, round_.first_order)

        proposal, alerter = round_.proposals[self.partition], self.engine.alerter
        result = BatchResult([], set(proposal.repeats), dict(proposal.rejected))
        for finding in verdicts.findings:
            if is_own[finding.position]:
                alerter.report(finding, int(round_.positions[finding.position]), result)
            if self.partition == MIRROR_PARTITION:
                alerter.track(finding, result)
        return result
