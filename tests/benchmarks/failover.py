"""How long output is silent while one of three brokers fails, beside a reader of the input.

    python -m tests.benchmarks.failover [--faults restart kill freeze]

Each fault hits each broker in turn, and so every leader and coordinator. Kafka and `run` have their
default timeouts. At the end, the output is compared with that of a detector that never stopped.
"""

import argparse
import sys
import tempfile
import threading
import time
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from confluent_kafka import Consumer, TopicPartition

from tests.broker.cluster import LocalCluster
from tests.kafka.distributed.cluster import total
from tests.kafka.failover import (
    MODES,
    PARTITIONS,
    assert_nothing_lost_or_repeated,
    flowing_twins,
    wait_until_in_sync,
)
from tests.kafka.feed import LIBRDKAFKA
from tests.kafka.pipeline import Pipeline, wait_until


class Listener:
    """A librdkafka reader that notes when committed records arrive in each partition."""

    def __init__(self, servers, topic):
        settings = {"group.id": "listener", "enable.auto.commit": False, "fetch.wait.max.ms": 100}
        self._consumer = Consumer({"bootstrap.servers": servers, **LIBRDKAFKA, **settings})
        self._consumer.assign([TopicPartition(topic, n, 0) for n in range(PARTITIONS)])
        self._last, self._longest = [time.monotonic()] * PARTITIONS, 0.0
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._listen, daemon=True)
        self._thread.start()

    def _listen(self):
        while not self._stop.is_set():
            if (message := self._consumer.poll(0.1)) is not None and not message.error():
                now = time.monotonic()
                self._longest = max(self._longest, now - self._last[message.partition()])
                self._last[message.partition()] = now

    def heard_since(self, moment):
        return min(self._last) > moment

    def take_longest_silence(self):
        longest, self._longest = self._longest, 0.0
        return longest

    def close(self):
        self._stop.set()
        self._thread.join()
        self._consumer.close()


class Probe:
    """Asks each run's /readyz twice a second, and counts the answers other than 200."""

    def __init__(self, runs):
        self.failures, self._stop = 0, threading.Event()
        self._thread = threading.Thread(target=self._ask, args=(runs,), daemon=True)
        self._thread.start()

    def _ask(self, runs):
        while not self._stop.wait(0.5):
            self.failures += sum(run.get("/readyz")[0] != 200 for run in runs)

    def close(self):
        self._stop.set()
        self._thread.join()


@contextmanager
def fault(cluster, kind, node):
    broker = cluster.brokers[node]
    if kind == "freeze":
        with cluster.frozen(node):
            yield
    else:
        broker.kill() if kind == "kill" else broker.stop()
        yield
        broker.start()


def wait_until_flowing(listeners):
    """Until every partition has given records that are newer than any in flight at the call."""
    moment = time.monotonic() + 2
    wait_until(lambda: all(each.heard_since(moment) for each in listeners), "output")


def measure(stack, folder, faults):
    cluster = stack.enter_context(closing(LocalCluster(folder, shortcuts=False))).start()
    servers, pipelines, runs = cluster.bootstrap_servers, [], []
    for options in MODES.values():
        pipeline = stack.enter_context(closing(Pipeline(servers, folder, PARTITIONS)))
        topics = ("--input-topic", pipeline.input, "--unique-topic", pipeline.unique_topic)
        common = ("run", "--bootstrap-servers", servers, "--metrics-port", 0)
        pipelines.append(pipeline)
        runs.append(run := pipeline.launch([*common, *topics, *options]))
        stack.callback(lambda run=run: print(run.log, file=sys.stderr))
    for run in runs:
        run.wait_for_phase("active")
    feed = stack.enter_context(ExitStack())
    sent = feed.enter_context(flowing_twins(pipelines))
    heard = [pipelines[0].input, *(pipeline.unique_topic for pipeline in pipelines)]
    listeners = [stack.enter_context(closing(Listener(servers, topic))) for topic in heard]
    wait_until_flowing(listeners)
    probe = stack.enter_context(closing(Probe(runs)))

    print("| Fault | Broker | Input | Plain | Distributed | Reloads | Failed probes |")
    print("|---" * 7 + "|")
    for kind in faults:
        for node in cluster.brokers:
            recoveries, probe.failures = total(runs, "recoveries_total"), 0
            for listener in listeners:
                listener.take_longest_silence()
            with fault(cluster, kind, node):
                wait_until_flowing(listeners)
            wait_until_in_sync(servers)
            wait_until_flowing(listeners)
            silences = " | ".join(f"{each.take_longest_silence():.1f} s" for each in listeners)
            reloads = total(runs, "recoveries_total") - recoveries
            print(
                f"| {kind} | {node} | {silences} | {reloads:.0f} | {probe.failures} |", flush=True
            )

    feed.close()
    for pipeline, run in zip(pipelines, runs, strict=True):
        assert_nothing_lost_or_repeated(pipeline, run, sent)
    print(f"Nothing was lost or repeated in {len(sent):,} records")


def main():
    kinds = ["restart", "kill", "freeze"]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--faults", nargs="+", choices=kinds, default=kinds)
    faults = parser.parse_args().faults
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        measure(stack, Path(folder), faults)


if __name__ == "__main__":
    main()
