"""Three Apache Kafka nodes on loopback, with three replicas of everything and two in sync."""

import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from tests.broker.local import LocalBroker

REPLICATED = {
    "default.replication.factor": 3,
    "min.insync.replicas": 2,
    "offsets.topic.replication.factor": 3,
    "offsets.topic.num.partitions": 6,
    "transaction.state.log.replication.factor": 3,
    "transaction.state.log.min.isr": 2,
    "transaction.state.log.num.partitions": 6,
}
# These fit all three on two cores.
SMALL_JVM = ("-Xmx400M", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1")


class LocalCluster:
    """`brokers` are LocalBrokers by node id. Each is a controller too."""

    def __init__(self, folder, properties=None, shortcuts=True):
        self.brokers = {
            node: LocalBroker(
                Path(folder, str(node)),
                {**REPLICATED, "node.id": node, **(properties or {})},
                shortcuts=shortcuts,
            )
            for node in (1, 2, 3)
        }
        voters = ",".join(f"{n}@{each.address('CONTROLLER')}" for n, each in self.brokers.items())
        for broker in self.brokers.values():
            broker.cluster_id, broker.jvm_options = self.brokers[1].cluster_id, SMALL_JVM
            del broker.properties["controller.quorum.bootstrap.servers"]
            broker.properties["controller.quorum.voters"] = voters

    @property
    def bootstrap_servers(self):
        return ",".join(broker.bootstrap_servers for broker in self.brokers.values())

    def start(self):
        """Start those that are down, together, since none is ready without a quorum."""
        with ThreadPoolExecutor(len(self.brokers)) as pool:
            list(pool.map(LocalBroker.start, self.brokers.values()))
        return self

    @contextmanager
    def frozen(self, node):
        """The node hangs: its sockets stay open, and nothing answers on them."""
        process = self.brokers[node].process
        process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            process.send_signal(signal.SIGCONT)

    def close(self):
        for broker in self.brokers.values():
            broker.kill()
