"""All shards' events in the one order in which every shard applies them, and the decisions."""

from collections.abc import Sequence
from functools import lru_cache
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from stream_dedup.engine import findings, job
from stream_dedup.engine.batch import PREPARED, Batch
from stream_dedup.engine.chunks import sketch_settings
from stream_dedup.engine.engine import Engine
from stream_dedup.engine.findings import Finding, Findings
from stream_dedup.engine.runner import Runner
from stream_dedup.engine.shards.proposal import Proposal
from stream_dedup.engine.tables import MIRROR_PARTITION
from stream_dedup.errors import StateError
from stream_dedup.index import packing, rebuilding
from stream_dedup.index.arrays import PROGRESS
from stream_dedup.records import BatchResult
from stream_dedup.settings import Settings
from stream_dedup.sketch.compiled import Array
from stream_dedup.sketch.tokens import padded
from stream_dedup.sketch.workspace import new_workspace

# Rounds are played on one thread.
_workspace = lru_cache(maxsize=1)(new_workspace)


class Decisions(NamedTuple):
    # What one process would have found, in order.
    findings: list[Finding]
    # Lookups that met a bucket crowded by the round's own documents.
    capped_buckets: int


def _seniority(progress: bytes) -> tuple[int, int]:
    """Shards agree on the clock, except one that is new or has just migrated with no document."""
    known = np.frombuffer(progress, PROGRESS)[0]
    return int(known["events"]), int(known["clock"]["dated_lead"])


class Round:
    """`proposals` has one for each partition, in order. A worker's shards share one Round.

    Events are merged by the time they were received, and each partition keeps its own order.
    """

    def __init__(self, settings: Settings, proposals: Sequence[Proposal]) -> None:
        self.settings, self.proposals = settings, proposals
        ours = sketch_settings(settings)
        for partition, proposal in enumerate(proposals):
            if proposal.sketch_settings != ours:
                raise StateError(
                    f"partition {partition}'s worker sketches with {proposal.sketch_settings}, "
                    f"and this one with {ours}. Give all workers the same settings"
                )
        self.progress = max((each.progress for each in proposals), key=_seniority)

        parts = [np.frombuffer(each.events, PREPARED) for each in proposals]
        counts = [len(part) for part in parts]
        events = np.frombuffer(bytearray().join(each.events for each in proposals), PREPARED)

        def starts(sizes: list[int]) -> Array:
            return np.repeat(np.cumsum(sizes) - sizes, counts)

        events["entry_at"] += starts([len(each.entries) // 8 for each in proposals])
        for edge in ("content_start", "content_end"):
            events[edge] += starts([len(each.pieces) for each in proposals])
        received = np.concatenate([np.maximum.accumulate(part["received"]) for part in parts])
        merged = np.argsort(received, kind="stable")
        # For each event: its partition, and its place among that one's documents.
        self.partitions: Array = np.repeat(np.arange(len(parts)), counts)[merged]
        self.positions: Array = (np.arange(len(events)) - starts(counts))[merged]

        events = events[merged]
        entries = np.frombuffer(bytearray().join(each.entries for each in proposals), np.uint64)
        workspace = _workspace(settings)
        keys = rebuilding.keys_of_entries(settings, workspace, entries, events["entry_at"])
        pieces = padded(b"".join(each.pieces for each in proposals))
        self.batch = Batch(events, entries, keys, pieces)

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def first_order(self) -> int:
        """The number that the round's first accepted event gets."""
        return _seniority(self.progress)[0]

    @property
    def is_resolved(self) -> bool:
        """Whether it is ready to be looked up."""
        return not self.batch.events["unresolved"].any()

    def resolve(self, recalled: Sequence[bytes]) -> None:
        """`recalled` has what `Shard.recall` gave for each partition."""
        runner = self._scratch(job.RESOLVE)
        packed = np.frombuffer(bytearray().join(recalled), np.uint64)
        packing.unpack(runner.store, packing.renumber(packed), None)
        rebuilding.rebuild(self.settings, runner.store, runner.workspace)
        for _ in runner.run(self.batch):
            pass
        self.batch = self.batch._replace(entries=np.append(self.batch.entries, runner.drafts))

    def decide(self, answers: Sequence[Findings]) -> Decisions:
        """`answers` has each shard's lookup. Call it once: it marks the entries kept or dropped."""
        runner, answered = self._scratch(job.DECIDE), findings.join(answers)
        runner.take_answers(answered, len(self))
        decided = [finding for part in runner.run(self.batch) for finding in findings.read(part)]
        # The shards' matches are in those now. The rest of what they found comes through as it is.
        others = list(findings.read(findings.without_matches(answered)))
        before = [finding for finding in others if finding.kind != findings.EXPIRED]
        after = [finding for finding in others if finding.kind == findings.EXPIRED]
        in_order = sorted(before + decided + after, key=attrgetter("position"))
        return Decisions(in_order, int(runner.store.state["capped_buckets"]))

    def report(self, engine: Engine, partition: int, decisions: Decisions) -> BatchResult:
        """The result for the documents that a partition proposed. `engine` is its shard's."""
        result, is_own = BatchResult(), self.partitions == partition
        unreadable = self.proposals[partition].unreadable
        is_tracking = partition == MIRROR_PARTITION and bool(engine.tracking.tables)
        for finding in decisions.findings:
            if is_own[finding.position]:
                position = int(self.positions[finding.position])
                engine.alerter.report(finding, self.batch.events, position, unreadable, result)
            if is_tracking:
                proposal = self.proposals[self.partitions[finding.position]]
                facts = proposal.facts.get(int(self.positions[finding.position]))
                engine.tracking.follow(finding, self.batch.events, facts, result)
        return result

    def _scratch(self, role: int) -> Runner:
        runner = Runner(self.settings, _workspace(self.settings), role)
        runner.store.progress = self.progress
        runner.store.make_room(documents=len(self) + 1)
        return runner
