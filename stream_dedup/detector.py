"""The detector: documents in, alerts out."""

import io
import os
from collections.abc import Iterable, Mapping, Sequence
from datetime import timedelta
from typing import Any, BinaryIO, Self

from msgspec.structs import replace

from stream_dedup.engine import snapshot
from stream_dedup.engine.engine import Counts, Engine, Stats
from stream_dedup.engine.slices import as_queries, slices_of
from stream_dedup.errors import RecordError
from stream_dedup.presets import with_preset
from stream_dedup.records import Alert, AnswerAlert, BatchResult, Document, Match, PassageMatch
from stream_dedup.settings import Settings, parse_window

_SETTINGS = Settings.__dataclass_fields__.keys()


class Detector:
    """Finds each arriving document's near-duplicates among the live ones.

    The alerts depend on the documents and their order alone: not on batch sizes or `threads`.
    Calls from several threads take turns. An option left at None comes from the `preset`, else
    from the defaults of `scan`, such as a threshold of 0.8.
    """

    def __init__(
        self,
        threshold: float | None = None,
        *,
        preset: str | None = None,
        shingle: str | None = None,
        fold: str | Iterable[str] | None = None,
        ignore: str | Iterable[str] | None = None,
        keep_symbols: bool | None = None,
        min_words: int | None = None,
        num_hashes: int | None = None,
        bands: int | None = None,
        rows: int | None = None,
        sketch: str = Settings.sketch,
        verify: str = Settings.verify,
        window: str | float | timedelta | None = None,
        max_docs: int = Settings.max_docs,
        max_matches: int = Settings.max_matches,
        mirrors: bool = False,
        watch: Iterable[str] = (),
        threads: int = 1,
        bucket_limit: int = Settings.bucket_limit,
        drop_resends: bool = False,
        passages: bool | None = None,
        passage_words: int | None = None,
        monitor: bool = False,
    ) -> None:
        options = {name: value for name, value in locals().items() if name in _SETTINGS}
        self._engine = Engine(with_preset(preset, _given(options)), threads)

    @classmethod
    def from_settings(cls, settings: Settings, threads: int = 1) -> Self:
        detector = cls.__new__(cls)
        detector._engine = Engine(settings, threads)
        return detector

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, threads: int = 1, **options: Any) -> Self:
        """The detector in a folder that `save` or `scan --state` wrote. Raises StateError.

        It has the options that it was saved with, but for those given here.
        """
        detector = cls.__new__(cls)
        with snapshot.open_snapshot(path) as saved:
            detector._read(saved, threads, options)
        return detector

    def save(self, path: str | os.PathLike[str]) -> None:
        """Save all state and the options to a folder. A crash leaves what it held, or this."""
        with snapshot.StateDirectory(path) as folder:
            folder.save(self._engine)

    def __getstate__(self) -> tuple[bytes, int]:
        """A snapshot, as `save` writes it, and `threads`."""
        saved = io.BytesIO()
        snapshot.write_engine(saved, self._engine)
        return saved.getvalue(), len(self._engine.preparers)

    def __setstate__(self, state: tuple[bytes, int]) -> None:
        self._read(io.BytesIO(state[0]), state[1], {})

    def _read(self, saved: BinaryIO, threads: int, options: dict[str, Any]) -> None:
        for name in options.keys() - _SETTINGS - {"preset"}:
            raise TypeError(f"load() got an unexpected keyword argument {name!r}")
        preset = options.pop("preset", None)
        settings = with_preset(preset, _given(options), snapshot.saved_settings(saved))
        self._engine = snapshot.read_engine(saved, settings, threads)

    @property
    def settings(self) -> Settings:
        return self._engine.settings

    def __len__(self) -> int:
        """Live documents, half-received ones included."""
        return len(self._engine)

    @property
    def events(self) -> int:
        """Events applied, including those before the state was last restored."""
        return self._engine.events

    def stats(self) -> Stats:
        """The index's size, and how many documents have expired and lookups were capped."""
        return self._engine.stats()

    def counts(self) -> Counts:
        """What may have cost a duplicate: replaced ids, unfinished documents, jumps in time."""
        return self._engine.counts()

    def add(self, document: Document) -> list[Alert]:
        """Apply one event. Raises RecordError for a bad one, which changes nothing."""
        result = self._engine.add(document)
        if result.rejected:
            raise RecordError(result.rejected[0])
        return result.alerts

    def add_batch(
        self, documents: Iterable[Document], *, partitions: Sequence[int] | None = None
    ) -> BatchResult:
        """Apply events in order. Bad ones are listed in the result, and the rest go on.

        `partitions` says where each came in. It is only stored, so that state can be sharded later.
        """
        return self._engine.add_batch(_as_list(documents), partitions=partitions)

    def add_table(
        self,
        table: Any,
        text: str | Sequence[str] = "text",
        id: str | None = None,
        *,
        url: str | None = None,
        timestamp: str | None = None,
        scope: str | None = None,
        html: str | None = None,
        tokens: str | None = None,
    ) -> BatchResult:
        """`add_batch` for the rows of any table that exports Arrow, such as a DataFrame.

        Each argument names the column of that field of a Document. Several `text` columns are
        joined. With no `id`, rows are numbered from 0, and on from one table to the next.
        """
        from stream_dedup.columnar.arrow.frames import add_table

        texts = [text] if isinstance(text, str) else list(text)
        if text == "text" and (html or tokens):
            texts = []
        names = {"id": id, "url": url, "timestamp": timestamp, "scope": scope}
        return add_table(self._engine, table, texts, names | {"html": html, "tokens": tokens})

    def query(self, document: Document | str) -> list[Match | PassageMatch]:
        """What a document or a text matches, best first, and then any passages. Stores nothing.

        Raises RecordError for a bad document.
        """
        asked = replace(_as_document(document), op="query")
        if isinstance(document, Document) and document.op == "append":
            asked.more = True
        return _matches_in(self.add(asked)[0])

    def query_batch(self, documents: Iterable[Document | str]) -> list[list[Match | PassageMatch]]:
        """What `query` gives for each. They are not compared with each other."""
        _refuse_other_than_batch(documents, "query_batch")
        asked = slices_of(list(map(_as_document, documents)))
        result = self._engine.add_slices(as_queries(asked, answered=True))
        for position, reason in result.rejected.items():
            raise RecordError(f"document {position}: {reason}")
        return list(map(_matches_in, result.alerts))


