"""Every pair of pages as CSV, in cells that a spreadsheet will not run."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from typing import IO

from stream_dedup.formats.spreadsheets import without_formula
from stream_dedup.mirrors.monitor.results import Sighting, SiteStatus
from stream_dedup.report.escaping import spelled_out
from stream_dedup.report.evidence import scripts_first

Rows = Iterable[Sequence[object]]

_STATUS_COLUMNS = (
    *("site", "mirror_of", "scope", "status", "checked", "kind", "url", "first_seen", "last_seen"),
    *("original_url", "original_first_seen", "original_last_seen", "text", "overlooked"),
    *("added_count", "added"),
)
# Excel holds 32,767 characters in a cell.
_LONGEST_CELL = 32_000


def status_rows(statuses: Iterable[SiteStatus]) -> Iterator[Sequence[object]]:
    """A header, then a row for each page and each original that it has."""
    yield _STATUS_COLUMNS
    for status in statuses:
        site = status.site, status.mirror_of, status.scope, status.status, status.checked
        for each in status.pages:
            added = " | ".join(f"{one.kind}: {one.target}" for one in scripts_first(each.added))
            finding = each.text, "yes" if each.overlooked else "no", len(each.added), added
            for original in list(map(_seen, each.originals)) or [_seen(None)]:
                yield (*site, each.kind, *_seen(each.page), *original, *finding)


def write_csv(rows: Rows, file: IO[bytes]) -> None:
    """Write rows in UTF-8, with the byte-order mark that Excel needs. The file stays open."""
    text = io.TextIOWrapper(file, "utf-8-sig", newline="")
    csv.writer(text).writerows(map(_cell, row) for row in rows)
    text.detach()


def _seen(page: Sighting | None) -> tuple[str, str, str]:
    return (page.url, page.first_seen, page.last_seen) if page else ("", "", "")


def _cell(value: object) -> object:
    if not isinstance(value, str):
        return value
    text = without_formula(spelled_out(value))
    return text if len(text) <= _LONGEST_CELL else text[:_LONGEST_CELL] + "…"
