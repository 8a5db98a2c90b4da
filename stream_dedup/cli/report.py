"""`stream-dedup report`."""

import os
import sys
from collections.abc import Iterable
from contextlib import closing
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

import click

from stream_dedup.cli.kafka_options import connection_options
from stream_dedup.cli.options import subcommand
from stream_dedup.cli.terminal import printable
from stream_dedup.errors import RecordError, SettingsError, StreamDedupError

if TYPE_CHECKING:
    from stream_dedup.kafka.client.connection import Connection
    from stream_dedup.report.alerts import Entry
    from stream_dedup.report.tally import Summary

_SOME_REJECTED = 3
_PROBLEMS_NAMED = 100


@subcommand("report")
@click.argument("alerts", nargs=-1, type=click.Path(exists=True, dir_okay=False, allow_dash=True))
@click.option(
    "-o",
    "--output",
    required=True,
    type=click.Path(dir_okay=False, writable=True, allow_dash=True),
    help="The page to write, or - for standard output.",
)
@click.option("--alerts-topic", metavar="TOPIC", help="Read this topic if no file is given.")
@click.option(
    "--watch", multiple=True, metavar="HOST", help="A site whose pages are always the originals."
)
@click.option("--site", metavar="HOST", help="Show only the copies on this site.")
@partial(connection_options, required=False)
def command(
    alerts: tuple[str, ...],
    output: str,
    alerts_topic: str | None,
    watch: tuple[str, ...],
    site: str | None,
    connection: "Connection | None",
) -> None:
    """Make one self-contained HTML page from alerts.

    ALERTS are files that scan wrote, or - for standard input. For those that run published, give
    --bootstrap-servers and --alerts-topic.
    """
    from stream_dedup.report.page import render_page

    _check_output(output, alerts)
    watched = {_site(host, "--watch") for host in watch}
    site = site and _site(site, "--site")
    if alerts:
        from stream_dedup.report.files import read_file

        names = ["stdin" if path == "-" else click.format_filename(path) for path in alerts]
        # The page may be passed on, so its title does not show the folders.
        source = ", ".join(map(os.path.basename, names))
        summary = _summarize(chain.from_iterable(map(read_file, alerts, names)), watched, site)
    elif connection and alerts_topic:
        from stream_dedup.report.topic import read_topic

        source = f"topic {alerts_topic}"
        summary = _summarize(read_topic(connection, alerts_topic), watched, site)
    else:
        raise click.UsageError("give a file of alerts, or --bootstrap-servers and --alerts-topic")
    if summary.problem_count and not summary.alert_count:
        raise StreamDedupError(f"no alert in {source}: report reads what scan or run puts out")

    page = render_page(summary, source).encode()
    if output == "-":
        click.echo(page, nl=False)
    else:
        Path(output).write_bytes(page)
    counts = f"alerts: {summary.alert_count:,}, groups: {summary.group_count:,}"
    counts += f", mirror pairs: {summary.mirror_count:,}"
    counts += f", shared passages: {summary.passage_count:,}" if summary.passage_count else ""
    counts += f", passed over: {summary.problem_count:,}" if summary.problem_count else ""
    click.echo(printable(f"Wrote {'the page' if output == '-' else output} ({counts})"), err=True)
    if summary.problem_count:
        sys.exit(_SOME_REJECTED)


def _check_output(output: str, alerts: tuple[str, ...]) -> None:
    if output == "-":
        return
    if not Path(output).parent.is_dir():
        raise SettingsError(f"cannot write {output}: its folder does not exist")
    if os.path.isfile(output):
        for path in alerts:
            read = os.stat(sys.stdin.fileno() if path == "-" else path)
            if os.path.samestat(read, os.stat(output)):
                raise SettingsError(f"{output} holds the alerts: give -o another file")


def _site(host: str, option: str) -> str:
    from stream_dedup.formats.pages.urls import site_of

    if not (site := site_of(host)):
        raise SettingsError(f"{option} needs a host name such as one.example, not {host!r}")
    return site


def _summarize(entries: Iterable["Entry"], watched: set[str], site: str | None) -> "Summary":
    import sqlite3

    from stream_dedup.report.tally import Tally

    try:
        with closing(Tally(watched, site or None)) as tally:
            for content, published in entries:
                if not isinstance(content, RecordError):
                    tally.add(content, published)
                    continue
                tally.add_problem(str(content))
                if tally.problem_count <= _PROBLEMS_NAMED:
                    click.echo(printable(f"Passed over {content}"), err=True)
            return tally.summarize()
    except sqlite3.OperationalError as error:
        raise StreamDedupError(
            f"cannot sort the alerts on disk ({error}): set TMPDIR to a folder with room"
        ) from error