def _given(options: Mapping[str, Any]) -> dict[str, Any]:
    """A detector's keywords as fields of Settings."""
    given = {name: value for name, value in options.items() if value is not None}
    if "window" in options:
        given["window"] = parse_window(options["window"])
    if isinstance(given.get("watch"), str):
        given["watch"] = (given["watch"],)
    return given


def _as_document(query: Document | str) -> Document:
    if isinstance(query, str):
        return Document("query", query)
    if not isinstance(query, Document):
        raise TypeError(f"a query is a Document or a text, not {type(query).__name__}")
    return query


def _matches_in(answer: Alert) -> list[Match | PassageMatch]:
    assert isinstance(answer, AnswerAlert)
    return [*answer.matches, *(answer.passages or ())]


def _refuse_other_than_batch(documents: object, call: str) -> None:
    """Going through a table would give the names of its columns."""
    if isinstance(documents, str | bytes | Mapping | Document) or hasattr(documents, "columns"):
        raise _no_batch(call, type(documents).__name__)


def _as_list(documents: Iterable[Document]) -> list[Document]:
    """Raises TypeError for what is plainly no batch of documents, such as a table or texts."""
    _refuse_other_than_batch(documents, "add_batch")
    batch = documents if isinstance(documents, list) else list(documents)
    if batch and not any(isinstance(each, Document) for each in batch):
        raise _no_batch("add_batch", f"{type(batch[0]).__name__} items")
    return batch


def _no_batch(call: str, found: str) -> TypeError:
    return TypeError(
        f"{call} takes Document objects, not {found}: make a list of them, as with "
        "map(Document, ids, texts). To add a table, call add_table"
    )
