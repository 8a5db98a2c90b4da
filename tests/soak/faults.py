"""What the soak does to workers and brokers. Each fault is over when its method returns."""

import signal
import time

from tests.kafka.failover import wait_until_in_sync
from tests.kafka.pipeline import wait_until

FEWEST_WORKERS, MOST_WORKERS = 2, 3
# From well under the sessions of workers and brokers to well over them.
AWAY_SECONDS = (0.5, 10)


class Faults:
    """`start_worker` gives a new `run`. Each fault returns a description of what it did."""

    def __init__(self, rng, cluster, start_worker):
        self._rng, self._cluster, self._start_worker = rng, cluster, start_worker
        self._deck = []
        self.workers = [start_worker() for _ in range(FEWEST_WORKERS)]
        self._wait_until_started()

    def strike(self):
        """The next fault. They are dealt like cards, so that a short soak has every kind."""
        if not self._deck:
            self._deck = [self.kill_worker, self.freeze_worker] * 2
            self._deck += [self.stop_worker, self.join_or_leave, self.join_or_leave]
            self._deck += [self.kill_broker, self.restart_broker, self.freeze_broker]
            self._rng.shuffle(self._deck)
        return self._deck.pop()()

    def kill_worker(self):
        worker, name = self._pick_worker()
        worker.kill()
        self._replace(worker)
        return f"kill -9 {name}"

    def stop_worker(self):
        worker, name = self._pick_worker()
        worker.stop()
        self._replace(worker)
        return f"SIGTERM {name}"

    def freeze_worker(self):
        worker, name = self._pick_worker()
        worker.popen.send_signal(signal.SIGSTOP)
        away = self._stay_away()
        worker.popen.send_signal(signal.SIGCONT)
        return f"freeze {name} {away}"

    def join_or_leave(self):
        if len(self.workers) < MOST_WORKERS:
            return f"{self._add_worker()} joins"
        worker, name = self._pick_worker()
        worker.stop()
        self.workers.remove(worker)
        return f"{name} leaves"

    def kill_broker(self):
        node = self._pick_broker()
        self._cluster.brokers[node].kill()
        away = self._stay_away()
        self._cluster.start()
        return f"kill -9 broker {node} {away}"

    def restart_broker(self):
        node = self._pick_broker()
        self._cluster.brokers[node].stop()
        self._cluster.start()
        return f"restart broker {node}"

    def freeze_broker(self):
        node = self._pick_broker()
        with self._cluster.frozen(node):
            return f"freeze broker {node} {self._stay_away()}"

    def _pick_worker(self):
        """One that is not standing by, if there is one."""
        draw = self._rng.random()
        phases = {worker: _phase(worker) for worker in self.workers}
        busy = [worker for worker in self.workers if phases[worker] != "standby"] or self.workers
        worker = busy[int(draw * len(busy))]
        return worker, f"worker {worker.popen.pid} ({phases[worker]})"

    def _pick_broker(self):
        """Only with all replicas in sync, since the loss of two may lose what Kafka has taken."""
        wait_until_in_sync(self._cluster.bootstrap_servers)
        return self._rng.choice(list(self._cluster.brokers))

    def _stay_away(self):
        time.sleep(seconds := self._rng.uniform(*AWAY_SECONDS))
        return f"for {seconds:.1f} s"

    def _replace(self, worker):
        self.workers.remove(worker)
        self._add_worker()

    def _add_worker(self):
        self.workers.append(worker := self._start_worker())
        self._wait_until_started()
        return f"worker {worker.popen.pid}"

    def _wait_until_started(self):
        def started():
            time.sleep(0.3)
            return all(_phase(worker) != "starting" for worker in self.workers)

        wait_until(started, "the workers to start")


def _phase(worker):
    """Fails with the worker's log if it has ended."""
    return worker.wait_until(lambda: worker.phase)
