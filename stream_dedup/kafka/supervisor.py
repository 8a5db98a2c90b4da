"""The life of a `run`: check the set-up, then stand by, work and reconnect until told to stop."""

import gc
import logging
import math
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, closing

from stream_dedup.engine.engine import Engine
from stream_dedup.kafka.client.failures import Interrupted, Stopped
from stream_dedup.kafka.client.large_fetches import reuse_fetch_buffers
from stream_dedup.kafka.client.limits import TopicLimits
from stream_dedup.kafka.client.topics import Topics
from stream_dedup.kafka.client.writer import TooLarge
from stream_dedup.kafka.context import Job, WorkerContext
from stream_dedup.kafka.input.watcher import InputWatcher
from stream_dedup.kafka.outputs import Outputs
from stream_dedup.kafka.state.topic import prepare_state_topic, warn_of_retention
from stream_dedup.precompile import warm_detector

log = logging.getLogger(__name__)

_LONGEST_PAUSE_SECONDS = 5.0


def supervise(job: Job, stop: threading.Event, work: Callable[[WorkerContext], None]) -> None:
    """Returns once stopped or idle. A broker that is away at the start is an error, later not."""
    reuse_fetch_buffers()
    _check_setup(job)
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


def _check_setup(job: Job) -> None:
    with closing(Topics(job.connection)) as topics:
        watcher = InputWatcher(topics, job.options.input_topics)
        prepare_state_topic(topics, job.options.state_topic)
        retention = TopicLimits(topics, job.options.state_topic, None).retention_seconds
        if math.isfinite(retention):
            warn_of_retention(job.options.state_topic, retention)
        Outputs(topics, job.options, watcher, job.decoder, None)


def _load_kernels(job: Job) -> None:
    """Before joining the group, so that nobody waits on a member that is compiling."""
    # This refuses a bad --watch.
    Engine(job.settings)
    warm_detector()


def _work_until_interrupted(
    job: Job, stop: threading.Event, work: Callable[[WorkerContext], None]
) -> None:
    for gauge in (job.metrics.lag, *job.metrics.index_gauges):
        gauge.set(0)
    with ExitStack() as stack:
        context = WorkerContext(job, stop, stack)
        work(context)
        context.finish()
