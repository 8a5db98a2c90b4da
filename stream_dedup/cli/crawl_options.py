"""What `scan --monitor` and `send --crawled` share."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import click

from stream_dedup.errors import SettingsError

if TYPE_CHECKING:
    from stream_dedup.formats.files.reader import FileReader
    from stream_dedup.mirrors.monitor.crawl_ends import CrawlEnds

expect_option = click.option(
    "--expect",
    multiple=True,
    metavar="HOST",
    help="If nothing of this site is read, it counts as crawled and empty. Repeatable.",
)


def follow_crawls(
    reader: "FileReader", expect: Sequence[str], option: str, is_on: bool
) -> "CrawlEnds | None":
    """If `option` is on, make the reader tell of pages that are gone, and give the crawls' ends."""
    if not is_on:
        if expect:
            raise SettingsError(f"--expect needs {option}")
        return None
    from stream_dedup.mirrors.monitor.crawl_ends import CrawlEnds

    reader.deletes_gone_pages = True
    return CrawlEnds(host for hosts in expect for host in hosts.replace(",", " ").split())


def may_end_crawls(
    reader: "FileReader", accepted: int, rejected: int, say: Callable[[str], None]
) -> bool:
    """Whether enough was read for that. Says what was not read."""
    from stream_dedup.formats.files.warc import REVISITS_SKIPPED

    unread = rejected + reader.skipped[REVISITS_SKIPPED]
    if unread and not accepted:
        say("Warning: No page could be read, so no crawl has ended.")
        return False
    if unread:
        say(
            "Warning: Records that were rejected, or are revisits of pages not in this input: "
            f"{unread:,}. Their pages count as gone."
        )
    return True
