"""Plain and distributed runs, side by side, while brokers of a replicated cluster fail.

The timeouts are so long that a slow machine causes no reload, and only a request that is lost or
waited out does. tests/benchmarks/failover.py measures the silences.
"""

import time
from contextlib import closing, contextmanager

import pytest

from stream_dedup.kafka.client.background import BackgroundCall
from stream_dedup.kafka.client.connection import Connection
from stream_dedup.kafka.client.membership import Membership
from stream_dedup.kafka.client.messages import Outgoing
from stream_dedup.kafka.client.writer import TransactionalWriter
from stream_dedup.kafka.sole_owner import SoleOwner
from tests.broker.cluster import LocalCluster
from tests.broker.fixtures import skip_or_fail_in_ci
from tests.broker.jars import BrokerUnavailable
from tests.kafka.failover import (
    PARTITIONS,
    assert_nothing_lost_or_repeated,
    flowing_twins,
    group_coordinator,
    leader,
    transaction_coordinator,
    wait_until_in_sync,
)
from tests.kafka.pipeline import wait_until

pytestmark = pytest.mark.slow

TIMEOUTS = {
    "session_timeout_ms": 90_000,
    "transaction_timeout_ms": 90_000,
    "request_timeout_ms": 110_000,
}
PATIENT = [f"--kafka-option={name}={value}" for name, value in TIMEOUTS.items()]
# How long brokers wait for one that hangs, whatever their clients do.
BROKERS_WAIT_SECONDS = 40


@pytest.fixture(scope="module")
def started_cluster(tmp_path_factory):
    properties = {"request.timeout.ms": BROKERS_WAIT_SECONDS * 1_000}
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
    pipelines = [make_pipeline(servers, partitions=PARTITIONS) for _ in range(2)]
    runs = [pipelines[0].start(*PATIENT), pipelines[1].start(*PATIENT, "--distributed")]

    def catch_up():
        wanted = len(sent) + 20
        for run in runs:
            run.wait_until(lambda run=run: run.metrics()["records_total"] >= wanted)
            run.wait_for_phase("active")

    with flowing_twins(pipelines) as sent:
        catch_up()
        recoveries = [run.metrics()["recoveries_total"] for run in runs]
        yield pipelines[0], catch_up
        catch_up()
    wait_until_in_sync(servers)
    assert [run.metrics()["recoveries_total"] for run in runs] == recoveries
    for pipeline, run in zip(pipelines, runs, strict=True):
        assert_nothing_lost_or_repeated(pipeline, run, sent)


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


def test_a_killed_coordinator_and_frozen_brokers_reload_no_index(cluster, make_pipeline):
    servers = cluster.bootstrap_servers
    with undisturbed_runs(cluster, make_pipeline) as (pipeline, catch_up):
        with cluster.frozen(leader(servers, pipeline.state_topic)):
            catch_up()
        wait_until_in_sync(servers)
        with cluster.frozen(group_coordinator(pipeline)):
            catch_up()
        wait_until_in_sync(servers)
        cluster.brokers[transaction_coordinator(pipeline)].kill()
        catch_up()
        cluster.start()


@contextmanager
def open_transaction(pipeline, **settings):
    """Yields a writer, and a record for each broker. At the end, each must be stored once."""
    connection = Connection(bootstrap_servers=pipeline.servers, client_settings=TIMEOUTS | settings)
    records = [Outgoing(pipeline.input, None, b"%d" % n, partition=n) for n in range(PARTITIONS)]
    member = Membership(connection, pipeline.group, [pipeline.input], SoleOwner())
    writer = TransactionalWriter(connection, 1_000, member, f"{pipeline.group}.0")
    with closing(member), closing(writer):
        writer.take_over()
        writer._producer.partitions_for(pipeline.input)
        writer.begin()
        yield writer, records
        writer._producer.commit_transaction()
    wait_until_in_sync(pipeline.servers)
    assert sorted(record.value for record in pipeline.read(pipeline.input)) == [b"0", b"1", b"2"]


def test_a_write_is_not_left_with_leaders_that_wait_for_a_frozen_coordinator(
    cluster, make_pipeline
):
    pipeline = make_pipeline(cluster.bootstrap_servers, partitions=PARTITIONS)
    with open_transaction(pipeline) as (writer, records):
        # The coordinator freezes after hearing of the partitions, and before their leaders ask it.
        manager, places = writer._producer._transaction_manager, pipeline.places(pipeline.input)
        for place in places:
            manager.maybe_add_partition_to_transaction(place)
        writer._producer._sender.wakeup()
        wait_until(lambda: all(map(manager.is_partition_added, places)))
        with cluster.frozen(transaction_coordinator(pipeline)):
            writer.send(records)
            flushing = BackgroundCall(writer.flush)
            assert flushing.wait(BROKERS_WAIT_SECONDS - 2)
            flushing.result()


def test_a_request_to_the_coordinator_that_times_out_is_sent_again(cluster, make_pipeline):
    pipeline = make_pipeline(cluster.bootstrap_servers, partitions=PARTITIONS)
    with open_transaction(pipeline, request_timeout_ms=1_500) as (writer, records):
        with cluster.frozen(transaction_coordinator(pipeline)):
            writer.send(records)
            time.sleep(2.5)
        writer.flush()
