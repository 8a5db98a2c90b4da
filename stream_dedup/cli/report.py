"""`stream-dedup report`."""

import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

import click
from click.core import ParameterSource

from stream_dedup.cli.input_options import input_options
from stream_dedup.cli.kafka_options import connection_options
from stream_dedup.cli.options import subcommand
from stream_dedup.cli.status_source import StatusSource, keep_only, status_source_options
from stream_dedup.cli.terminal import SOME_REJECTED, printable
from stream_dedup.errors import RecordError, SettingsError, StreamDedupError

if TYPE_CHECKING:
    from stream_dedup.formats.files.reader import FileReader
    from stream_dedup.kafka.client.connection import Connection
    from stream_dedup.mirrors.monitor.results import Overview
    from stream_dedup.report.alerts import Entry
    from stream_dedup.report.evidence import SiteEvidence
    from stream_dedup.report.summary import Summary
    from stream_dedup.report.tally import Tally

_PROBLEMS_NAMED = 100
_OUTPUT = click.Path(dir_okay=False, writable=True, allow_dash=True)


@subcommand("report")
@click.argument("alerts", nargs=-1, type=click.Path(exists=True, dir_okay=False, allow_dash=True))
@click.option(
    "-o",
    "--output",
    required=True,
    type=_OUTPUT,
    help="The page to write, or - for standard output.",
)
@click.option("--csv", type=_OUTPUT, help="Also write every pair of pages to this file.")
@click.option(
    "--crawl",
    multiple=True,
    type=click.Path(exists=True),
    help="A file or folder that was scanned, to show texts side by side. Repeat it for each.",
)
@click.option("--site", metavar="HOST", help="Show only the copies on this site.")
@click.option(
    "--watch", multiple=True, metavar="HOST", help="A site whose pages are always the originals."
)
@click.option("--alerts-topic", metavar="TOPIC", help="Read this topic if no file is given.")
@partial(connection_options, required=False)
@status_source_options
@input_options
def command(
    alerts: tuple[str, ...],
    output: str,
    csv: str | None,
    crawl: tuple[str, ...],
    site: str | None,
    watch: tuple[str, ...],
    alerts_topic: str | None,
    connection: "Connection | None",
    source: StatusSource,
    reader: "FileReader",
) -> None:
    """Make one self-contained HTML page from alerts, or from the status of copying sites.

    ALERTS are files that scan wrote, or - for standard input. For those that run published, give
    --bootstrap-servers and --alerts-topic. For the status that --monitor keeps, give the --state
    of scan, or the --bootstrap-servers and --group of run.

    The options from --format on say how to read each --crawl, as they do for scan.
    """
    from stream_dedup.mirrors.addresses import named_site, named_sites
    from stream_dedup.report.evidence import arrange
    from stream_dedup.report.page import render_page
    from stream_dedup.report.spreadsheet import status_rows, write_csv

    _check_outputs(output, csv, alerts, crawl)
    watched = set(named_sites(watch, "--watch"))
    site = named_site(site, "--site") if site else None
    name, entries, overview = _choose_inputs(alerts, alerts_topic, connection, source)
    if overview and site:
        keep_only(site, overview)
        overview.sites = []
        overview.watched = sorted({each.mirror_of for each in overview.mirrors})

    with _new_tally(watched.union(overview.watched if overview else ()), site) as tally:
        for content, published in entries:
            if isinstance(content, RecordError):
                _pass_over(tally, str(content))
            else:
                tally.add(content, published)
        if tally.problem_count and not (tally.alert_count or tally.answer_count):
            raise StreamDedupError(f"no alert in {name}: report reads what scan or run puts out")
        summary = tally.summarize()
        sites = arrange(overview.mirrors if overview else [], summary.statuses)
        if site and not (sites or summary.mirrors or summary.groups or summary.sources):
            _say(f"Warning: no alert names a copy on {site}. Check --site.")
        if crawl:
            _compare(summary, sites, crawl, reader, tally)
        if csv:
            with click.open_file(csv, "wb") as file:
                write_csv(status_rows(overview.mirrors) if overview else tally.rows(), file)

    page = render_page(summary, name, sites, overview).encode()
    with click.open_file(output, "wb") as file:
        file.write(page)
        file.flush()
    for concern in overview.concerns if overview else ():
        _say(f"Warning: {concern.message}")
    written = " and ".join(["the page" if output == "-" else output, *([csv] if csv else [])])
    _say(f"Wrote {written} ({_counts(summary if name else None, len(sites), tally.problem_count)})")
    if tally.problem_count:
        sys.exit(SOME_REJECTED)


