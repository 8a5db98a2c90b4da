"""Shards in one process, which play rounds with nothing between them."""

import zlib

from stream_dedup.engine.engine import Engine
from stream_dedup.engine.journal import Journal, restore
from stream_dedup.engine.shards.proposal import decode_answer, decode_proposal
from stream_dedup.engine.shards.round import Round
from stream_dedup.engine.shards.shard import Shard
from stream_dedup.index.entry import QUERIED
from stream_dedup.records import BatchResult


class Cluster:
    def __init__(self, settings, count):
        self.settings, self.answer_bytes = settings, 0
        self.shards = [Shard(Engine(settings), number) for number in range(count)]
        self._crashed = []

    def by_id(self, document):
        return zlib.crc32(str(document.id).encode()) % len(self.shards)

    def play(self, documents, partition_of=None):
        """One round, of documents in order of `received`. Gives what `add_batch` would."""
        places = [[] for _ in self.shards]
        for at, document in enumerate(documents):
            places[(partition_of or self.by_id)(document)].append(at)
        proposals = [
            shard.propose([documents[at] for at in own])
            for shard, own in zip(self.shards, places, strict=True)
        ]
        # Each shard has a round of its own, as on a worker of its own.
        rounds = [Round(self.settings, list(map(decode_proposal, proposals))) for _ in self.shards]
        playing = list(zip(self.shards, rounds, strict=True))
        if not rounds[0].is_resolved:
            recalled = [shard.recall(round_) for shard, round_ in playing]
            for round_ in rounds:
                round_.resolve(recalled)
        answers = [shard.look_up(round_) for shard, round_ in playing]
        self.answer_bytes += sum(map(len, answers))

        whole, alerts = BatchResult(), []
        for (shard, round_), own in zip(playing, places, strict=True):
            decisions = round_.decide(list(map(decode_answer, answers)))
            result = shard.store(round_, decisions)
            alerts += result.alerts
            whole.dropped |= {own[at] for at in result.dropped}
            whole.rejected |= {own[at]: why for at, why in result.rejected.items()}
            whole.replaced |= {own[at]: was for at, was in result.replaced.items()}
            whole.originals |= {own[at]: name for at, name in result.originals.items()}
            whole.begun |= {own[at] for at in result.begun}
        whole.alerts = _in_order(alerts, decisions, shard.engine.alerter)
        return whole

    def crash(self, number):
        """Bring a shard back from its stored state."""
        engine = self.shards[number].engine
        self._crashed.append(engine)
        self.shards[number] = Shard(restore(self.settings, Journal(engine).checkpoint()), number)

    def counts(self):
        """Replaced, resent and dropped resends, over all shards."""
        engines = self._crashed + [shard.engine for shard in self.shards]
        return tuple(map(sum, zip(*(engine.counts()[:3] for engine in engines), strict=True)))


def _in_order(alerts, decisions, alerter):
    """Documents' alerts in the order of their events, then the sites'."""
    ranks = {
        describe(each).alert_id: at
        for at, each in enumerate(decisions.findings)
        for describe in (alerter._alert, alerter._passage_alert, alerter._answer)
        if (each.flags & QUERIED if describe == alerter._answer else each.matches or each.passages)
    }
    return sorted(alerts, key=lambda alert: ranks.get(alert.alert_id, len(decisions.findings)))
