"""Drives `run` as a user would: a process, and stock clients on either side of it."""

import itertools
import json
import os
import random
import re
import signal
import subprocess
import time
import urllib.error
import urllib.request
import uuid
from contextlib import closing
from functools import cached_property

import msgspec
from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, OffsetSpec, TopicPartition
from prometheus_client.parser import text_string_to_metric_families

from stream_dedup import Detector, Document
from tests.kafka.in_process import run_here
from tests.support import COMMAND, command_env, prose

LONG = bool(os.environ.get("TEST_KAFKA_LONG"))
PATIENCE = 240
# The least that a broker allows by default is 6,000; the test brokers allow less.
SESSION_MS = int(os.environ.get("TEST_KAFKA_SESSION_MS", 0)) or (
    6_000 if os.environ.get("KAFKA_BOOTSTRAP_SERVERS") else 2_000
)


def wait_until(condition, what="the condition"):
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.05)
    return value


def story(number, **fields):
    """Two stories have the same text if `like` names the other's number."""
    return {"id": f"d{number}", "text": prose(fields.pop("like", number), 60), **fields}


def mixed_events(count, seed=0):
    return list(itertools.islice(endless_events(seed), count))


def endless_events(seed):
    """New texts, copies near and exact, replacements, deletes and documents in two pieces.

    The copies are on sites of their own, which makes those mirrors.
    """
    rng = random.Random(seed)
    due = {}
    for n in itertools.count():
        kind, earlier = rng.random(), max(0, n - rng.randrange(1, 400))
        if n in due:
            event = due.pop(n)
        elif kind < 0.2:
            event = story(n, like=earlier)
            event["text"] += rng.choice(["", " more"])
        elif kind < 0.25:
            event = story(earlier, like=n)
        elif kind < 0.3:
            event = {"id": f"d{earlier}", "op": "delete"}
        elif kind < 0.35:
            text = story(earlier)["text"]
            event = {"id": f"p{n}", "text": text[:101], "more": True}
            due[n + rng.randrange(1, 300)] = {"id": f"p{n}", "op": "append", "text": text[101:]}
        else:
            event = story(n)
        site = f"{'copy' if kind < 0.2 else 'news'}{n // 3_000}.example"
        yield {**event, "url": f"https://{site}/{n}", "timestamp": 1_700_000_000 + n}


def unbroken_run(events, **settings):
    """The alerts and unique values of a detector that never stopped."""
    result = Detector(**settings).add_batch([Document(**event) for event in events])
    assert not result.rejected
    unique = [encode(event) for n, event in enumerate(events) if n not in result.dropped]
    return [json.loads(msgspec.json.encode(alert)) for alert in result.alerts], unique


def encode(event):
    return json.dumps(event).encode()


class Process:
    """A `run` in the background."""

    def __init__(self, arguments, log_path, env=None, command=COMMAND):
        self._log_path = log_path
        with log_path.open("wb") as log:
            self.popen = subprocess.Popen(
                [*command, *map(str, arguments)], stderr=log, env=command_env(**(env or {}))
            )

    @property
    def log(self):
        return self._log_path.read_text()

    @cached_property
    def port(self):
        found = self.wait_until(lambda: re.search(r"readyz on 127\.0\.0\.1:(\d+)", self.log))
        return int(found[1])

    def get(self, path):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            with opener.open(f"http://127.0.0.1:{self.port}{path}", timeout=PATIENCE) as reply:
                return reply.status, reply.read().decode()
        except urllib.error.HTTPError as reply:
            return reply.status, reply.read().decode()

    def metrics(self):
        return {
            ":".join([sample.name.removeprefix("stream_dedup_"), *sample.labels.values()]): (
                sample.value
            )
            for family in text_string_to_metric_families(self.get("/metrics")[1])
            for sample in family.samples
        }

    @property
    def phase(self):
        return self.get("/readyz")[1].strip()

    def wait_until(self, condition):
        def met():
            assert self.popen.poll() is None, f"the process ended:\n{self.log}"
            return condition()

        return wait_until(met)

    def wait_for_phase(self, phase):
        self.wait_until(lambda: self.phase == phase)
        return self

    def wait(self):
        return self.popen.wait(PATIENCE)

    def stop(self):
        self.popen.send_signal(signal.SIGTERM)
        assert self.wait() == 0, self.log

    def kill(self):
        self.popen.kill()
        self.popen.wait()