def _choose_inputs(
    files: Sequence[str], topic: str | None, connection: "Connection | None", source: StatusSource
) -> tuple[str | None, Iterable["Entry"], "Overview | None"]:
    """A name for the alerts, the alerts, and the stored status.

    The environment and the configuration file may name a topic and a state for other commands, so
    those count only if the command line names no input.
    """
    names_status = _is_typed("state", "group", "input_topic", "state_topic")
    if names_status and not _is_typed("alerts_topic"):
        topic = None
    name: str | None = None
    entries: Iterable[Entry] = ()
    if files:
        from stream_dedup.report.files import read_file

        names = ["stdin" if path == "-" else click.format_filename(path) for path in files]
        # The page may be passed on, so its title does not show the folders.
        name = ", ".join(map(os.path.basename, names))
        entries = chain.from_iterable(map(read_file, files, names))
    elif connection and topic:
        from stream_dedup.report.topic import read_topic

        name, entries = f"topic {topic}", read_topic(connection, topic)
    elif _is_typed("alerts_topic") or not source.is_given:
        raise click.UsageError(
            "give a file of alerts, --state, or --bootstrap-servers and --alerts-topic or --group"
        )
    return name, entries, source.read() if names_status or not name else None


def _is_typed(*options: str) -> bool:
    """Whether any of these stands on the command line."""
    sources = map(click.get_current_context().get_parameter_source, options)
    return ParameterSource.COMMANDLINE in sources


def _check_outputs(
    page: str, csv: str | None, alerts: Sequence[str], crawls: Sequence[str]
) -> None:
    """Raises SettingsError if an output has no folder, or would overwrite another file in use."""
    inputs = dict.fromkeys(alerts, "the alerts") | dict.fromkeys(crawls, "a crawl")
    for option, output in (("-o", page), ("--csv", csv)):
        if not output or output == "-":
            continue
        if not Path(output).parent.is_dir():
            raise SettingsError(f"cannot write {output}: its folder does not exist")
        for path, content in inputs.items() if os.path.isfile(output) else ():
            read = os.stat(sys.stdin.fileno() if path == "-" else path)
            if os.path.samestat(read, os.stat(output)):
                raise SettingsError(f"{output} holds {content}: give {option} another file")
    if csv and csv != os.devnull and os.path.realpath(csv) == os.path.realpath(page):
        raise SettingsError("-o and --csv need a file each")


@contextmanager
def _new_tally(watched: set[str], site: str | None) -> Iterator["Tally"]:
    import sqlite3

    from stream_dedup.report.tally import Tally

    try:
        with closing(Tally(watched, site)) as tally:
            yield tally
    except sqlite3.OperationalError as error:
        raise StreamDedupError(
            f"cannot sort the alerts on disk ({error}): set TMPDIR to a folder with room"
        ) from error


def _compare(
    summary: "Summary",
    sites: Sequence["SiteEvidence"],
    crawls: Sequence[str],
    reader: "FileReader",
    tally: "Tally",
) -> None:
    """Give the summary and each site its `comparisons`."""
    from stream_dedup.report.crawls import compare_in_crawls

    parts: list[Summary | SiteEvidence] = [summary, *sites]
    lists = [part.pairs() for part in parts]
    found = compare_in_crawls(lists, crawls, reader, partial(_pass_over, tally))
    for part, comparisons in zip(parts, found, strict=True):
        part.comparisons = comparisons
    summary.problem_count, summary.problems = tally.problem_count, tally.problems
    if absent := sum(each.absent for each in found):
        _say(f"Warning: pairs with a page that is in no --crawl, so not side by side: {absent:,}")


def _pass_over(tally: "Tally", problem: str) -> None:
    tally.add_problem(problem)
    if tally.problem_count <= _PROBLEMS_NAMED:
        _say(f"Passed over {problem}")


def _counts(summary: "Summary | None", sites: int, problems: int) -> str:
    counts = {"sites with a status": sites} if sites or not summary else {}
    if summary:
        counts |= {"alerts": summary.alert_count, "groups": summary.group_count}
        counts |= {"mirror pairs": summary.mirror_count}
        counts |= {"shared passages": summary.passage_count} if summary.passage_count else {}
        counts |= {"answers left out": summary.answer_count} if summary.answer_count else {}
    counts |= {"passed over": problems} if problems else {}
    return ", ".join(f"{name}: {count:,}" for name, count in counts.items())


def _say(message: str) -> None:
    click.echo(printable(message), err=True)
