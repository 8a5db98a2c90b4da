"""What the benchmarks of `run --distributed` share: a timed group, and its costs."""

import time
from collections import Counter
from typing import NamedTuple

from tests.benchmarks.kafka_support import start_run
from tests.kafka.distributed.cluster import DISTRIBUTED, wait_until_shared

STAGES = ("decode", "sketch", "merge", "match", "decide", "settle")


class Outcome(NamedTuple):
    seconds: float
    # Each worker's metrics at the end, with its processor time counted from the start of the clock.
    workers: list[Counter]

    def total(self, name):
        return sum(worker[name] for worker in self.workers)


def consume(pipeline, group, workers, count, *options):
    """A backlog of `count` records. With no `workers`, by a plain `run`.

    The clock runs from when all workers hold their shards. What they did before is scaled in.
    """
    mode = [DISTRIBUTED] if workers else []
    running = [start_run(pipeline, "--group", group, *mode, *options) for _ in range(workers or 1)]
    if workers:
        wait_until_shared(running, len(pipeline.places(pipeline.input)))
    else:
        running[0].wait_for_phase("active")

    def look():
        return [Counter(process.wait_until(process.metrics)) for process in running]

    # Work that is done but not yet committed must not count as done after the clock started.
    seen = Outcome(0, look()).total("records_total")
    while (before := Outcome(0, look())).total("records_total") <= seen < count:
        time.sleep(0.1)
    while (after := Outcome(0, look())).total("records_total") < count:
        time.sleep(0.5)
    for process in running:
        process.popen.terminate()
    for process in running:
        process.wait()
    began, ended = (
        max(worker["last_commit_timestamp_seconds"] for worker in outcome.workers)
        for outcome in (before, after)
    )
    timed = count - before.total("records_total")
    assert timed > count / 2, "most was done before all workers were there: use more documents"
    for first, last in zip(before.workers, after.workers, strict=True):
        name = "process_cpu_seconds_total"
        last[name] = (last[name] - first[name]) * count / timed
    return Outcome((ended - began) * count / timed, after.workers)


def print_costs(outcome, count):
    """For each document, over all workers."""
    stages = {name: outcome.total(f"stage_cpu_seconds_total:{name}") for name in STAGES}
    stages["Kafka clients"] = outcome.total("process_cpu_seconds_total") - sum(stages.values())
    print("  processor us:", ", ".join(f"{k} {1e6 * s / count:.1f}" for k, s in stages.items()))
    sizes = {
        "input values": outcome.total("input_bytes_total"),
        "exchange offers": outcome.total("exchange_bytes_total:offer"),
        "exchange answers": outcome.total("exchange_bytes_total:answer"),
        "state": outcome.total("state_bytes"),
        "index memory": outcome.total("index_memory_bytes"),
    }
    print("  bytes:", ", ".join(f"{name} {size / count:,.0f}" for name, size in sizes.items()))
    print(f"  rounds: {max(worker['rounds_total'] for worker in outcome.workers):.0f}")