class Pipeline:
    """An input topic, and the names of all that `run` makes for it."""

    def __init__(self, servers, folder, partitions=1, configs=None, name=None):
        self.servers, self._folder = servers, folder
        self.input = name or f"t{uuid.uuid4().hex[:10]}"
        self.group = f"stream-dedup.{self.input}"
        self.alerts_topic, self.unique_topic = f"{self.input}.alerts", f"{self.input}.unique"
        self.state_topic, self.dead_topic = f"{self.group}.state", f"{self.group}.dead-letters"
        self.exchange_topic = f"{self.state_topic}.exchange"
        self.inputs, self.processes = [self.input], []
        self.admin = KafkaAdminClient(bootstrap_servers=servers, reconnect_backoff_max_ms=200)
        self.create(self.input, partitions, configs)

    def close(self):
        for process in self.processes:
            process.kill()
        self.admin.close()

    def create(self, topic, partitions=1, configs=None):
        settings = {"num_partitions": partitions, "configs": configs or {}}
        self.admin.create_topics({topic: settings}, wait_for_metadata=True)

    def add_input(self, suffix, partitions=1):
        """Another topic for `run` to read."""
        self.inputs.append(f"{self.input}.{suffix}")
        self.create(self.inputs[-1], partitions)
        return self.inputs[-1]

    def delete(self, topic):
        self.admin.delete_topics([topic])
        wait_until(lambda: topic not in self.admin.list_topics())

    def producer(self, **settings):
        defaults = {"batch_size": 1 << 18, "linger_ms": 5, "max_request_size": 1 << 27}
        return KafkaProducer(bootstrap_servers=self.servers, **defaults | settings)

    def put(self, events, partition=0, topic=None, **settings):
        """Each event is a dict, or a pair of key and value."""
        with self.producer(**settings) as producer:
            pairs = (e if isinstance(e, tuple) else (e["id"].encode(), encode(e)) for e in events)
            sent = [producer.send(topic or self.input, v, k, partition=partition) for k, v in pairs]
            producer.flush()
            for future in sent:
                future.get()

    def arguments(self, *extra):
        named = ("--group", self.group, "--alerts-topic", self.alerts_topic)
        return [
            *("run", "--bootstrap-servers", self.servers),
            *(f"--input-topic={topic}" for topic in self.inputs),
            *(named if len(self.inputs) > 1 else ()),
            *("--unique-topic", self.unique_topic),
            *("--kafka-option", f"session_timeout_ms={SESSION_MS}"),
            *("--kafka-option", "bootstrap_timeout_ms=10000"),
            *extra,
        ]

    def launch(self, arguments, env=None, command=COMMAND):
        log = self._folder / f"{self.input}-{len(self.processes)}.log"
        self.processes.append(Process(arguments, log, env, command))
        return self.processes[-1]

    def start(self, *extra, env=None):
        return self.launch(self.arguments("--metrics-port", 0, *extra), env)

    def run(self, *extra, status=0, env=None):
        """Until the input is used up. Returns the log. Only an `env` takes a new process."""
        arguments = self.arguments("--exit-when-idle", 0, *extra)
        if env is None:
            ended_with, log = run_here(arguments, PATIENCE)
            print(log)
        else:
            process = self.launch(arguments, env)
            ended_with, log = process.wait(), process.log
        assert ended_with == status, log
        assert "Traceback" not in log
        return log

    def refusal(self, *extra, env=None):
        """The one line with which `run` gives up."""
        last = self.run(*extra, status=1, env=env).splitlines()[-1]
        assert last.startswith("Error: ")
        return last

    def places(self, topic):
        (found,) = self.admin.describe_topics([topic])
        return [TopicPartition(topic, n) for n in range(len(found["partitions"]))]

    def offsets(self, topic, which=OffsetSpec.LATEST):
        found = self.admin.list_partition_offsets(dict.fromkeys(self.places(topic), which))
        return {place: entry.offset for place, entry in found.items()}

    def input_ends(self):
        return {at: end for topic in self.inputs for at, end in self.offsets(topic).items()}

    def committed(self):
        found = self.admin.list_group_offsets(self.group)[self.group]
        return {place: entry.offset for place, entry in found.items()}

    def wait_until_consumed(self, process):
        process.wait_for_phase("active")
        process.wait_until(lambda: self.committed() == self.input_ends())

    def read(self, topic):
        """All that a read_committed consumer gets, once no transaction is open."""
        ends, records = self.offsets(topic), []
        consumer = KafkaConsumer(
            bootstrap_servers=self.servers,
            isolation_level="read_committed",
            auto_offset_reset="earliest",
            fetch_max_wait_ms=50,
        )

        def finished():
            while batches := consumer.poll(timeout_ms=50, max_records=100_000):
                records.extend(record for batch in batches.values() for record in batch)
            return all(consumer.position(place) >= end for place, end in ends.items())

        with closing(consumer):
            consumer.assign(list(ends))
            wait_until(finished, f"the end of {topic}")
        return records

    def alerts(self):
        return [json.loads(record.value) for record in self.read(self.alerts_topic)]

    def pairs(self):
        return [(alert["id"], alert["duplicate_of"]) for alert in self.alerts()]

    def unique(self):
        return [record.value for record in self.read(self.unique_topic)]

    def dead_letters(self):
        """Each with its headers as a dict of text."""
        return [
            (record, {k.removeprefix("stream-dedup-"): v.decode() for k, v in record.headers})
            for record in self.read(self.dead_topic)
        ]
