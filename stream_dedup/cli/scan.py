"""`stream-dedup scan`: the detector on files, with no broker."""

from typing import TYPE_CHECKING

import click

from stream_dedup.cli.crawl_options import expect_option, follow_crawls
from stream_dedup.cli.detector_options import detector_options
from stream_dedup.cli.input_options import INPUT_PATH, input_options
from stream_dedup.cli.options import subcommand
from stream_dedup.settings import Settings

if TYPE_CHECKING:
    from stream_dedup.formats.files.reader import FileReader

_OUTPUT = click.Path(dir_okay=False, readable=False)


@subcommand("scan", short_help="Find near-duplicates in files, folders or stdin.")
@click.argument("paths", metavar="PATH...", nargs=-1, required=True, type=INPUT_PATH)
@click.option(
    "--against",
    type=INPUT_PATH,
    multiple=True,
    metavar="REFERENCE",
    help="Compare with these files or this state folder alone, and drop what matches. Repeatable.",
)
@click.option("--unique", type=_OUTPUT, help="Write the records that are no duplicates here.")
@click.option("--groups", type=_OUTPUT, help="Write a CSV of id, group and kept for each document.")
@click.option("--rejects", type=_OUTPUT, help="Write rejected records and the reasons here.")
@click.option(
    "--state",
    type=click.Path(file_okay=False),
    metavar="DIR",
    help="Carry on from the scans that used this folder, and save to it.",
)
@expect_option
@detector_options
@input_options
def command(
    paths: tuple[str, ...],
    against: tuple[str, ...],
    unique: str | None,
    groups: str | None,
    rejects: str | None,
    state: str | None,
    expect: tuple[str, ...],
    settings: Settings,
    threads: int,
    reader: "FileReader",
) -> None:
    """Find near-duplicates in files, folders or stdin (-), read in the order given.

    Alerts go to stdout as JSON Lines, and the summary to stderr. The exit status is 3 if some
    records were rejected. If a scan fails or is stopped, run the same command again.
    """
    from stream_dedup.cli.scan_outputs import Outputs
    from stream_dedup.cli.scanning import scan

    outputs = Outputs(unique, groups, rejects, state)
    crawls = follow_crawls(reader, expect, "--monitor", settings.monitor)
    status = scan(paths, reader, settings, threads, outputs, crawls, against)
    click.get_current_context().exit(status)
