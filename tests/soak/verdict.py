"""How the output of `run` differs from that of `scan`."""

import json
from collections import Counter
from typing import NamedTuple

from tests.kafka.pipeline import encode
from tests.support import run_command


class Difference(NamedTuple):
    expected: int
    lost: list
    repeated: list
    # Those that `scan` did not give at all.
    unexpected: list

    @property
    def is_none(self):
        return not (self.lost or self.repeated or self.unexpected)

    def describe(self, what):
        kinds = {"lost": self.lost, "repeated": self.repeated, "unexpected": self.unexpected}
        counts = ", ".join(f"{len(records):,} {kind}" for kind, records in kinds.items())
        examples = [f"  {kind}: {each!s:.200}" for kind in kinds for each in kinds[kind][:5]]
        return "\n".join([f"{self.expected:,} {what}: {counts}", *examples])


def compare(expected, found):
    expected, found = Counter(expected), Counter(found)
    extra = list((found - expected).elements())
    return Difference(
        expected.total(),
        list((expected - found).elements()),
        [each for each in extra if each in expected],
        [each for each in extra if each not in expected],
    )


def comparable(alerts):
    """Without their ids, which depend on how the partitions were interleaved."""
    return [json.dumps({k: v for k, v in each.items() if k != "alert_id"}) for each in alerts]


def compare_with_scan(pipeline, events, options, folder):
    """A Difference for each kind of output."""
    source, unique = (folder / f"{name}.jsonl" for name in (pipeline.input, pipeline.unique_topic))
    source.write_bytes(b"".join(encode(event) + b"\n" for event in events))
    scanned = run_command("scan", source, "--unique", unique, *options)
    assert scanned.returncode == 0, scanned.stderr.decode()
    alerts = map(json.loads, scanned.stdout.splitlines())
    return {
        "alerts": compare(comparable(alerts), comparable(pipeline.alerts())),
        "unique records": compare(unique.read_bytes().splitlines(), pipeline.unique()),
        "dead letters": compare([], [facts["reason"] for _, facts in pipeline.dead_letters()]),
    }
