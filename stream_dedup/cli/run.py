"""`stream-dedup run`: the detector on Kafka."""

import logging
import math
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import TYPE_CHECKING, Any

import click

from stream_dedup.cli.detector_options import detector_options
from stream_dedup.cli.input_options import decoder_options
from stream_dedup.cli.kafka_options import connection_options
from stream_dedup.cli.options import subcommand
from stream_dedup.errors import RecordError, SettingsError, StreamDedupError
from stream_dedup.kafka.options import GUARANTEES, RunOptions, default_group, default_state_topic
from stream_dedup.settings import Settings

if TYPE_CHECKING:
    from stream_dedup.formats.values.decoder import Decoder
    from stream_dedup.kafka.client.connection import Connection
    from stream_dedup.kafka.context import Job, WorkerContext

log = logging.getLogger(__name__)


def _start_time(_context: click.Context, _option: click.Parameter, text: str) -> float | None:
    """As `RunOptions.start_at` takes it."""
    if text.lower() in ("earliest", "latest"):
        return math.inf if text.lower() == "latest" else None
    from stream_dedup.formats.timestamps import parse_timestamp

    # A short number is more likely meant as an offset than as a second of 1970.
    if not (text.lstrip("-").isdecimal() and len(text) < 8):
        with suppress(RecordError):
            if (seconds := parse_timestamp(text)) is not None:
                return seconds
    raise click.BadParameter("give earliest, latest or a time such as 2026-03-01T12:00:00Z")


@subcommand("run")
@click.option(
    "--input-topic",
    required=True,
    multiple=True,
    metavar="TOPIC",
    help="Where documents come from. Repeat it for one index over several topics.",
)
@click.option("--alerts-topic", metavar="TOPIC", help="[default: INPUT.alerts]")
@click.option("--unique-topic", metavar="TOPIC", help="Forward the records that are no duplicates.")
@click.option("--dead-letter-topic", metavar="TOPIC", help="[default: GROUP.dead-letters]")
@click.option("--state-topic", metavar="TOPIC", help="[default: GROUP.state]")
@click.option(
    "--group",
    metavar="NAME",
    help="Consumer group. Without --distributed, a second `run` in it stands by.  "
    "[default: stream-dedup.INPUT]",
)
@click.option(
    "--start-at",
    default="earliest",
    show_default=True,
    metavar="WHEN",
    callback=_start_time,
    help="Where a new group starts: earliest, latest or a time.",
)
@click.option(
    "--distributed",
    is_flag=True,
    help="Share the index and the work among all processes of the group, by input partition.",
)
@click.option(
    "--guarantee",
    type=click.Choice(GUARANTEES),
    default=GUARANTEES[0],
    show_default=True,
    help="At least once needs no transactions.",
)
@click.option(
    "--exit-when-idle",
    type=click.FloatRange(min=0),
    metavar="SECONDS",
    help="Stop once all input is read and none has come for this long.",
)
@connection_options
@detector_options
@decoder_options
@click.option(
    "--metrics-port",
    type=click.IntRange(0, 65_535),
    metavar="PORT",
    help="Serve /metrics, /healthz and /readyz.",
)
@click.option(
    "--metrics-host",
    default="127.0.0.1",
    show_default=True,
    metavar="ADDRESS",
    help="Use 0.0.0.0 in a container.",
)
@click.option(
    "--log-format", type=click.Choice(("text", "json")), default="text", show_default=True
)
@click.option(
    "--log-level",
    type=click.Choice(("debug", "info", "warning", "error")),
    default="info",
    show_default=True,
)
def command(
    connection: "Connection",
    settings: Settings,
    decoder: "Decoder",
    threads: int,
    distributed: bool,
    metrics_port: int | None,
    metrics_host: str,
    log_format: str,
    log_level: str,
    **names: Any,
) -> None:
    """Read documents from Kafka topics and publish alerts."""
    stop = _stop_on_signals()
    from stream_dedup.kafka.context import Job
    from stream_dedup.kafka.supervisor import supervise
    from stream_dedup.service.endpoints import serve
    from stream_dedup.service.logs import configure_logs
    from stream_dedup.service.metrics import Metrics

    configure_logs(log_format, log_level, connection.secrets)
    decoder.keeps_markup = settings.monitor
    job = Job(connection, _run_options(**names), settings, decoder, Metrics(), threads)
    work = _work(job, distributed)
    # A commit is a dozen round trips on other threads, and each has to wait for the interpreter.
    sys.setswitchinterval(0.0005)
    try:
        with ExitStack() as stack:
            if metrics_port is not None:
                stack.enter_context(serve(job.metrics, metrics_host, metrics_port))
            supervise(job, stop, work)
    except StreamDedupError as error:
        if log_format == "text":
            raise
        log.error("%s", error)
        sys.exit(2 if isinstance(error, SettingsError) else 1)
    log.info("Stopped after %s", job.metrics.summary())


def _work(job: "Job", distributed: bool) -> "Callable[[WorkerContext], None]":
    if distributed:
        from stream_dedup.kafka.distributed.worker import distributed_work

        return distributed_work(job)
    from stream_dedup.kafka.worker import work

    return work


def _run_options(input_topic: tuple[str, ...], group: str | None, **given: Any) -> RunOptions:
    from stream_dedup.kafka.client.topics import check_topic_name

    inputs = tuple(sorted(set(input_topic)))
    if len(inputs) > 1 and not (group and given["alerts_topic"]):
        raise SettingsError("several input topics need --group and --alerts-topic")
    group = group or default_group(inputs[0])
    chosen: dict[str, Any] = {
        "alerts_topic": f"{inputs[0]}.alerts",
        "dead_letter_topic": f"{group}.dead-letters",
        "state_topic": default_state_topic(group),
    } | {name: value for name, value in given.items() if value not in (None, "")}
    options: dict[str, str] = {}
    for name, topic in [*(("input_topic", topic) for topic in inputs), *chosen.items()]:
        if name.endswith("_topic"):
            option = "--" + name.replace("_", "-")
            check_topic_name(topic, option)
            if options.setdefault(topic, option) != option:
                raise SettingsError(f"{options[topic]} and {option} must be different topics")
    return RunOptions(group=group, input_topics=inputs, **chosen)


def _stop_on_signals() -> threading.Event:
    stop = threading.Event()

    def ask_to_stop(number: int, _: object) -> None:
        # A second signal ends the process at once, which is as safe as any crash.
        signal.signal(number, signal.SIG_DFL)
        # The interrupted code may hold the event's lock.
        threading.Thread(target=stop.set).start()

    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, ask_to_stop)
    return stop
