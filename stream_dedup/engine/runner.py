"""An index with all that the event loop needs, and the Python side that gives the loop room."""

from collections.abc import Iterator

import numpy as np

from stream_dedup.engine import applying
from stream_dedup.engine.batch import Batch
from stream_dedup.engine.findings import Findings, new_findings
from stream_dedup.engine.job import ALONE, JOB, LOOK_UP, Loop
from stream_dedup.index import rebuilding
from stream_dedup.index.buckets import WATCHED_LIMIT
from stream_dedup.index.entry import MAX_ENTRY_WORDS
from stream_dedup.index.store import Store
from stream_dedup.mirrors.rules import LEAST_TOKENS
from stream_dedup.settings import Settings, units_per_word
from stream_dedup.sketch.compiled import Array, Words, unchecked

_apply = unchecked(applying.apply)
_SPARE_PASSAGES = 64


class Runner:
    """`role` is one of `job`'s. Runners on one thread can share a `workspace`."""

    def __init__(self, settings: Settings, workspace: Array, role: int = ALONE) -> None:
        self.store, self.workspace = Store(settings), workspace
        self._settings, self._oversized = settings, False
        jobs = np.zeros(1, JOB)
        self.job = jobs[0]
        self.job["max_matches"] = settings.max_matches
        self.take_role(role)
        self.job["tracks_mirrors"] = settings.mirrors
        self.job["least_page_units"] = LEAST_TOKENS * units_per_word(settings.shingle)
        out, drafts = new_findings(1 << 10, 1 << 12, 1 << 18), np.empty(MAX_ENTRY_WORDS, np.uint64)
        self._loop = Loop(jobs, out, new_findings(), drafts)

    def take_role(self, role: int) -> None:
        most = self._settings.max_matches
        if role == LOOK_UP:
            # Another shard may know that this one's best passages are boilerplate.
            most += _SPARE_PASSAGES
        self.job["role"] = role
        self.job["most_passages"] = max(most, WATCHED_LIMIT * self._settings.mirrors)

    @property
    def drafts(self) -> Words:
        """The entries that the role RESOLVE has made."""
        return self._loop.drafts[: self.job["drafted"]]

    def take_answers(self, answers: Findings, events: int) -> None:
        """For the role DECIDE: all shards' findings on a round of so many events."""
        self._loop = self._loop._replace(answers=answers)
        if len(answers.items):
            listed = answers.items["matches"] + answers.items["passages"]
            most = int(np.bincount(answers.items["position"], listed).max())
            names = answers.documents["id_bytes"].astype(int) + answers.documents["url_bytes"]
            self.job["most_answered"], self.store.state["longest_names"] = most, names.max()
            self.store.make_room(slots=events + most + 1)

    def run(self, batch: Batch) -> Iterator[Findings]:
        """Apply a batch, and yield its findings in parts. Each is overwritten by the next."""
        done, job = 0, self.job
        while True:
            before, loop = done, self._loop
            done, found, self._oversized = _apply(
                self.workspace, self.store.index, loop, batch, done
            )
            if found:
                items, documents, names, hits = loop.out
                documents, names = documents[: job["documents"]], names[: job["names"]]
                yield Findings(items[:found], documents, names, hits[: job["hits"]])
            if done == len(batch.events):
                return
            if not self.store.make_room() and done == before:
                self._grow_buffers()

    def release_memory(self) -> None:
        """Between batches: shrink the index if most of its documents have left."""
        if self._oversized:
            rebuilding.shrink(self._settings, self.store, self.workspace)
            self._oversized = False

    def _grow_buffers(self) -> None:
        out, drafts = self._loop.out, self._loop.drafts
        if self.job["drafted"] + MAX_ENTRY_WORDS > len(drafts):
            self._loop = self._loop._replace(drafts=np.pad(drafts, (0, len(drafts))))
        elif self.job["hits_wanted"] > len(out.hits):
            hits = new_findings(hits=2 * self.job["hits_wanted"]).hits
            self._loop = self._loop._replace(out=out._replace(hits=hits))
        else:
            larger = new_findings(*(2 * len(part) for part in out[:3]))
            self._loop = self._loop._replace(out=larger._replace(hits=out.hits))
