import re
from contextlib import closing

import pytest
from kafka import KafkaAdminClient

from tests.demo.test_scan import missing_findings, run_demo

pytestmark = pytest.mark.slow


def test_it_finds_what_scan_does_remembers_it_and_cleans_up(bootstrap_servers):
    ran = run_demo("kafka", KAFKA_BOOTSTRAP_SERVERS=bootstrap_servers)
    assert ran.returncode == 0, ran.stderr
    assert missing_findings(ran.stdout) == []
    assert re.search(r"Alerts: 1\n  ferry-after-restart +identical to  ferry", ran.stdout)
    name = re.search(r"--topic (\S+)", ran.stdout)[1]
    with closing(KafkaAdminClient(bootstrap_servers=bootstrap_servers)) as admin:
        assert [topic for topic in admin.list_topics() if name in topic] == []


def test_with_no_broker_it_says_what_to_install(tmp_path):
    ran = run_demo(
        "kafka",
        PATH=str(tmp_path),
        JAVA_HOME="",
        KAFKA_BOOTSTRAP_SERVERS="",
        DOCKER_HOST=f"unix://{tmp_path}/none",
    )
    assert ran.returncode == 1
    assert ran.stderr.startswith("No Kafka broker: set KAFKA_BOOTSTRAP_SERVERS, or start Docker")
