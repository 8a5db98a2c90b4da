"""The life of a `run`: check the set-up, then stand by, work and reconnect until told to stop."""

import gc
import logging
import math
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack

from stream_dedup.engine.engine import Engine
from stream_dedup.kafka.client.failures import Interrupted, Stopped
from stream_dedup.kafka.client.large_fetches import reuse_fetch_buffers
from stream_dedup.kafka.client.limits import TopicLimits
from stream_dedup.kafka.client.writer import TooLarge
from stream_dedup.kafka.context import Job, WorkerContext
from stream_dedup.kafka.outputs import Outputs
from stream_dedup.kafka.start_at import set_first_offsets
from stream_dedup.kafka.state.topic import (
    prepare_state_topic,
    warn_of_one_replica,
    warn_of_retention,
)
from stream_dedup.precompile import warm_detector

log = logging.getLogger(__name__)

_LONGEST_PAUSE_SECONDS = 5.0


def supervise(job: Job, stop: threading.Event, work: Callable[[WorkerContext], None]) -> None:
    """Returns once stopped or idle. A broker that is away at the start is an error, later not."""
    reuse_fetch_buffers()
    try:
        _set_up(job, stop)
    except Stopped:
        return
    _load_kernels(job)
    pause = 0.1
    refused_size = False
    while not stop.is_set():
        began = time.monotonic()
        try:
            _work_until_interrupted(job, stop, work)
            return
        except Stopped:
            return
        except (Interrupted, TooLarge) as problem:
            if time.monotonic() - began > 60:
                pause, refused_size = 0.1, False
            if isinstance(problem, TooLarge):
                # A limit was lowered, and the next attempt will read it; or it cannot be read.
                if refused_size:
                    raise
                refused_size = True
            job.metrics.interruptions.inc()
            job.metrics.enter("disconnected")
            log.warning("Starting again from the last commit: %s", problem)
        # The old index has to go before the next is built.
        gc.collect()
        stop.wait(pause)
        pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)


def _set_up(job: Job, stop: threading.Event) -> None:
    """Create and check the topics, and place a new group."""
    with ExitStack() as stack:
        context, options = WorkerContext(job, stop, stack), job.options
        topics = context.topics
        state = prepare_state_topic(topics, options.state_topic)
        if state.replicas == 1 < (brokers := topics.broker_count()):
            warn_of_one_replica(options.state_topic, brokers)
        retention = TopicLimits(topics, options.state_topic, None).retention_seconds
        if math.isfinite(retention):
            warn_of_retention(options.state_topic, retention)
        Outputs(topics, options, context.watcher, job.decoder, None)
        if options.start_at is not None:
            set_first_offsets(context, options.start_at)


def _load_kernels(job: Job) -> None:
    """Before joining the group, so that nobody waits on a member that is compiling."""
    # This refuses a bad --watch.
    Engine(job.settings)
    warm_detector()
    # Or every full collection would go through all of Numba's objects, and stall a commit.
    gc.collect()
    gc.freeze()


def _work_until_interrupted(
    job: Job, stop: threading.Event, work: Callable[[WorkerContext], None]
) -> None:
    for gauge in (job.metrics.lag, *job.metrics.index_gauges):
        gauge.set(0)
    with ExitStack() as stack:
        context = WorkerContext(job, stop, stack)
        work(context)
        context.finish()
