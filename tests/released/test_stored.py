"""Today's code carries on from each fixture, and ends with the output of an unbroken release."""

import json
from collections import Counter

import pytest

from tests.released import fixture
from tests.released.fixture import PARTITIONS, Output, read_fixture
from tests.support import run_command


@pytest.mark.parametrize("name", ["snapshot", "snapshot-watching"])
def test_a_snapshot(name, tmp_path):
    stored, state, unique = read_fixture(name), tmp_path / "state", tmp_path / "unique.jsonl"
    state.mkdir()
    for file, content in stored.files.items():
        (state / file).write_bytes(content)
    rest = fixture.as_lines(stored.input[stored.scanned :])
    options = (*stored.options, "--state", state, "--unique", unique)
    done = run_command("scan", "-", *options, stdin=rest)
    assert done.returncode == 3, done.stderr
    later = Output(done.stdout.splitlines(), unique.read_bytes().splitlines())
    assert stored.published + later == stored.unbroken


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("unsharded", []),
        ("some-offers", []),
        pytest.param("some-answers", [], marks=pytest.mark.slow),
        pytest.param("becoming-distributed", [], marks=pytest.mark.slow),
        pytest.param("unsharded", ["--distributed"], marks=pytest.mark.slow),
    ],
    ids=lambda value: "".join(value),
)
def test_a_state_topic(make_pipeline, name, options):
    """A second start, part of the way, has to open what the first made of the old state."""
    stored, pipeline = read_fixture(name), fixture.new_pipeline(make_pipeline)
    fixture.put_input(pipeline, stored.input[:-80])
    fixture.load_topics(pipeline, stored.topics)
    log = pipeline.run(*stored.options, *options)
    fixture.put_input(pipeline, stored.input[-80:])
    log += pipeline.run(*stored.options, *options)
    assert "ERROR" not in log
    output = stored.published + fixture.read_output(pipeline)
    assert output.in_any_order() == stored.unbroken.in_any_order()


@pytest.mark.parametrize(
    ("name", "next_rounds", "last_round"),
    [
        ("some-offers", {10, 12}, (12, "offer")),
        ("some-answers", {10, 11}, (11, "answer")),
        ("becoming-distributed", {0, 2}, (2, "offer")),
    ],
)
def test_the_distributed_fixtures_hold_work_under_way(name, next_rounds, last_round):
    topics = read_fixture(name).topics

    def next_round(log):
        manifests = [value for key, value in log.records.values() if key.startswith(b"manifest")]
        return json.loads(manifests[-1])["shard"]["round"] if manifests else 0

    assert set(map(next_round, topics.state[2:])) == next_rounds
    labels = [json.loads(key) for key, _ in topics.exchange.records.values()]
    posted = Counter((label[2], label[4]) for label in labels)
    assert posted[min(next_rounds), "answer"] == PARTITIONS
    assert 0 < posted[last_round] < PARTITIONS


def test_the_unsharded_fixture_has_been_checkpointed_and_trimmed():
    assert read_fixture("unsharded").topics.state[0].start > 0
