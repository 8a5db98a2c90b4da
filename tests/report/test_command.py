import gzip
import json
import time
import uuid
from contextlib import closing

import pytest
from kafka import KafkaAdminClient, KafkaProducer

from tests.report.samples import answer, as_lines, duplicate, mirror, passage
from tests.support import prose, run_command

pytestmark = pytest.mark.slow

ALERTS = as_lines([duplicate("bé", "a"), mirror("two.example", "one.example")])


def report(folder, content, *options):
    (folder / "alerts").write_bytes(content)
    return run_command("report", "alerts", "-o", "-", *options, cwd=folder)


def test_it_reads_what_scan_writes():
    events = "\n".join(json.dumps({"id": id, "text": prose(1)}) for id in ("first", "second"))
    alerts = run_command("scan", "-", stdin=events.encode()).stdout
    ran = run_command("report", "-", "-o", "-", stdin=alerts)
    assert ran.returncode == 0
    assert b"<bdi>second</bdi>" in ran.stdout
    assert b"alerts: 1, groups: 1, mirror pairs: 0" in ran.stderr


@pytest.mark.parametrize(
    "saved",
    [
        gzip.compress(ALERTS),
        ALERTS.decode().encode("utf-8-sig"),
        ALERTS.decode().replace("\n", "\r\n").encode("utf-16"),
        b"\n\n" + ALERTS.rstrip(),
        ALERTS.replace(b'"schema":1', b'"schema":1,"added_later":[]'),
    ],
    ids=["gzip", "mark", "powershell", "blank lines", "new field"],
)
def test_a_file_as_people_save_it_gives_the_same_page(tmp_path, saved):
    ran = report(tmp_path, saved)
    assert (ran.returncode, ran.stdout) == (0, report(tmp_path, ALERTS).stdout)


def test_bad_lines_are_named_and_passed_over(tmp_path):
    good = as_lines([duplicate("c", "a")]).strip()
    bad = [
        (good[:40], "not JSON"),
        (good.replace(b'"c"', b'"\xff"'), "not JSON"),
        (b'{"a":' + b"[" * 100_000, "not JSON"),
        (b"[1]", "not an alert"),
        (b'{"id": "a", "text": "a document"}', 'not an alert: its "type"'),
        (good.replace(b'"schema":1', b'"schema":2'), "unknown alert schema 2"),
        (good.replace(b"0.9", b"90"), "not an alert: a similarity"),
        (good.replace(b"0.9", b'"high"'), "not an alert: Expected `float`"),
        (good[: good.index(b"[")] + b"[]}", "not an alert: it lists no match"),
    ]
    ran = report(tmp_path, b"".join(line + b"\n" for line, _ in bad) + ALERTS)
    assert ran.returncode == 3
    for number, (_, reason) in enumerate(bad, 1):
        assert f"alerts:{number}: {reason}" in ran.stderr.decode()
    assert "9 records were passed over" in ran.stdout.decode()
    assert "<bdi>bé</bdi>" in ran.stdout.decode()


def test_answers_are_counted_and_are_no_duplicates(tmp_path):
    ran = report(tmp_path, ALERTS + as_lines([answer("asked", "a"), answer("unmatched")]))
    assert ran.returncode == 0
    assert b"alerts: 2, groups: 1, mirror pairs: 1, answers left out: 2" in ran.stderr
    assert b"2 answers to queries are left out" in ran.stdout
    assert b"asked" not in ran.stdout
    assert report(tmp_path, as_lines([answer("alone")]) + b"junk\n").returncode == 3


def test_watch_takes_a_list_as_it_does_for_scan(tmp_path):
    alerts = as_lines([passage("https://one.example/a", "https://two.example/a")])
    ran = report(tmp_path, alerts, "--watch", "other.example,one.example", "--csv", "pairs.csv")
    assert ran.returncode == 0
    assert ",two.example,https://one.example/a," in (tmp_path / "pairs.csv").read_text("utf-8")


def test_a_truncated_archive_keeps_what_was_read(tmp_path):
    ran = report(tmp_path, gzip.compress(ALERTS)[:-4])
    assert ran.returncode == 3
    assert b"truncated" in ran.stderr
    assert b"two.example" in ran.stdout


def test_documents_in_place_of_alerts_fail(tmp_path):
    ran = report(tmp_path, b'{"id": "a", "text": "a document"}\n')
    assert (ran.returncode, ran.stdout) == (1, b"")
    assert b"no alert in alerts" in ran.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["alerts", "-o", "./alerts"], b"holds the alerts"),
        (["alerts", "-o", "missing/page.html"], b"its folder does not exist"),
        (["alerts", "-o", "page.html", "--csv", "alerts"], b"give --csv another file"),
        (["alerts", "-o", "page.html", "--csv", "./page.html"], b"need a file each"),
        (["-", "--crawl", "alerts", "-o", "alerts"], b"holds a crawl"),
        (["-o", "page.html"], b"give a file of alerts"),
        (["--alerts-topic", "t", "-o", "page.html"], b"--bootstrap-servers"),
    ],
)
def test_wrong_usage_is_explained(tmp_path, arguments, message):
    (tmp_path / "alerts").write_bytes(ALERTS)
    ran = run_command("report", *arguments, cwd=tmp_path)
    assert (ran.returncode, (tmp_path / "alerts").read_bytes()) == (2, ALERTS)
    assert message in ran.stderr


def test_a_topic_gives_its_committed_alerts_only(bootstrap_servers):
    topic = f"report-{uuid.uuid4().hex}"
    options = ["--bootstrap-servers", bootstrap_servers, "--alerts-topic", topic, "-o", "-"]
    missing = run_command("report", *options)
    assert missing.returncode == 1
    assert missing.stderr.decode() == f"Error: topic {topic} does not exist: check --alerts-topic\n"

    with closing(KafkaAdminClient(bootstrap_servers=bootstrap_servers)) as admin:
        admin.create_topics({topic: {"num_partitions": 3}}, wait_for_metadata=True)
    assert b"No duplicate or mirror" in run_command("report", *options).stdout

    sent = int(time.time()) - 3_600

    def transaction(outcome):
        producer = KafkaProducer(bootstrap_servers=bootstrap_servers, transactional_id=topic)
        producer.init_transactions()
        producer.begin_transaction()
        for partition in (0, 1):
            alert = as_lines([duplicate(f"{outcome}-{partition}", "a")])
            producer.send(topic, alert, partition=partition, timestamp_ms=sent * 1000)
        producer.send(topic, None, key=b"tombstone", partition=0)
        producer.send(topic, b"junk", partition=0)
        producer.flush()
        return closing(producer)

    with transaction("committed") as producer:
        producer.commit_transaction()
    with transaction("aborted") as producer:
        producer.abort_transaction()
    with transaction("undecided") as producer:
        ran = run_command("report", *options)
        producer.abort_transaction()

    page = ran.stdout.decode()
    assert ran.returncode == 3
    assert f"{topic} partition 0 offset 2: not JSON" in ran.stderr.decode()
    assert "alerts: 2, groups: 1, mirror pairs: 0, passed over: 1" in ran.stderr.decode()
    assert "committed-0" in page and "committed-1" in page
    assert time.strftime("%Y-%m-%d %H:%M:%S", time.gmtime(sent)) in page
