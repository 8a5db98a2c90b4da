"""`send --crawled`: pages, and then the ends of their crawls, in an order that `run` keeps."""

import time
import zlib
from collections.abc import Sequence

import msgspec

from stream_dedup.formats.pages.urls import site_of_page
from stream_dedup.formats.timestamps import iso_time
from stream_dedup.kafka.client.messages import Messages
from stream_dedup.kafka.publish import Publisher
from stream_dedup.records import Document

# A live `run` has then fetched the other sites' pages too, whatever their partitions.
_PAUSE_SECONDS = 1.0


def partition_by_site(records: Messages, documents: Sequence[Document], partitions: int) -> None:
    """Send each site to one partition: a page that came after its crawl's end would be gone."""
    for position, document in enumerate(documents):
        if site := site_of_page(document.url or ""):
            records.rows["source"][position] = zlib.crc32(site.encode()) % partitions


def publish_ends(
    publisher: Publisher, ends: Sequence[Document], scope_field: str
) -> list[tuple[str, str]]:
    """Publish `crawled` events once the broker has all else. Returns what `publish` returns."""
    publisher.flush()
    time.sleep(_PAUSE_SECONDS)
    urls = [str(end.url) for end in ends]
    values = [_event(end, scope_field) for end in ends]
    records = Messages.keyed([url.encode() for url in urls], values)
    partition_by_site(records, ends, publisher.partitions)
    return publisher.publish(records, urls.__getitem__)


def _event(end: Document, scope_field: str) -> bytes:
    event: dict[str, object] = {"op": end.op, "url": end.url}
    if isinstance(end.timestamp, int | float):
        event["timestamp"] = iso_time(end.timestamp)
    if end.scope is not None:
        event[scope_field] = end.scope
    return msgspec.json.encode(event)
