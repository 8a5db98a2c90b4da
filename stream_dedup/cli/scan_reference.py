"""`scan --against`: the index of the reference, with which alone the records are compared."""

import logging
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from stream_dedup.cli.scan_report import ScanReport
from stream_dedup.cli.scan_signals import Signals
from stream_dedup.engine.chunks import Chunk
from stream_dedup.engine.snapshot_file import is_state_folder, state_chunks
from stream_dedup.errors import SettingsError, StreamDedupError
from stream_dedup.formats.files.folders import STDIN, Identity
from stream_dedup.formats.files.reader import FileReader
from stream_dedup.settings import MAX_DOCS, Settings

if TYPE_CHECKING:
    from stream_dedup.engine.engine import Engine

logger = logging.getLogger("stream_dedup")


def comparing_settings(
    settings: Settings, paths: Sequence[str], references: Sequence[str], state: str | None
) -> Settings:
    """Those under which the whole reference counts. Raises SettingsError for a contradiction."""
    if state:
        raise SettingsError(
            "--against stores nothing, so it takes no --state. To compare with a state folder, "
            "name that with --against"
        )
    if settings.mirrors or settings.watch:
        raise SettingsError(
            "--against follows no sites: leave out --mirrors, --watch and --monitor, or scan the "
            "site's own pages first and name it with --watch"
        )
    if STDIN in paths and STDIN in references:
        raise SettingsError("stdin cannot be both the input and the reference")
    for name in settings.given.keys() & {"window", "max_docs", "drop_resends"}:
        logger.warning(
            "Not using --%s: with --against the whole reference counts, and nothing else.",
            name.replace("_", "-"),
        )
    return replace(settings, window=None, max_docs=MAX_DOCS, drop_resends=False)


def load_reference(
    references: Sequence[str],
    reader: FileReader,
    settings: Settings,
    threads: int,
    ignored: Collection[Identity],
    signals: Signals,
    report: ScanReport,
) -> "Engine":
    """Index the state folders, and then the files. Raises StreamDedupError if they hold nothing."""
    from stream_dedup.columnar.documents import events_of
    from stream_dedup.engine.journal import merge_checkpoints

    folders = list(filter(is_state_folder, references))
    chunks = (chunk for folder in folders for chunk in _chunks_of(folder, settings))
    engine = merge_checkpoints(settings, chunks, threads)
    batches = reader.read([path for path in references if path not in folders], ignored=ignored)
    for batch in signals.until_received(batches):
        result = engine.add_batch(events_of(batch.documents))
        report.add_reference(len(engine), batch.all_rejects(result.rejected))
    if not len(engine) and not signals.received:
        raise StreamDedupError(f"--against: no document was found in {', '.join(references)}")
    report.add_reference(len(engine), [])
    reader.bytes_read = 0
    return engine


def _chunks_of(folder: str, settings: Settings) -> Iterator[Chunk]:
    from stream_dedup.engine.journal import read_chunks
    from stream_dedup.engine.snapshot import open_snapshot

    with open_snapshot(folder) as snapshot:
        yield from (chunk for _, chunk in read_chunks(state_chunks(snapshot), settings))
