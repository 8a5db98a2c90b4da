"""Finds a broker: the one in KAFKA_BOOTSTRAP_SERVERS, else a container, else a local process."""

import os
import tempfile
from contextlib import closing, contextmanager

from tests.broker.jars import BrokerUnavailable
from tests.broker.local import SHORTCUTS, LocalBroker


@contextmanager
def any_broker():
    """Yields bootstrap servers, and stops whatever it started. Raises BrokerUnavailable."""
    if given := os.environ.get("KAFKA_BOOTSTRAP_SERVERS"):
        yield given
    elif docker_answers():
        with _container() as container:
            yield container.get_bootstrap_server()
    else:
        with tempfile.TemporaryDirectory(prefix="stream-dedup-kafka-") as folder:
            try:
                broker = LocalBroker(folder).start()
            except BrokerUnavailable as missing:
                raise BrokerUnavailable(
                    f"set KAFKA_BOOTSTRAP_SERVERS, or start Docker, or {missing}"
                ) from None
            with broker:
                yield broker.bootstrap_servers


def docker_answers():
    try:
        import docker  # Comes with testcontainers, which a default install lacks.
    except ImportError:
        return False
    try:
        with closing(docker.from_env(timeout=5)) as client:
            return client.ping()
    except (docker.errors.DockerException, OSError):
        return False


def _container():
    from testcontainers.community.kafka import KafkaContainer

    container = KafkaContainer().with_kraft()
    properties = {
        **SHORTCUTS,
        "auto.create.topics.enable": "false",
        "transaction.state.log.replication.factor": 1,
        "transaction.state.log.min.isr": 1,
    }
    for key, value in properties.items():
        container.with_env("KAFKA_" + key.upper().replace(".", "_"), str(value))
    return container
