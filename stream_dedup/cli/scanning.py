"""One scan, from opening its outputs to saving its state."""

import errno
import sys
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack
from typing import TYPE_CHECKING

import msgspec
from msgspec.structs import replace

from stream_dedup.cli.crawl_options import may_end_crawls
from stream_dedup.cli.scan_groups import groups_format
from stream_dedup.cli.scan_outputs import Outputs, identities, refuse_overwriting
from stream_dedup.cli.scan_reference import comparing_settings, load_reference
from stream_dedup.cli.scan_report import ScanReport
from stream_dedup.cli.scan_signals import Signals
from stream_dedup.cli.scan_writing import ScanWriter
from stream_dedup.cli.terminal import SOME_REJECTED, discard_stdout, printable_json
from stream_dedup.errors import StreamDedupError
from stream_dedup.formats.files.batches import Batch
from stream_dedup.formats.files.folders import list_files, versioned_tables
from stream_dedup.formats.files.reader import FileReader
from stream_dedup.records import BatchResult
from stream_dedup.settings import Settings

if TYPE_CHECKING:
    from stream_dedup.cli.scan_state import ScanState
    from stream_dedup.mirrors.monitor.crawl_ends import CrawlEnds

# A shell reports a signal as 128 plus its number, and SIGPIPE is 13.
_BY_SIGNAL = 128
_PIPE_CLOSED = _BY_SIGNAL + 13

_encode_lines = msgspec.json.Encoder().encode_lines


def scan(
    paths: Sequence[str],
    reader: FileReader,
    settings: Settings,
    threads: int,
    outputs: Outputs,
    crawls: "CrawlEnds | None" = None,
    references: Sequence[str] = (),
) -> int:
    """Scan the paths into the outputs, and return the exit status. --monitor needs `crawls`."""
    refuse_overwriting([*paths, *references], outputs)
    if outputs.groups:
        groups_format(outputs.groups)
    if references:
        settings = comparing_settings(settings, paths, references, outputs.state)
    with ExitStack() as closing:
        signals = closing.enter_context(Signals())
        report = closing.enter_context(ScanReport(reader))
        try:
            job = _Scan(paths, references, reader, outputs, signals, report, crawls)
            job.run(settings, threads, closing)
        except KeyboardInterrupt:  # while waiting for a pipe, before any record was read
            pass
        except BrokenPipeError:
            # Nothing more is saved, because the state would count alerts that nobody got.
            discard_stdout()
            return _PIPE_CLOSED if any(outputs) else 0
        except OSError as error:
            if error.filename:
                raise
            raise StreamDedupError(f"cannot write the output: {error.strerror}") from error
        report.summarise()
    if signals.received:
        return _BY_SIGNAL + signals.received
    return SOME_REJECTED if report.has_rejects else 0


