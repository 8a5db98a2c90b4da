"""The detector: documents in, alerts out."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import timedelta
from typing import Self

from stream_dedup.engine.engine import Counts, Engine, Stats
from stream_dedup.errors import RecordError
from stream_dedup.presets import with_preset
from stream_dedup.records import Alert, BatchResult, Document
from stream_dedup.settings import Settings, parse_window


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
        options = {
            "threshold": threshold,
            "shingle": shingle,
            "fold": fold,
            "ignore": ignore,
            "keep_symbols": keep_symbols,
            "min_words": min_words,
            "num_hashes": num_hashes,
            "bands": bands,
            "rows": rows,
            "sketch": sketch,
            "verify": verify,
            "window": parse_window(window),
            "max_docs": max_docs,
            "max_matches": max_matches,
            "mirrors": mirrors,
            "watch": (watch,) if isinstance(watch, str) else tuple(watch),
            "bucket_limit": bucket_limit,
            "drop_resends": drop_resends,
            "passages": passages,
            "passage_words": passage_words,
            "monitor": monitor,
        }
        given = {name: value for name, value in options.items() if value is not None}
        self._engine = Engine(with_preset(preset, given), threads)

    @classmethod
    def from_settings(cls, settings: Settings, threads: int = 1) -> Self:
        detector = cls.__new__(cls)
        detector._engine = Engine(settings, threads)
        return detector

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


def _as_list(documents: Iterable[Document]) -> list[Document]:
    """Raises TypeError for what is plainly no batch of documents, such as a table or texts."""
    if isinstance(documents, str | bytes | Mapping) or hasattr(documents, "columns"):
        found = type(documents).__name__
    else:
        batch = documents if isinstance(documents, list) else list(documents)
        if not batch or any(isinstance(each, Document) for each in batch):
            return batch
        found = f"{type(batch[0]).__name__} items"
    raise TypeError(
        f"add_batch takes Document objects, not {found}: "
        "make them with map(Document, ids, texts), for instance"
    )
