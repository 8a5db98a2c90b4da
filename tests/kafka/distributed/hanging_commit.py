"""A script that is `stream-dedup`, but for the first commit of shard HANG_SHARD: that never ends.

It plays no round until the file HANG_GATE exists, so that the whole group can gather first. The
process that hangs writes its id to the file HANG_NOTE.
"""

import os
import threading
from pathlib import Path

from stream_dedup.cli.main import main
from stream_dedup.kafka import commit
from stream_dedup.kafka.distributed.rounds import Rounds


def hang_commits(shard, gate, note):
    step, write = Rounds.step, commit.commit

    def hanging_write(writer, outputs, updates, *rest):
        if any(shard in update.offsets for update in updates) and not note.exists():
            note.write_text(str(os.getpid()))
            threading.Event().wait()
        return write(writer, outputs, updates, *rest)

    Rounds.step = lambda rounds, committer: gate.exists() and step(rounds, committer)
    commit.commit = hanging_write


if __name__ == "__main__":
    gate, note = Path(os.environ["HANG_GATE"]), Path(os.environ["HANG_NOTE"])
    hang_commits(int(os.environ["HANG_SHARD"]), gate, note)
    main()
