"""Dead and mute addresses among the bootstrap servers."""

import socket
from contextlib import closing

import pytest
from kafka.net.manager import KafkaConnectionManager

from stream_dedup.kafka.client.connection import Connection
from stream_dedup.kafka.client.failures import Interrupted
from tests.kafka.pipeline import PATIENCE, story

pytestmark = pytest.mark.slow


@pytest.fixture
def useless_servers():
    """One that refuses connections, and one that takes them and says nothing."""
    with socket.socket() as dead, socket.create_server(("127.0.0.1", 0)) as mute:
        dead.bind(("127.0.0.1", 0))
        yield ",".join(f"127.0.0.1:{each.getsockname()[1]}" for each in (dead, mute))


def allow_for_connecting(monkeypatch, milliseconds):
    defaults = KafkaConnectionManager.DEFAULT_CONFIG
    monkeypatch.setitem(defaults, "socket_connection_setup_timeout_ms", milliseconds)


@pytest.mark.parametrize("kind", ["admin", "consumer", "producer"])
def test_a_client_does_not_wait_for_a_useless_server(
    bootstrap_servers, useless_servers, kind, monkeypatch
):
    monkeypatch.setattr("random.shuffle", lambda servers: None)
    # Waiting for the mute one to time out would outlast the bootstrap.
    allow_for_connecting(monkeypatch, 600_000)
    settings = {"bootstrap_timeout_ms": 60_000}
    servers = f"{useless_servers},{bootstrap_servers}"
    connection = Connection(bootstrap_servers=servers, client_settings=settings)
    with closing(getattr(connection, kind)()) as client:
        network = client._sender._client if kind == "producer" else client._client
        assert network.cluster.brokers()
        assert not any(map(network.cluster.is_bootstrap, list(network.connections._conns)))


def test_a_run_works_beside_useless_servers(pipeline, useless_servers):
    pipeline.put([story(1), story(2, like=1)])
    log = pipeline.run("--bootstrap-servers", f"{useless_servers},{pipeline.servers}")
    assert pipeline.pairs() == [("d2", "d1")]
    assert "Starting again" not in log


def test_with_only_useless_servers_each_is_named(useless_servers):
    settings = {"bootstrap_timeout_ms": 200}
    with pytest.raises(Interrupted, match=r"connection refused.*no answer"):
        Connection(bootstrap_servers=useless_servers, client_settings=settings).admin()


def test_a_tls_handshake_that_gets_no_answer_is_given_up_and_tried_again(monkeypatch):
    allow_for_connecting(monkeypatch, 100)
    with socket.create_server(("127.0.0.1", 0)) as mute:
        mute.settimeout(PATIENCE)
        connection = Connection(
            bootstrap_servers=f"127.0.0.1:{mute.getsockname()[1]}",
            security_protocol="SSL",
            # With a version, a producer connects in the background and for as long as it takes.
            client_settings={"api_version": (3, 5)},
        )
        with closing(connection.producer()) as producer:
            producer._metadata.request_update()
            with mute.accept()[0] as first, mute.accept()[0] as second:
                assert first.getpeername() != second.getpeername()
