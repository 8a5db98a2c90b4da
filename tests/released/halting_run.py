"""The release's `run`, with its timing under control. What it writes is its own.

Run it as a script, with the release on the path. Steps are small and checkpoints come early, so
that a short stream shows all that a long one would. The environment says when to act:

    HALT_GATE     no round is played until this file exists
    HALT_COMMIT   the commit of this round never ends, on the worker that holds shard 1
    HALT_ANSWER   if set, that worker also never answers the round after it
"""

import os
import threading

from stream_dedup.distributed.rounds import Rounds

from stream_dedup.cli.main import main
from stream_dedup.kafka import checkpoints, commit, pace

STEP_RECORDS = 36
HALTED_SHARD = 1


def control_timing(gate, halted_round, answers):
    pace._FEWEST_RECORDS = pace.MOST_RECORDS = STEP_RECORDS
    checkpoints.SLACK_BYTES = -100_000
    step, post, write = Rounds.step, Rounds._post, commit.commit

    def gated_step(rounds, committer):
        return os.path.exists(gate) and step(rounds, committer)

    def halting_post(rounds, held, phase, body):
        halted = held.number == HALTED_SHARD and held.position.round > halted_round
        if halted and phase == "answer" and not answers:
            return ""
        return post(rounds, held, phase, body)

    def halting_write(writer, outputs, updates, generation):
        for update in updates:
            if (
                update.shard
                and HALTED_SHARD in update.offsets
                and update.shard.round > halted_round
            ):
                writer.commit = lambda *_: threading.Event().wait()
        return write(writer, outputs, updates, generation)

    Rounds.step, Rounds._post, commit.commit = gated_step, halting_post, halting_write


if __name__ == "__main__":
    control_timing(
        os.environ.get("HALT_GATE", ""),
        int(os.environ.get("HALT_COMMIT", 0)),
        "HALT_ANSWER" not in os.environ,
    )
    main()
