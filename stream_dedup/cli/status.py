"""`stream-dedup status`: how each copying site stands."""

from functools import partial
from typing import TYPE_CHECKING, get_args

import click
import msgspec

from stream_dedup.cli.kafka_options import connection_options
from stream_dedup.cli.options import subcommand
from stream_dedup.cli.status_source import StatusSource, keep_only, status_source_options
from stream_dedup.cli.terminal import printable, printable_json
from stream_dedup.records import Status

if TYPE_CHECKING:
    from collections.abc import Iterator

    from stream_dedup.mirrors.monitor.results import Overview

NOT_CLEAR = 4
_STATUSES = get_args(Status)


def _statuses(
    _context: click.Context, _option: click.Parameter, lists: tuple[str, ...]
) -> set[str]:
    named = {name for names in lists for name in names.replace(",", " ").split()}
    for name in named.difference(_STATUSES):
        raise click.BadParameter(f"{name!r} is none of {', '.join(_STATUSES)}")
    return named


@subcommand("status", short_help="Show how each site that copies a watched one stands.")
@click.option("--site", metavar="HOST", help="List every page of this site.")
@click.option("--json", "as_json", is_flag=True, help="A line of JSON for each site, or each page.")
@click.option(
    "--check",
    is_flag=True,
    help=f"Exit with {NOT_CLEAR} if a site is not current, or there is a warning.",
)
@click.option(
    "--accept",
    multiple=True,
    metavar="LIST",
    callback=_statuses,
    help="Check, and let these statuses pass instead, such as current,gone.",
)
@partial(connection_options, required=False)
@status_source_options
def command(
    source: StatusSource,
    site: str | None,
    as_json: bool,
    check: bool,
    accept: set[str],
    **_: object,
) -> None:
    """Show how each site that copies a watched one stands, as --monitor last stored it.

    Give the --state folder of scan, or the --bootstrap-servers and --group of run. Nothing is
    changed, and either may be at work meanwhile. Warnings go to stderr.
    """
    from stream_dedup.cli import status_text

    overview = source.read(pages=site is not None)
    if site is not None:
        keep_only(site, overview)
    if as_json:
        for record in _page_records(overview) if site else _site_records(overview):
            click.echo(printable_json(msgspec.json.encode(record)))
    else:
        for line in status_text.pages(overview) if site else status_text.sites(overview):
            click.echo(printable(line))
    for concern in overview.concerns:
        click.echo(printable(f"Warning: {concern.message}"), err=True)
    if (check or accept) and not overview.is_clear(accept or {"current"}):
        click.get_current_context().exit(NOT_CLEAR)


def _site_records(overview: "Overview") -> "Iterator[object]":
    return (mirror.as_alert() for mirror in overview.mirrors)


def _page_records(overview: "Overview") -> "Iterator[object]":
    for mirror in overview.mirrors:
        scope = {"scope": mirror.scope} if mirror.scope else {}
        for each in mirror.pages:
            yield {
                "schema": 1,
                "type": "page",
                "site": mirror.site,
                "mirror_of": mirror.mirror_of,
                "kind": each.kind,
                "url": each.page and each.page.url,
                "timestamp": each.page and each.page.last_seen,
                "originals": [original.url for original in each.originals],
                "text": each.text,
                "added": each.added,
                "overlooked": each.overlooked,
                **scope,
            }
