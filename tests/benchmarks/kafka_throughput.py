"""`run` and `send` against plain confluent-kafka scripts, and recovery against consuming.

A consumer's clock runs from the moment it has its partitions to its last commit. A sender's covers
its whole process. We and the peer take turns, and each figure is the median of the rounds.
"""

import itertools
import json
import statistics
import string
import subprocess
import sys
import tempfile
import time
import uuid
from contextlib import closing
from datetime import datetime
from pathlib import Path

from tests.benchmarks.kafka_support import events, fill, parser, start_run, wait_for_records
from tests.broker.discovery import any_broker
from tests.kafka.pipeline import Pipeline, encode
from tests.support import COMMAND, CORPORA, command_env, read_corpus

REUTERS = "reuters21578.jsonl.gz"
MEASURES = ("news", "reuters", "partitions", "send", "recovery")
# A sender is so fast that it needs more records for its start not to be all that is measured.
SEND_COPIES = 10


def reuters_events(count):
    """Records with all their fields. Each further pass shifts the alphabet, to give new texts."""
    records, letters = read_corpus(REUTERS), string.ascii_lowercase
    if count > len(letters) * len(records):
        raise SystemExit(f"Reuters gives at most {len(letters) * len(records):,} documents")
    for shift in range(len(letters)):
        shifted = letters[shift:] + letters[:shift]
        table = str.maketrans(letters + letters.upper(), shifted + shifted.upper())
        for record in records:
            name = f"{record['id']}-{shift}"
            yield (
                name.encode(),
                encode(record | {"id": name, "text": record["text"].translate(table)}),
            )


def call_peer(job, *arguments):
    command = [sys.executable, "-m", "tests.benchmarks.kafka_peers", job, json.dumps(arguments)]
    return json.loads(subprocess.check_output(command, env=command_env()))


def fresh_name(pipeline):
    return f"{pipeline.input}-{uuid.uuid4().hex[:6]}"


def fresh_topic(pipeline):
    pipeline.create(topic := fresh_name(pipeline), len(pipeline.places(pipeline.input)))
    return topic


def consume(pipeline, count, *options):
    """Returns the seconds that `run` took, and its metrics."""
    process = start_run(pipeline, *options).wait_for_phase("active")
    (recovered,) = (line for line in process.log.splitlines() if " Recovered " in line)
    metrics = wait_for_records(process, count)
    process.stop()
    began = datetime.fromisoformat(recovered.split()[0]).timestamp()
    return metrics["last_commit_timestamp_seconds"] - began, metrics


def run_round(pipeline, count, codec, forwards):
    """The peer's seconds and ours, then the alerts of each."""
    outputs = fresh_topic(pipeline), forwards and fresh_topic(pipeline)
    reading = pipeline.servers, pipeline.input, fresh_name(pipeline), count
    peer_seconds, peer_alerts = call_peer("deduplicate", *reading, codec, *outputs)
    unique = ("--unique-topic", fresh_topic(pipeline)) if forwards else ()
    seconds, metrics = consume(pipeline, count, "--group", fresh_name(pipeline), *unique)
    return peer_seconds, seconds, peer_alerts, metrics["alerts_total:duplicate"]


def send_round(pipeline, path, count):
    """The peer's seconds and ours."""
    topics = fresh_topic(pipeline), fresh_topic(pipeline)
    options = "--bootstrap-servers", pipeline.servers, "--topic", topics[1]
    began = time.perf_counter()
    call_peer("send", pipeline.servers, topics[0], str(path))
    between = time.perf_counter()
    subprocess.run(
        [*COMMAND, "send", path, *options], env=command_env(), check=True, capture_output=True
    )
    ended = time.perf_counter()
    for topic in topics:
        assert sum(pipeline.offsets(topic).values()) == count
        pipeline.delete(topic)
    return between - began, ended - between


def recovery_round(pipeline, count):
    """Seconds to consume, and to recover."""
    group = ("--group", fresh_name(pipeline))
    seconds, before = consume(pipeline, count, *group)
    again = start_run(pipeline, *group).wait_for_phase("active")
    after = again.wait_until(lambda: (m := again.metrics())["live_documents"] and m)
    again.stop()
    assert after["live_documents"] == before["live_documents"]
    return seconds, after["recovery_seconds"]


def report(title, count, rounds):
    """Each round has the seconds to compare with, then ours, then perhaps the alerts of each."""
    theirs, ours, *alerts = map(statistics.median, zip(*rounds, strict=True))
    ratios = sorted(each[0] / each[1] for each in rounds)
    print(
        f"{title:<38}{count / theirs:>10,.0f}{count / ours:>10,.0f}"
        f"{statistics.median(ratios):>7.2f}  {ratios[0]:.2f} to {ratios[-1]:.2f}",
        "  alerts {:,.0f} and {:,.0f}".format(*alerts) if alerts else "",
        flush=True,
    )


def measure(name, pipeline, news, rounds, folder):
    count = len(news)
    if name == "send":
        path, count = folder / "news.jsonl", count * SEND_COPIES
        with path.open("wb") as file:
            file.writelines(value + b"\n" for _ in range(SEND_COPIES) for _, value in news)
        report(f"send, {count:,} lines", count, [send_round(pipeline, path, count) for _ in rounds])
        return
    codec = "zstd" if name == "partitions" else "none"
    pairs = itertools.islice(reuters_events(count), count) if name == "reuters" else news
    fill(pipeline, pairs, codec)
    if name == "recovery":
        results = [recovery_round(pipeline, count) for _ in rounds]
        report("recovery, against our own consuming", count, results)
        return
    title = "12 partitions, zstd" if name == "partitions" else name
    for forwards, output in ((False, "alerts only"), (True, "--unique-topic")):
        results = [run_round(pipeline, count, codec, forwards) for _ in rounds]
        report(f"{title}, {output}", count, results)


def main():
    options = parser(__doc__, 300_000)
    options.add_argument("--rounds", type=int, default=3)
    options.add_argument("--measures", nargs="+", choices=MEASURES, default=MEASURES)
    given = options.parse_args()
    news = list(events(given.documents))
    print(f"{given.documents:,} documents, median of {given.rounds}")
    print(f"{'Documents a second':<38}{'peer':>10}{'ours':>10}{'ratio':>7}  range")
    with any_broker() as servers, tempfile.TemporaryDirectory() as folder:
        for name in given.measures:
            if name == "reuters" and not (CORPORA / REUTERS).exists():
                print(f"reuters: set TEST_CORPORA to a folder that holds {REUTERS}")
                continue
            partitions = 12 if name == "partitions" else 1
            with closing(Pipeline(servers, Path(folder), partitions)) as pipeline:
                measure(name, pipeline, news, range(given.rounds), Path(folder))


if __name__ == "__main__":
    main()
