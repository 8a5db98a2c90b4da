"""`python -m tests.released.make_fixtures` runs the release, and stores what it wrote.

It shows how format-1.msgpack.xz came about. That stands for users' state: never replace it.
"""

import json
import random
import sys
import tempfile
import time
import zlib
from contextlib import ExitStack, closing
from pathlib import Path

from tests.broker.discovery import any_broker
from tests.kafka.distributed.cluster import DISTRIBUTED, wait_until_shared
from tests.kafka.pipeline import Pipeline, encode, wait_until
from tests.released import fixture
from tests.released.fixture import PARTITIONS, Fixture, InputRecord, Output
from tests.released.release import release_env, unpack_release
from tests.support import prose, run_command

OPTIONS = ["--mirrors", "--window", "150s"]
WATCHING = [*OPTIONS, "--watch", "one.example", "--verify", "exact"]
HALTING_RUN = [sys.executable, str(Path(__file__).with_name("halting_run.py"))]
FIRST_SECOND = 1_700_000_000
RECORDS, STOPPED_AT, HALTED_ROUND = 640, 430, 10
# Each copies one.example from its own moment on, and is found before, during or after a stop.
MIRRORS = {"early": 270, "middle": 360, "late": 400}


def make_input():
    """A record a second: pages and their mirrors, copies, replacements, deletes and pieces."""
    rng = random.Random(1)
    due, pages, uncopied, texts, records = {}, [], dict.fromkeys(MIRRORS, 0), [prose(0, 60)], []
    for n in range(RECORDS):
        kind, name, earlier = rng.random(), f"d{n}", f"d{max(0, n - rng.randrange(1, 90))}"
        copier = dict(zip((1, 3, 5), MIRRORS, strict=True)).get(n % 9)
        text, old_text = prose(n, 60), rng.choice(texts[-90:])
        if n % 9 == 0:
            pages.append(prose(n, 120))
            event = {"id": f"one{n}", "text": pages[-1], "url": page_url("one", len(pages) - 1)}
        elif copier and n >= MIRRORS[copier]:
            page = uncopied[copier] = max(uncopied[copier] + 1, len(pages) - 3)
            event = {"id": f"{copier}{n}", "text": pages[page], "url": page_url(copier, page)}
        elif due and min(due) <= n:
            event = due.pop(min(due))
        elif kind < 0.2:
            event = {"id": name, "text": old_text + rng.choice(["", " more"])}
        elif kind < 0.27:
            event = {"id": earlier, "text": text}
        elif kind < 0.39:
            event = {"id": earlier, "op": "delete"}
        elif kind < 0.54:
            whole = rng.choice([text, old_text])
            event = {"id": f"p{n}", "text": whole[:101], "more": True, "seq": 0}
            at = n + rng.uniform(1, 50)
            middle = {**event, "op": "append", "text": whole[101:250], "seq": 1}
            due[at] = middle
            if n % 3 == 0:
                due[at + 0.5] = middle
            last = {"id": f"p{n}", "op": "append", "text": whole[250:], "seq": 2}
            due[at + rng.uniform(1, 50)] = last
        elif kind < 0.57:
            event = {"id": name, "op": "append", "text": 7, "more": "unusable"}
        else:
            event = {"id": name, "text": text}
            texts.append(text)
        key, second = event["id"].encode(), FIRST_SECOND + n
        tombstone = event.get("op") == "delete" and n % 2
        value = None if tombstone else encode({**event, "timestamp": second})
        records.append(InputRecord(zlib.crc32(key) % PARTITIONS, second * 1000, key, value))
    return records


def page_url(site, page):
    return f"https://{site}.example/{page}"


