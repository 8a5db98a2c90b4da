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
    """What will end the crawls that are read, or None if the flag named `option` is off.

    If it is on, the reader also turns a 404 or 410 into a delete.
    """
    if not is_on:
        if expect:
            raise SettingsError(f"--expect needs {option}")
        return None
    from stream_dedup.mirrors.addresses import named_sites
    from stream_dedup.mirrors.monitor.crawl_ends import CrawlEnds

    reader.deletes_gone_pages = True
    return CrawlEnds(named_sites(expect, "--expect"))


def may_end_crawls(
    reader: "FileReader", accepted: int, rejected: int, say: Callable[[str], None]
) -> bool:
    """False if records came and none could be read. Warns through `say` of any unread ones."""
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
