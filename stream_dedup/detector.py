"""The detector: documents in, alerts out."""

from collections.abc import Iterable, Sequence
from datetime import timedelta
from typing import Self

from stream_dedup.engine.engine import Engine, Stats
from stream_dedup.records import Alert, BatchResult, Document
from stream_dedup.settings import Settings, parse_window


class Detector:
    """Finds each arriving document's near-duplicates among the live ones.

    The alerts depend on the documents and their order alone: not on batch sizes or `threads`.
    Calls from several threads take turns.
    """

    def __init__(
        self,
        threshold: float = Settings.threshold,
        *,
        shingle: str = Settings.shingle,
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
    ) -> None:
        settings = Settings(
            threshold=threshold,
            shingle=shingle,
            num_hashes=num_hashes,
            bands=bands,
            rows=rows,
            sketch=sketch,
            verify=verify,
            window=parse_window(window),
            max_docs=max_docs,
            max_matches=max_matches,
            mirrors=mirrors,
            watch=(watch,) if isinstance(watch, str) else tuple(watch),
        )
        self._engine = Engine(settings, threads)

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
        return self._engine.stats()

    def add(self, document: Document) -> list[Alert]:
        """Apply one event. Raises RecordError for a bad one, which changes nothing."""
        return self._engine.add(document)

    def add_batch(
        self, documents: Iterable[Document], *, partitions: Sequence[int] | None = None
    ) -> BatchResult:
        """Apply events in order. Bad ones are listed in the result, and the rest go on.

        `partitions` says where each came in. It is only stored, so that state can be sharded later.
        """
        return self._engine.add_batch(documents, partitions=partitions)