class _Scan:
    def __init__(
        self,
        paths: Sequence[str],
        references: Sequence[str],
        reader: FileReader,
        outputs: Outputs,
        signals: Signals,
        report: ScanReport,
        crawls: "CrawlEnds | None",
    ) -> None:
        self._paths, self._reader, self._names = paths, reader, outputs
        self._references = references
        self._signals, self._report, self._crawls = signals, report, crawls
        self._files = list_files(paths, Counter(), identities(*outputs, 1, 2))
        self._on_terminal = sys.stdout.isatty()
        self._state: ScanState | None = None

    def run(self, settings: Settings, threads: int, closing: ExitStack) -> None:
        for folder in versioned_tables(self._files):
            self._report.say(
                f"{folder} is a Delta, Hudi or Iceberg table, whose log is not read: rows that "
                "were deleted or rewritten are scanned too. Export the table to avoid that."
            )
        self._choose_decoders()
        self._load_engine(settings, threads, closing)
        writer = ScanWriter(self._files, self._state, self._signals, self._report)
        try:
            writer.open(self._names, has_scopes=bool(self._reader.decoder.fields.scope))
            self._detect(writer)
            if self._crawls and not self._signals.received:
                self._end_crawls(self._crawls)
            writer.close()
            if self._signals.received:
                writer.stop()
            else:
                writer.finish()
        except BaseException:
            writer.fail()
            raise
        self._report.note_engine_counts(self._engine)

    def _choose_decoders(self) -> None:
        from stream_dedup.columnar.decoder import ColumnDecoder

        reader = self._reader
        if self._crawls:
            reader.decoder.keeps_markup = True
        else:
            fast = ColumnDecoder(reader.decoder)
            reader.decode_json, reader.decode_rows = fast.decode_batch, fast.decode_rows

    def _load_engine(self, settings: Settings, threads: int, closing: ExitStack) -> None:
        if self._names.state:
            from stream_dedup.cli.scan_state import ScanState
            from stream_dedup.engine.snapshot import StateDirectory
            from stream_dedup.formats.files.fingerprints import Inputs

            self._state = ScanState(
                closing.enter_context(StateDirectory(self._names.state)),
                Inputs(self._files, self._reader, closing),
                self._signals,
                from_pipe=any(file.size is None for file in self._files),
                unique=self._names.unique,
            )
            self._state.load(settings, threads, self._report.say)
            self._engine = self._state.engine
        elif self._references:
            ignored = identities(*self._names, 1, 2)
            self._engine = load_reference(
                *(self._references, self._reader, settings, threads),
                *(ignored, self._signals, self._report),
            )
        else:
            from stream_dedup.engine.engine import Engine

            self._engine = Engine(settings, threads)
        self._report.start_clock()

    def _detect(self, writer: ScanWriter) -> None:
        """Run every batch through the detector, up to the end or a signal."""
        state = self._state
        batches = self._reader.read(
            self._paths,
            events_before=self._engine.events if state else 0,
            whole_rows=bool(self._names.unique),
            ignored=identities(*self._names, *writer.locations, 1, 2),
            read_pipe=state.read_pipe if state else None,
        )
        batch = None
        for batch in self._signals.until_received(batches):
            self._apply(batch, writer)
            if state:
                state.inputs.add(batch)
                state.save_if_due()
        if batch and batch.source.format == "text" and self._report.records == 1 and not state:
            self._report.say(
                f"{batch.source.name} was read as one document. "
                "For a document a line, set --format lines."
            )

    def _apply(self, batch: Batch, writer: ScanWriter) -> None:
        writer.prepare(batch)
        result = self._match(batch)
        writer.write(batch, result)
        if result.alerts:
            self._write_alerts(printable_json(_encode_lines(result.alerts)))
        accepted = len(batch.documents) - len(result.rejected)
        self._report.add(accepted, result, batch.all_rejects(result.rejected))
        if self._crawls:
            self._crawls.note(batch.documents, result.rejected)

    def _match(self, batch: Batch) -> BatchResult:
        from stream_dedup.columnar.documents import events_of
        from stream_dedup.engine.slices import as_queries, slices_of

        events = events_of(batch.documents)
        if self._references:
            return self._engine.add_slices(as_queries(slices_of(events), answered=False))
        return self._engine.add_batch(events)

    def _end_crawls(self, crawls: "CrawlEnds") -> None:
        report, tracking = self._report, self._engine.tracking
        accepted = report.records - report.rejected
        if not may_end_crawls(self._reader, accepted, report.rejected, report.say):
            return
        result = self._engine.add_batch(crawls.events(first=tracking.watched))
        self._write_alerts(printable_json(_encode_lines(result.alerts)))
        report.add(0, replace(result, dropped=set()), [])
        for concern in tracking.overview().concerns:
            report.say(f"Warning: {concern.message}")

    def _write_alerts(self, lines: bytes) -> None:
        if self._on_terminal:
            self._report.hide_progress()
        try:
            # Unbuffered stdout, as under PYTHONUNBUFFERED, may take only a part at a signal.
            rest = memoryview(lines)
            while rest:
                rest = rest[sys.stdout.buffer.write(rest) or 0 :]
            sys.stdout.buffer.flush()
        except OSError as error:
            # A terminal closes before its SIGHUP comes, and a signal ends the whole pipeline.
            if self._on_terminal and error.errno == errno.EIO:
                self._signals.hang_up()
            elif not (self._signals.received and isinstance(error, BrokenPipeError)):
                raise
            discard_stdout()