class Maker:
    def __init__(self, folder, make_pipeline):
        self.folder, self.make_pipeline = folder, make_pipeline
        self.env = release_env(folder / "release")
        self.input = make_input()
        self.unbroken = self.run_unbroken()
        assert self.run_unbroken(DISTRIBUTED).in_any_order() == self.unbroken.in_any_order()
        alerts = map(json.loads, self.unbroken.alerts)
        assert len({alert["site"] for alert in alerts if "site" in alert}) == len(MIRRORS)

    def run_unbroken(self, *options):
        pipeline = fixture.new_pipeline(self.make_pipeline)
        fixture.put_input(pipeline, self.input)
        pipeline.run(*OPTIONS, *options, env=self.env)
        return fixture.read_output(pipeline)

    def scan(self, records, *options):
        unique = self.folder / "unique.jsonl"
        arguments = ("scan", "-", "--unique", unique, *options)
        done = run_command(*arguments, stdin=fixture.as_lines(records), env=self.env)
        assert done.returncode == 3, done.stderr
        return Output(done.stdout.splitlines(), unique.read_bytes().splitlines())

    def snapshot(self, options):
        state = Path(tempfile.mkdtemp(dir=self.folder))
        published = self.scan(self.input[:STOPPED_AT], *options, "--state", state)
        files = {path.name: path.read_bytes() for path in state.iterdir()}
        unbroken = self.scan(self.input, *options)
        return Fixture(options, self.input, published, unbroken, files=files, scanned=STOPPED_AT)

    def stop_unsharded_run(self):
        pipeline = fixture.new_pipeline(self.make_pipeline)
        fixture.put_input(pipeline, self.input[:STOPPED_AT])
        arguments = pipeline.arguments(*OPTIONS, "--exit-when-idle", 0)
        assert pipeline.launch(arguments, self.env, HALTING_RUN).wait() == 0
        fixture.put_input(pipeline, self.input[STOPPED_AT:])
        return pipeline

    def unsharded(self):
        return self.dump(self.stop_unsharded_run(), OPTIONS)

    def distributed(self, *, answers=True, from_unsharded=False):
        if from_unsharded:
            pipeline = self.stop_unsharded_run()
        else:
            pipeline = fixture.new_pipeline(self.make_pipeline)
            fixture.put_input(pipeline, self.input)
        gate = self.folder / f"{pipeline.input}.gate"
        env = self.env | {"HALT_GATE": str(gate)} | ({} if answers else {"HALT_ANSWER": "1"})
        env["HALT_COMMIT"] = str(0 if from_unsharded else HALTED_ROUND)
        arguments = pipeline.arguments(*OPTIONS, DISTRIBUTED, "--metrics-port", 0)
        workers = [pipeline.launch(arguments, env, HALTING_RUN) for _ in range(2)]
        wait_until_shared(workers, PARTITIONS)
        gate.touch()

        def halted():
            before = pipeline.offsets(pipeline.exchange_topic)
            time.sleep(3)
            return any(before.values()) and pipeline.offsets(pipeline.exchange_topic) == before

        wait_until(halted)
        for worker in workers:
            worker.kill()
        return self.dump(pipeline, [*OPTIONS, DISTRIBUTED])

    def dump(self, pipeline, options):
        # Reading the output first waits for the broker to abort what was left open.
        published = fixture.read_output(pipeline)
        return Fixture(options, self.input, published, self.unbroken, fixture.dump_topics(pipeline))


def main():
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        assert unpack_release(folder / "release"), "the history lacks the release"
        servers = stack.enter_context(any_broker())
        maker = Maker(
            folder,
            lambda **keywords: stack.enter_context(closing(Pipeline(servers, folder, **keywords))),
        )
        fixture.write_fixtures(
            {
                "snapshot": maker.snapshot(OPTIONS),
                "snapshot-watching": maker.snapshot(WATCHING),
                "unsharded": maker.unsharded(),
                "some-offers": maker.distributed(),
                "some-answers": maker.distributed(answers=False),
                "becoming-distributed": maker.distributed(from_unsharded=True),
            }
        )


if __name__ == "__main__":
    main()
