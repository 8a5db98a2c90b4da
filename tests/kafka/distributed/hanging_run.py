"""A script that is `stream-dedup`, except that one worker of the group hangs at a chosen moment.

HANG_SHARD    the first worker to reach the moment with this shard hangs
HANG_BEFORE   `commit`, the phase of a round, or `rest`: the offer of the last of a backlog
HANG_FOLDER   no round is played until it holds `gate`; the worker writes its process id to `hung`
"""

import os
import threading
from pathlib import Path

from stream_dedup.cli.main import main
from stream_dedup.kafka import commit
from stream_dedup.kafka.distributed.rounds import Rounds


def arrange_hang(shard, moment, folder):
    step, post, write = Rounds.step, Rounds._post, commit.commit

    def reach(now, shards):
        if now == moment and shard in shards and not (folder / "hung").exists():
            (folder / "hung").write_text(str(os.getpid()))
            threading.Event().wait()

    def gated_step(rounds, committer):
        return (folder / "gate").exists() and step(rounds, committer)

    def hanging_post(rounds, held, phase, body):
        reach(phase, [held.number])
        if held.position.horizon is None and held.position.promised is not None:
            reach("rest", [held.number])
        return post(rounds, held, phase, body)

    def hanging_write(writer, outputs, updates, *rest):
        reach("commit", [number for update in updates for number in update.offsets])
        return write(writer, outputs, updates, *rest)

    Rounds.step, Rounds._post, commit.commit = gated_step, hanging_post, hanging_write


if __name__ == "__main__":
    given = os.environ
    arrange_hang(int(given["HANG_SHARD"]), given["HANG_BEFORE"], Path(given["HANG_FOLDER"]))
    main()
