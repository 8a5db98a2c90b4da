"""What the event loop is given besides the index: its role, and its buffers."""

from typing import NamedTuple

import numpy as np

from stream_dedup.engine.findings import Findings
from stream_dedup.sketch.compiled import Array, Words

# The loop's roles. ALONE is one process. The others are the steps of a round:
# RESOLVE, in a scratch index that starts with the live versions which the round's events need;
# LOOK_UP, in one shard, which reports its matches and stores its own documents as UNDECIDED;
# DECIDE, in an empty scratch index, which adds the shards' answers to the matches that it finds.
ALONE, RESOLVE, LOOK_UP, DECIDE = range(4)

JOB = np.dtype(
    [
        ("role", "i8"),
        ("shard", "i8"),
        ("max_matches", "i8"),
        ("most_passages", "i8"),
        # The mirror tracker hears of every document, and of all matches of a page this long.
        ("tracks_mirrors", "?"),
        ("least_page_units", "i8"),
        # The most matches that the answers have for one event, and where this event's answers are.
        ("most_answered", "i8"),
        ("next_answer", "i8"),
        ("answers_end", "i8"),
        # How much of `Loop.out` and `Loop.drafts` is filled.
        ("items", "i8"),
        ("documents", "i8"),
        ("names", "i8"),
        ("hits", "i8"),
        ("drafted", "i8"),
        # The most hits that the next event can give.
        ("hits_wanted", "i8"),
    ],
    align=True,
)


class Loop(NamedTuple):
    job: Array  # one JOB
    out: Findings
    answers: Findings
    # Entries that `resolving` makes. RESOLVE keeps them, as if they followed the batch's own.
    drafts: Words
