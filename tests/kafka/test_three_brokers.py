"""Plain and distributed runs, side by side, while brokers of a replicated cluster fail.

The timeouts are so long that a slow machine causes no reload, and only a request that is lost or
waited out does. tests/benchmarks/failover.py measures the silences.
"""

from contextlib import closing, contextmanager

import pytest

from tests.broker.cluster import LocalCluster
from tests.broker.fixtures import skip_or_fail_in_ci
from tests.broker.jars import BrokerUnavailable
from tests.kafka.failover import (
    Feed,
    assert_nothing_lost_or_repeated,
    leader,
    transaction_coordinator,
    wait_until_in_sync,
)

pytestmark = pytest.mark.slow

PATIENT = [
    f"--kafka-option={name}"
    for name in (
        "session_timeout_ms=90000",
        "transaction_timeout_ms=90000",
        "request_timeout_ms=110000",
    )
]


@pytest.fixture(scope="module")
def started_cluster(tmp_path_factory):
    # Brokers wait this long for a hung one, whatever their clients do.
    properties = {"request.timeout.ms": 5_000}
    with closing(LocalCluster(tmp_path_factory.mktemp("cluster"), properties)) as cluster:
        yield cluster


@pytest.fixture
def cluster(started_cluster):
    try:
        started_cluster.start()
    except BrokerUnavailable as missing:
        skip_or_fail_in_ci(f"these tests need Kafka brokers of their own: {missing}")
    wait_until_in_sync(started_cluster.bootstrap_servers)
    return started_cluster


@contextmanager
def undisturbed_runs(cluster, make_pipeline):
    """Yields the plain run's pipeline, and a function that waits until both runs have caught up.

    At the end, neither may have reloaded its index, nor lost or repeated anything.
    """
    servers = cluster.bootstrap_servers
    pipelines = [make_pipeline(servers, partitions=3) for _ in range(2)]
    runs = [pipelines[0].start(*PATIENT), pipelines[1].start(*PATIENT, "--distributed")]

    def catch_up():
        wanted = len(feed.events) + 20
        for run in runs:
            run.wait_until(lambda run=run: run.metrics()["records_total"] >= wanted)
            run.wait_for_phase("active")

    with closing(Feed(servers, pipelines)) as feed:
        catch_up()
        recoveries = [run.metrics()["recoveries_total"] for run in runs]
        yield pipelines[0], catch_up
        catch_up()
    wait_until_in_sync(servers)
    assert [run.metrics()["recoveries_total"] for run in runs] == recoveries
    for pipeline, run in zip(pipelines, runs, strict=True):
        assert_nothing_lost_or_repeated(pipeline, run, feed.events)


def test_replicas_are_the_brokers_default_or_as_asked_and_a_single_one_is_warned_of(
    cluster, make_pipeline
):
    for options, replicas in [((), 3), (("--replication-factor", 1), 1)]:
        pipeline = make_pipeline(cluster.bootstrap_servers)
        log = pipeline.run(*PATIENT, *options)
        assert ("has one replica on a cluster of 3 brokers" in log) == (replicas == 1)
        made = [pipeline.state_topic, pipeline.alerts_topic, pipeline.unique_topic]
        for topic in pipeline.admin.describe_topics([*made, pipeline.dead_topic]):
            assert len(topic["partitions"][0]["replica_nodes"]) == replicas


def test_a_rolling_restart_reloads_no_index(cluster, make_pipeline):
    with undisturbed_runs(cluster, make_pipeline) as (_, catch_up):
        for broker in cluster.brokers.values():
            broker.stop()
            catch_up()
            broker.start()
            wait_until_in_sync(cluster.bootstrap_servers)


def test_a_killed_coordinator_and_a_frozen_leader_reload_no_index(cluster, make_pipeline):
    with undisturbed_runs(cluster, make_pipeline) as (pipeline, catch_up):
        cluster.brokers[transaction_coordinator(pipeline)].kill()
        catch_up()
        cluster.start()
        wait_until_in_sync(cluster.bootstrap_servers)
        with cluster.frozen(leader(cluster.bootstrap_servers, pipeline.state_topic)):
            catch_up()
