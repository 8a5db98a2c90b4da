"""The lines that `status` prints for a person."""

from collections.abc import Iterator, Sequence

from msgspec.structs import astuple

from stream_dedup.mirrors.monitor.results import Overview, PageStatus, SiteStatus
from stream_dedup.records import PageCounts

_COUNTS = PageCounts.__struct_fields__
_MOST_OTHERS_NAMED = 20
_TEXTS = {"edited": "its text differs", "partial": "it has passages of the original"}


def sites(overview: Overview) -> Iterator[str]:
    """A table of the copying sites, and then the names of those that copy nothing."""
    if overview.mirrors:
        yield from _table(overview.mirrors)
    others = overview.cleared_sites()
    named = [f"{site} ({pages:,})" for site, pages in others.items()][:_MOST_OTHERS_NAMED]
    more = f" and {len(others) - len(named):,} more" if len(others) > len(named) else ""
    if others:
        watched = " or ".join(overview.watched)
        yield f"Not found to copy {watched}, with the pages crawled: {', '.join(named)}{more}."
    elif not overview.mirrors:
        yield "No site has a status yet."


def pages(overview: Overview) -> Iterator[str]:
    """For each site its row of the table, its history and every page."""
    for mirror in overview.mirrors:
        yield from _table([mirror])
        yield ""
        yield from (f"{change.timestamp}  {change.status}" for change in mirror.history)
        yield ""
        for page in mirror.pages:
            yield from _page(page)


def _table(mirrors: Sequence[SiteStatus]) -> Iterator[str]:
    rows = [["site", "mirror of", "status", *_COUNTS, "since", "checked", "scope"]]
    rows[0] = [title.upper() for title in rows[0]]
    for each in mirrors:
        counts = (f"{count:,}" for count in astuple(each.counts))
        times = (time[:16].replace("T", " ") for time in (each.history[-1].timestamp, each.checked))
        rows.append([each.site, each.mirror_of, each.status, *counts, *times, each.scope or ""])
    if not any(each.scope for each in mirrors):
        rows = [row[:-1] for row in rows]
    columns = [
        (title.lower(), max(map(len, (title, *cells)))) for title, *cells in zip(*rows, strict=True)
    ]
    for row in rows:
        cells = [
            cell.rjust(width) if title in _COUNTS else cell.ljust(width)
            for cell, (title, width) in zip(row, columns, strict=True)
        ]
        yield "  ".join(cells).rstrip()


def _page(page: PageStatus) -> Iterator[str]:
    line = ", ".join(original.url for original in page.originals)
    if page.page:
        line = f"{page.page.url}  copies {line}" if line else page.page.url
    remarks = [_TEXTS[page.text]] if page.text in _TEXTS else []
    remarks += ["overlooked"] if page.overlooked else []
    yield f"{page.kind:<8} {line}" + (f"  ({'; '.join(remarks)})" if remarks else "")
    yield from (f"{'':<8}   adds {each.kind}: {each.target}" for each in page.added)
