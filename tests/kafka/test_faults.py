"""The guarantee, under crashes, freezes and outages."""

import random
import signal
import time
from contextlib import closing

import pytest

from stream_dedup.kafka.client.connection import Connection
from stream_dedup.kafka.client.failures import Interrupted
from stream_dedup.kafka.client.membership import Membership
from stream_dedup.kafka.client.messages import Outgoing
from stream_dedup.kafka.client.writer import TransactionalWriter
from stream_dedup.kafka.sole_owner import SoleOwner
from tests.kafka.distributed.cluster import wait_for_progress
from tests.kafka.feed import flowing
from tests.kafka.pipeline import LONG, encode, endless_events, story, unbroken_run, wait_until

# Small enough that checkpoints and trimming go on all the time.
WINDOW = ("--window", "1500s")


def kill_again_and_again(pipeline, kills, seed, *options):
    """Every third kill falls in a recovery. The next process is started early, to save time."""
    rng = random.Random(seed)
    in_recovery = 0
    with flowing([pipeline], endless_events(seed), 2_000, burst=20) as sent:
        process = pipeline.start(*WINDOW, *options)
        for kill in range(kills):
            if kill % 3 == 1:
                process.wait_until(lambda p=process: p.phase in ("recovering", "active"))
                time.sleep(rng.uniform(0, 0.05))
                process.kill()
                in_recovery += "Recovered" not in process.log
                process = pipeline.start(*WINDOW, *options)
            else:
                wait_for_progress(process)
                successor = pipeline.start(*WINDOW, *options)
                time.sleep(rng.uniform(0, 1.5))
                process.kill()
                process = successor
    pipeline.wait_until_consumed(process)
    process.stop()
    print(f"{kills} kills, {in_recovery} during recovery, {len(sent)} events")
    assert in_recovery
    return unbroken_run(sent, window=WINDOW[1], mirrors="--mirrors" in options)


@pytest.mark.slow
def test_kill_9_at_random_moments_loses_nothing_and_repeats_nothing(pipeline):
    alerts, unique = kill_again_and_again(pipeline, 30 if LONG else 6, 1, "--mirrors")
    assert len(alerts) > 100 and any(alert["type"] == "mirror" for alert in alerts)
    assert pipeline.alerts() == alerts
    assert pipeline.unique() == unique


@pytest.mark.slow
def test_at_least_once_loses_nothing_and_invents_nothing(pipeline):
    guarantee = ("--guarantee", "at-least-once")
    alerts, unique = kill_again_and_again(pipeline, 12 if LONG else 3, 2, *guarantee)
    assert set(map(encode, pipeline.alerts())) == set(map(encode, alerts))
    assert set(pipeline.unique()) == set(unique)
    assert not any(
        pipeline.group in str(open_) for open_ in pipeline.admin.list_transactions().values()
    )


def roles(pair):
    """The working process and the standby, once there is one of each."""

    def settled():
        by_phase = {process.phase: process for process in pair}
        return by_phase.keys() == {"active", "standby"} and (
            by_phase["active"],
            by_phase["standby"],
        )

    return wait_until(settled, "one process at work and one standing by")


def freeze_and_thaw(pipeline, times, *options):
    with flowing([pipeline], endless_events(3), 2_000, burst=20) as sent:
        pair = [pipeline.start(*WINDOW, *options) for _ in range(2)]
        for _ in range(times):
            working, waiting = roles(pair)
            interruptions = working.metrics()["interruptions_total"]
            wait_for_progress(working)
            working.popen.send_signal(signal.SIGSTOP)
            wait_for_progress(waiting)
            working.popen.send_signal(signal.SIGCONT)
            working.wait_until(
                lambda w=working, n=interruptions: w.metrics()["interruptions_total"] > n
            )
    working, waiting = roles(pair)
    pipeline.wait_until_consumed(working)
    # A successor has to find the state whole, whatever the frozen process wrote on waking.
    working.stop()
    waiting.wait_for_phase("active").stop()
    print(f"{times} freezes, {len(sent)} events")
    return unbroken_run(sent, window=WINDOW[1])


def test_a_fenced_writer_does_not_fence_its_successor(pipeline):
    connection = Connection(bootstrap_servers=pipeline.servers)
    record = Outgoing(pipeline.input, b"key", b"value")
    member = Membership(connection, pipeline.group, [pipeline.input], SoleOwner())
    old, new = (TransactionalWriter(connection, 1_000, member, pipeline.group) for _ in range(2))
    with closing(member), closing(old), closing(new):
        old.take_over()
        old.begin()
        old.send([record])
        old.flush()
        new.take_over()
        with pytest.raises(Interrupted, match="fenced"):
            old.send([record])
            old.flush()
        # Nothing marks the moment at which the client would have taken a new epoch.
        time.sleep(1)
        new.begin()
        new.send([record])
        assert new.flush()[-1] > 0


@pytest.mark.slow
def test_a_frozen_process_is_fenced_and_the_standby_takes_over(pipeline):
    alerts, unique = freeze_and_thaw(pipeline, 8 if LONG else 2)
    assert pipeline.alerts() == alerts
    assert pipeline.unique() == unique


@pytest.mark.slow
def test_a_frozen_process_cannot_damage_the_state_without_transactions(pipeline):
    alerts, unique = freeze_and_thaw(pipeline, 6 if LONG else 1, "--guarantee", "at-least-once")
    assert set(map(encode, pipeline.alerts())) == set(map(encode, alerts))
    assert set(pipeline.unique()) == set(unique)


@pytest.mark.slow
def test_a_broker_restart_is_waited_out(local_broker, make_pipeline):
    broker = local_broker()
    pipeline = make_pipeline(broker.bootstrap_servers)
    with flowing([pipeline], endless_events(4), 500, burst=20) as sent:
        process = pipeline.start(*WINDOW)
        for end, away in [(broker.kill, 0), (broker.stop, 0), (broker.kill, 75)][
            : 3 if LONG else 1
        ]:
            wait_for_progress(process)
            end()
            process.wait_for_phase("disconnected")
            assert (process.get("/healthz")[0], process.get("/readyz")[0]) == (200, 503)
            time.sleep(away)
            broker.start()
        wait_for_progress(process)
    pipeline.wait_until_consumed(process)
    assert (pipeline.alerts(), pipeline.unique()) == unbroken_run(sent, window=WINDOW[1])
    broker.kill()
    process.wait_for_phase("disconnected").stop()


@pytest.mark.slow
def test_a_second_run_stands_by_on_a_broker_with_kafkas_own_timing(local_broker, make_pipeline):
    pipeline = make_pipeline(local_broker(shortcuts=False).bootstrap_servers, partitions=2)
    plain = ("run", "--bootstrap-servers", pipeline.servers, "--input-topic", pipeline.input)
    first = pipeline.launch([*plain, "--metrics-port", 0]).wait_for_phase("active")
    second = pipeline.launch([*plain, "--metrics-port", 0]).wait_for_phase("standby")
    assert second.get("/readyz")[0] == 200
    pipeline.put([story(1)], partition=0)
    pipeline.wait_until_consumed(first)
    pipeline.put([story(2, like=1)], partition=1)
    pipeline.wait_until_consumed(first)
    assert first.metrics()["recoveries_total"] == 1, "a standby's arrival cost the index"
    assert second.metrics()["records_total"] == 0
    first.stop()
    pipeline.put([story(3, like=1)], partition=1)
    pipeline.wait_until_consumed(second)
    assert pipeline.pairs() == [("d2", "d1"), ("d3", "d1")]
