"""Settings and failures that need no broker."""

import json
import logging
import socket
import threading

import pytest

from stream_dedup.errors import SettingsError
from stream_dedup.kafka.client.connection import Connection
from stream_dedup.kafka.client.failures import Interrupted
from stream_dedup.kafka.client.settings import parse_client_settings
from stream_dedup.service.logs import _Formatter
from tests.kafka.in_process import run_here
from tests.support import run_command

pytestmark = pytest.mark.slow


@pytest.fixture
def closed_port():
    """Held but not listening, so that nothing else can be there."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{held.getsockname()[1]}"


@pytest.mark.parametrize("command", [("run", "--input-topic"), ("send", "-", "--topic")])
def test_an_absent_broker_is_named_in_one_line(closed_port, command):
    quick = ("--kafka-option", "bootstrap_timeout_ms=300")
    result = run_command(*command, "news", "--bootstrap-servers", closed_port, *quick)
    (line,) = result.stderr.decode().splitlines()
    assert result.returncode == 1
    assert line.startswith(f"Error: cannot reach Kafka at {closed_port}: connection refused")


def test_a_failed_connection_leaves_no_thread_behind(closed_port):
    settings = {"bootstrap_timeout_ms": 100}
    connection = Connection(bootstrap_servers=closed_port, client_settings=settings)
    before = set(threading.enumerate())
    for connect in (connection.admin, connection.consumer, connection.producer):
        with pytest.raises(Interrupted):
            connect()
    for thread in set(threading.enumerate()) - before:
        thread.join(30)
        assert not thread.is_alive()


def test_a_port_that_never_answers_is_named():
    with socket.create_server(("127.0.0.1", 0)) as silent:
        connection = Connection(
            bootstrap_servers=f"127.0.0.1:{silent.getsockname()[1]}",
            security_protocol="SSL",
            client_settings={"bootstrap_timeout_ms": 100},
        )
        with pytest.raises(Interrupted, match="no answer"):
            connection.admin()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--alerts-topic", "news"), "--input-topic and --alerts-topic must be different"),
        (("--input-topic", "blogs", "--group", "g"), "need --group and --alerts-topic"),
        (("--group", "my group"), "give --dead-letter-topic"),
        (("--sasl-username", "app"), "STREAM_DEDUP_SASL_PASSWORD"),
        (("--kafka-option", "sasl_plain_password=hush"), "use STREAM_DEDUP_SASL_PASSWORD"),
        (("--kafka-option", "linger=hush"), "did you mean linger_ms?"),
        (("--tls-ca-file", __file__), "must hold PEM certificates"),
    ],
)
def test_wrong_usage_names_the_option_and_no_value(closed_port, options, cause):
    arguments = ["run", "--input-topic", "news", "--bootstrap-servers", closed_port, *options]
    status, log = run_here(arguments, 60)
    assert status == 2
    assert cause in log and "hush" not in log


def test_client_settings_take_their_types_and_either_spelling():
    pairs = ["linger.ms=5", "client_id=007", "check_crcs=False", "compression_type=none"]
    assert parse_client_settings([*pairs, "api_version=3.9"]) == {
        "linger_ms": 5,
        "client_id": "007",
        "check_crcs": False,
        "compression_type": None,
        "api_version": (3, 9),
    }
    for wrong in ("linger_ms=soon", "linger_ms", "isolation_level=read_uncommitted", "acks=0"):
        with pytest.raises(SettingsError):
            parse_client_settings([wrong])


def test_bootstrap_servers_as_people_write_them():
    connection = Connection(bootstrap_servers="one.example, SSL://two.example:9093,[::1]:19092")
    assert list(map(str, connection.addresses)) == [
        "one.example:9092",
        "two.example:9093",
        "[::1]:19092",
    ]
    for wrong in ("", "one.example:99999", "user:secret@one.example"):
        with pytest.raises(SettingsError):
            Connection(bootstrap_servers=wrong)


def test_a_log_event_is_one_line_with_no_secret_and_no_control_character():
    record = logging.LogRecord("kafka.net", logging.ERROR, "", 0, "a\n\x1b[2J %s", ("hush",), None)
    assert _Formatter(False, ["hush"]).format(record).endswith(r"Z ERROR a\n\x1b[2J [hidden]")
    line = _Formatter(True, ["hush"]).format(record)
    assert line.isprintable() and json.loads(line)["message"] == "a\n\x1b[2J [hidden]"
