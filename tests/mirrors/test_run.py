"""Crawled pages through `send` and `run`, on a real broker."""

import json
import uuid

import pytest
from kafka import KafkaConsumer

from tests.formats.test_warc import response
from tests.mirrors.crawl import labels, shuffled
from tests.mirrors.scanning import pairs, scan, site_events
from tests.support import run_command


@pytest.mark.slow
def test_run_gives_the_verdicts_of_scan_across_a_restart(bootstrap_servers, tmp_path):
    events = [event for name in "abc" for event in site_events(name, labels("p", 12))]
    records = [response(e["html"].encode(), url=e["url"]) for e in shuffled(events, 0)]
    crawls = {tmp_path / "1.warc": records[:20], tmp_path / "2.warc": records[20:] + records}
    name, broker = uuid.uuid4().hex, ("--bootstrap-servers", bootstrap_servers)
    options = "--mirrors", "--watch", "b.example"
    topics = "--input-topic", name, "--alerts-topic", f"{name}-alerts", "--group", name
    for file, part in crawls.items():
        file.write_bytes(b"".join(part))
        for command in (
            ("send", file, *broker, "--topic", name),
            ("run", *broker, *topics, *options, "--exit-when-idle", 1),
        ):
            done = run_command(*command)
            assert done.returncode == 0, done.stderr.decode()

    pages, sites, _ = scan(*crawls, *options)
    consumer = KafkaConsumer(
        f"{name}-alerts",
        bootstrap_servers=bootstrap_servers,
        auto_offset_reset="earliest",
        isolation_level="read_committed",
        consumer_timeout_ms=5_000,
    )
    published = {(alert := json.loads(each.value))["alert_id"]: alert for each in consumer}
    consumer.close()
    assert published == {alert["alert_id"]: alert for alert in pages + sites}
    assert len(sites) == 2 and pairs(sites) == {("a", "b"), ("c", "b")}
