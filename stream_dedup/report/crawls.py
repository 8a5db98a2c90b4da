"""Finds the texts of some pairs of pages in crawls, and compares them."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

from stream_dedup.formats.pages.content import main_text
from stream_dedup.formats.pages.urls import normalize_url
from stream_dedup.records import Document
from stream_dedup.report.capacity import MOST_COMPARED, fair_limit
from stream_dedup.report.side_by_side import SideBySide, side_by_side

if TYPE_CHECKING:
    from stream_dedup.formats.files.reader import FileReader

# A scope, and an id or a normalised URL.
_Name = tuple[str, str]


class Pair(NamedTuple):
    """Two documents of one scope, each by its URL or its id."""

    scope: str
    original: str
    copy: str

    @property
    def names(self) -> list[_Name]:
        return [(self.scope, normalize_url(each)) for each in (self.original, self.copy)]


class Comparison(NamedTuple):
    """A pair's texts, and when each was crawled, if the crawl says."""

    pair: Pair
    original_time: float | None
    copy_time: float | None
    texts: SideBySide


@dataclass
class Comparisons:
    """The first of `total` pairs are `shown`, but for `absent` ones, which the crawls lack."""

    total: int
    absent: int = 0
    shown: list[Comparison] = field(default_factory=list)


def compare_in_crawls(
    lists: Sequence[Sequence[Pair]],
    paths: Sequence[str],
    reader: "FileReader",
    on_problem: Callable[[str], None],
) -> list[Comparisons]:
    """For each list, compare the first pairs that there is room for, from the crawls at `paths`."""
    limit = max(1, fair_limit([len(pairs) for pairs in lists], MOST_COMPARED))
    wanted = {name for pairs in lists for pair in pairs[:limit] for name in pair.names}
    # Extraction takes most of the time, so only the wanted pages get it.
    extractor, reader.decoder.extractor = reader.decoder.extractor or "resiliparse", None
    found = _find(wanted, paths, reader, on_problem)
    for document in found.values():
        if document.html is not None:
            appended = document.text or ""
            document.text, document.html = main_text(document.html, extractor) + appended, None

    results = [Comparisons(len(pairs)) for pairs in lists]
    for pairs, result in zip(lists, results, strict=True):
        for pair in pairs[:limit]:
            original, copy = map(found.get, pair.names)
            if original and copy:
                texts = side_by_side(original.text or "", copy.text or "")
                result.shown.append(Comparison(pair, _time(original), _time(copy), texts))
            else:
                result.absent += 1
    return results


def _find(
    wanted: Collection[_Name],
    paths: Sequence[str],
    reader: "FileReader",
    on_problem: Callable[[str], None],
) -> dict[_Name, Document]:
    """The last version of each wanted page, with its pieces joined."""
    found: dict[_Name, Document] = {}
    for batch in reader.read(paths):
        for reject in batch.rejects:
            on_problem(f"{reject.location}: {reject.reason}")
        for document in batch.documents:
            if document.op == "query" or (document.text is None and document.html is None):
                continue
            scope = "" if document.scope is None else str(document.scope)
            names = {
                (scope, normalize_url(str(each))) for each in (document.id, document.url or "")
            }
            start = next(filter(None, map(found.get, names)), None)
            if start and document.op == "append":
                start.text = (start.text or "") + (document.text or "")
            else:
                found.update((name, document) for name in names if name in wanted)
    return found


def _time(document: Document) -> float | None:
    return document.timestamp if isinstance(document.timestamp, int | float) else None
