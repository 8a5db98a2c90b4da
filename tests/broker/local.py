"""One Apache Kafka node as a child process, listening on loopback only."""

import atexit
import base64
import random
import socket
import subprocess
import time
import uuid
from pathlib import Path

from tests.broker.jars import OTHER_VERSION, java, kafka_jars

HOST = "127.0.0.1"
START_SECONDS = 180
LOGGING = Path(__file__).with_name("log4j2.properties")

SINGLE_NODE = {
    "node.id": 1,
    "process.roles": "broker,controller",
    "controller.listener.names": "CONTROLLER",
    "inter.broker.listener.name": "PLAINTEXT",
    "offsets.topic.replication.factor": 1,
    "transaction.state.log.replication.factor": 1,
    "transaction.state.log.min.isr": 1,
    "share.coordinator.state.topic.replication.factor": 1,
    "share.coordinator.state.topic.min.isr": 1,
    # The product has to create its own topics, as on most production clusters.
    "auto.create.topics.enable": "false",
}
# These only shorten waits. `shortcuts=False` leaves Kafka's own timing.
SHORTCUTS = {
    "group.initial.rebalance.delay.ms": 0,
    "group.min.session.timeout.ms": 1_000,
    "offsets.topic.num.partitions": 1,
    "transaction.state.log.num.partitions": 1,
    "transaction.abort.timed.out.transaction.cleanup.interval.ms": 1_000,
    "log.cleaner.backoff.ms": 500,
    # So a record stamped over a week ago goes at once, unless its topic says otherwise.
    "log.retention.check.interval.ms": 1_000,
    "log.initial.task.delay.ms": 1_000,
    # After a kill, the controller waits this long before it lets the node back in.
    "broker.session.timeout.ms": 4_000,
    "broker.heartbeat.interval.ms": 500,
}

_handed_out = set()


def free_port():
    """A port below the ephemeral range, so no client socket takes it while a broker is down."""
    while True:
        port = random.SystemRandom().randrange(20_000, 32_000)
        with socket.socket() as probe:
            try:
                probe.bind((HOST, port))
            except OSError:
                continue
        if port not in _handed_out:
            _handed_out.add(port)
            return port


class LocalBroker:
    """A broker that keeps its ports and data across `stop`, `kill` and `start`.

    `listeners` adds named listeners, such as {"SECURE": "SASL_SSL"}; `address("SECURE")` finds
    one. `properties` override any setting, and may be changed before a start.
    """

    def __init__(
        self, folder, properties=None, format_arguments=(), shortcuts=True, listeners=None
    ):
        self.folder = Path(folder).resolve()
        self.log = self.folder / "broker.log"
        self.process = None
        self.cluster_id = base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")
        self.jvm_options = ("-Xmx1G",)
        self._format_arguments = list(format_arguments)
        protocols = {"PLAINTEXT": "PLAINTEXT", "CONTROLLER": "PLAINTEXT", **(listeners or {})}
        self.ports = {name: free_port() for name in protocols}
        endpoints = ",".join(f"{name}://{self.address(name)}" for name in protocols)
        self.properties = {
            **SINGLE_NODE,
            **(SHORTCUTS if shortcuts else {}),
            "log.dirs": (self.folder / "data").as_posix(),
            "listeners": endpoints,
            "advertised.listeners": endpoints,
            "listener.security.protocol.map": ",".join(map(":".join, protocols.items())),
            "controller.quorum.bootstrap.servers": self.address("CONTROLLER"),
        }
        if OTHER_VERSION.startswith("3."):
            # Its quorum is fixed, and it refuses to advertise a controller.
            controller = self.address("CONTROLLER")
            self.properties["controller.quorum.voters"] = f"1@{controller}"
            self.properties["advertised.listeners"] = endpoints.replace(
                f",CONTROLLER://{controller}", ""
            )
        self.properties |= properties or {}

    def address(self, listener):
        return f"{HOST}:{self.ports[listener]}"

    @property
    def bootstrap_servers(self):
        return self.address("PLAINTEXT")

    def start(self):
        if self.process:
            return self
        self.folder.mkdir(parents=True, exist_ok=True)
        settings = self.folder / "server.properties"
        settings.write_text("".join(f"{key}={value}\n" for key, value in self.properties.items()))
        if not Path(self.properties["log.dirs"], "meta.properties").exists():
            self._format(settings)
        with self.log.open("ab") as log:
            earlier_runs = log.tell()
            self.process = subprocess.Popen(
                self._java("kafka.Kafka", settings),
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=subprocess.STDOUT,
                cwd=self.folder,
            )
        atexit.register(self.kill)
        try:
            self._wait_until_ready(earlier_runs)
        except BaseException:
            self.kill()
            raise
        return self

    def stop(self):
        """Shut down cleanly."""
        try:
            if self.process:
                self.process.terminate()
                self.process.wait(START_SECONDS)
        finally:
            self.kill()

    def kill(self):
        """Crash, as with `kill -9`.

        A lone node killed in the middle of a commit can drop the commit's marker as it restarts
        (its log says "Couldn't find leader endpoint"), which blocks `read_committed` readers.
        Use `stop` where transactions are in flight.
        """
        if self.process:
            self.process.kill()
            self.process.wait()
            self.process = None
            atexit.unregister(self.kill)

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()

    def _format(self, settings):
        arguments = [f"--cluster-id={self.cluster_id}", f"--config={settings}"]
        if "controller.quorum.voters" not in self.properties:
            arguments.append("--standalone")
        formatted = subprocess.run(
            self._java("kafka.tools.StorageTool", "format", *arguments, *self._format_arguments),
            capture_output=True,
            text=True,
        )
        if formatted.returncode:
            raise RuntimeError(f"Kafka did not start:\n{formatted.stdout}{formatted.stderr}")

    def _wait_until_ready(self, offset):
        deadline = time.monotonic() + START_SECONDS
        while True:
            ended = self.process.poll() is not None
            with self.log.open("rb") as log:
                log.seek(offset)
                output = log.read().decode(errors="replace")
            if ended or time.monotonic() > deadline:
                raise RuntimeError(f"Kafka did not start. {self.log} ends:\n{output[-4000:]}")
            if "Kafka Server started" in output:
                return
            time.sleep(0.1)

    def _java(self, main_class, *arguments):
        return [
            *(java(), *self.jvm_options, f"-Dlog4j2.configurationFile={LOGGING}"),
            *("-cp", str(kafka_jars() / "*"), main_class, *map(str, arguments)),
        ]
