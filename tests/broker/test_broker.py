import os
import subprocess
import sys
from contextlib import closing

import pytest
from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition

from tests.broker.discovery import any_broker
from tests.support import ROOT


def first_committed_value(servers):
    consumer = KafkaConsumer(
        bootstrap_servers=servers,
        auto_offset_reset="earliest",
        isolation_level="read_committed",
        consumer_timeout_ms=60_000,
    )
    with closing(consumer):
        consumer.assign([TopicPartition("t", 0)])
        return next(consumer).value


@pytest.mark.slow
def test_a_committed_record_outlives_a_killed_broker(local_broker):
    broker = local_broker(listeners={"SECOND": "PLAINTEXT"})
    admin = KafkaAdminClient(bootstrap_servers=broker.bootstrap_servers)
    admin.create_topics({"t": {"num_partitions": 1}}, wait_for_metadata=True)
    admin.close()
    producer = KafkaProducer(bootstrap_servers=broker.bootstrap_servers, transactional_id="p")
    producer.init_transactions()
    producer.begin_transaction()
    producer.send("t", b"kept")
    producer.commit_transaction()
    producer.close()
    assert first_committed_value(broker.bootstrap_servers) == b"kept"

    broker.kill()
    broker.start()

    assert first_committed_value(broker.address("SECOND")) == b"kept"


def test_the_environment_comes_first(monkeypatch):
    monkeypatch.setenv("KAFKA_BOOTSTRAP_SERVERS", "127.0.0.1:1")
    with any_broker() as servers:
        assert servers == "127.0.0.1:1"


@pytest.mark.slow
@pytest.mark.parametrize(("ci", "outcome"), [("", "1 skipped"), ("true", "1 error")])
def test_a_machine_with_no_broker_is_told_what_to_install(tmp_path, ci, outcome):
    (tmp_path / "test_it.py").write_text("def test_it(bootstrap_servers): pass")
    bare = {
        "CI": ci,
        "PATH": str(tmp_path),
        "JAVA_HOME": "",
        "KAFKA_BOOTSTRAP_SERVERS": "",
        "DOCKER_HOST": f"unix://{tmp_path}/none",
        "PYTHONPATH": str(ROOT),
    }
    ran = subprocess.run(
        [sys.executable, "-m", "pytest", "-ra", "-p", "tests.broker.fixtures"],
        cwd=tmp_path,
        env=os.environ | bare,
        capture_output=True,
        text=True,
    )
    assert outcome in ran.stdout
    assert "set KAFKA_BOOTSTRAP_SERVERS, or start Docker, or install Java 17" in ran.stdout
