"""The release itself is killed in the middle of a stream, and today's code takes over."""

import subprocess
import sys

import pytest

from tests.broker.fixtures import skip_or_fail_in_ci
from tests.kafka.distributed import cluster
from tests.kafka.pipeline import mixed_events
from tests.released import fixture
from tests.released.release import COMMIT, release_env, unpack_release
from tests.support import command_env

pytestmark = pytest.mark.slow

OPTIONS = ("--mirrors", "--window", "1500s")
EVENTS = 12_000


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    if not unpack_release(folder):
        skip_or_fail_in_ci(f"this test needs commit {COMMIT}: clone with the whole history")
    where = [sys.executable, "-c", "import stream_dedup; print(stream_dedup.__file__)"]
    found = subprocess.check_output(where, env=command_env(**release_env(folder)), text=True)
    assert found.startswith(str(folder))
    return release_env(folder)


@pytest.mark.parametrize("workers", [0, 2], ids=["unsharded", "distributed"])
def test_an_upgrade_after_a_crash_changes_no_output(make_pipeline, release, workers):
    options = (*OPTIONS, *[cluster.DISTRIBUTED] * bool(workers))
    unbroken, pipeline = make_pipeline(partitions=3), make_pipeline(partitions=3)
    events = mixed_events(EVENTS)
    cluster.put_in_order(unbroken, events)
    unbroken.run(*options, env=release)

    # The last part comes later, so that the release cannot finish however quick it is.
    held_back = EVENTS * 3 // 4
    cluster.put_in_order(pipeline, events[:held_back])
    old = [pipeline.start(*options, env=release) for _ in range(workers or 1)]
    old[0].wait_until(lambda: cluster.total(old, "records_total") > EVENTS // 5)
    for process in old:
        process.kill()
    cluster.put_in_order(pipeline, events[held_back:], held_back)
    pipeline.run(*options)

    expected = fixture.read_output(unbroken).in_any_order()
    assert any(alert["type"] == "mirror" for alert in expected[0])
    assert fixture.read_output(pipeline).in_any_order() == expected
