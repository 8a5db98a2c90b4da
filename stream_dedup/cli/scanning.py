"""One scan, from opening its outputs to saving its state."""

import errno
import sys
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from typing import TYPE_CHECKING

import msgspec
from msgspec.structs import replace

from stream_dedup.cli.crawl_options import may_end_crawls
from stream_dedup.cli.scan_outputs import Outputs, identities, refuse_overwriting
from stream_dedup.cli.scan_report import ScanReport
from stream_dedup.cli.scan_signals import Signals
from stream_dedup.cli.terminal import discard_stdout, printable_json
from stream_dedup.errors import StreamDedupError
from stream_dedup.formats.files.batches import Batch
from stream_dedup.formats.files.folders import list_files, versioned_tables
from stream_dedup.formats.files.output import OutputFile
from stream_dedup.formats.files.reader import FileReader
from stream_dedup.formats.files.unique import UniqueWriter
from stream_dedup.settings import Settings

if TYPE_CHECKING:
    from stream_dedup.cli.scan_state import ScanState
    from stream_dedup.mirrors.monitor.crawl_ends import CrawlEnds

SOME_REJECTED = 3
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
) -> int:
    """Scan the paths into the outputs, and return the exit status. --monitor needs `crawls`."""
    refuse_overwriting(paths, outputs)
    with ExitStack() as closing:
        signals = closing.enter_context(Signals())
        report = closing.enter_context(ScanReport(reader))
        try:
            _Scan(paths, reader, outputs, signals, report, crawls).run(settings, threads, closing)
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
    return SOME_REJECTED if report.rejected else 0


class _Scan:
    def __init__(
        self,
        paths: Sequence[str],
        reader: FileReader,
        outputs: Outputs,
        signals: Signals,
        report: ScanReport,
        crawls: "CrawlEnds | None",
    ) -> None:
        self._paths, self._reader, self._names = paths, reader, outputs
        self._signals, self._report, self._crawls = signals, report, crawls
        self._files = list_files(paths, Counter(), identities(*outputs, 1, 2))
        self._from_pipe = any(file.size is None for file in self._files)
        self._on_terminal = sys.stdout.isatty()
        self._outputs: dict[str, OutputFile] = {}
        self._writer: UniqueWriter | None = None
        self._state: ScanState | None = None

    def run(self, settings: Settings, threads: int, closing: ExitStack) -> None:
        for folder in versioned_tables(self._files):
            self._report.say(
                f"{folder} is a Delta, Hudi or Iceberg table, whose log is not read: rows that "
                "were deleted or rewritten are scanned too. Export the table to avoid that."
            )
        self._load_engine(settings, threads, closing)
        try:
            self._open_outputs()
            self._detect()
            if self._crawls and not self._signals.received:
                self._end_crawls(self._crawls)
            if self._writer:
                self._writer.close()
            for output in self._outputs.values():
                output.close()
            if self._signals.received:
                self._stop()
            else:
                self._finish()
        except BaseException:
            self._fail()
            raise
        self._report.note_engine_counts(self._engine)

    def _load_engine(self, settings: Settings, threads: int, closing: ExitStack) -> None:
        if self._names.state:
            from stream_dedup.cli.scan_state import ScanState
            from stream_dedup.engine.snapshot import StateDirectory
            from stream_dedup.formats.files.fingerprints import Inputs

            self._state = ScanState(
                closing.enter_context(StateDirectory(self._names.state)),
                Inputs(self._files, self._reader, closing),
                self._signals,
                from_pipe=self._from_pipe,
                unique=self._names.unique,
            )
            self._state.load(settings, threads, self._report.say)
            self._engine = self._state.engine
        else:
            from stream_dedup.engine.engine import Engine

            self._engine = Engine(settings, threads)
        self._report.start_clock()

    def _open_outputs(self) -> None:
        state = self._state
        for option, name in self._names.files.items():
            output = self._outputs[option] = (
                state.open_output(option, name) if state else OutputFile(name, live=self._from_pipe)
            )
            if output.start and state and state.start.carries_on:
                self._report.say(f"Adding to {output.location}, which a stopped scan began.")
            elif output.live and output.replaces_a_file:
                self._report.say(f"Writing to {output.location} until the input ends.")
        self._report.rejects_file = self._outputs.get("--rejects")
        if unique := self._outputs.get("--unique"):
            self._writer = UniqueWriter(unique, self._files, state.earlier_shape if state else "")
            if state:
                state.writer = self._writer

    def _detect(self) -> None:
        """Run every batch through the detector, up to the end or a signal."""
        from stream_dedup.columnar.decoder import ColumnDecoder

        if self._crawls:
            self._reader.decoder.keeps_markup = True
        else:
            self._reader.decode_json = ColumnDecoder(self._reader.decoder).decode_batch
        state = self._state
        locations = (output.location for output in self._outputs.values())
        batches = self._reader.read(
            self._paths,
            events_before=self._engine.events,
            whole_rows=bool(self._writer),
            ignored=identities(*self._names, *locations, 1, 2),
            read_pipe=state.read_pipe if state else None,
        )
        batch = None
        for batch in self._signals.until_received(batches):
            self._apply(batch)
            if state:
                state.inputs.add(batch)
                state.save_if_due()
        if batch and batch.source.format == "text" and self._report.records == 1 and not state:
            self._report.say(
                f"{batch.source.name} was read as one document. "
                "For a document a line, set --format lines."
            )

    def _apply(self, batch: Batch) -> None:
        from stream_dedup.columnar.decoder import add_documents

        if self._writer:
            self._writer.prepare(batch)
        result = add_documents(self._engine, batch.documents)
        if self._writer:
            self._writer.write(batch, result)
        if result.alerts:
            self._write_alerts(printable_json(_encode_lines(result.alerts)))
        refused = [batch.reject(n, reason) for n, reason in sorted(result.rejected.items())]
        self._report.add(len(batch.documents) - len(refused), result, batch.rejects + refused)
        if self._crawls:
            self._crawls.note(batch.documents, result.rejected)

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

    def _finish(self) -> None:
        """The outputs get their names, and then the state says that they have."""
        state, report, unique = self._state, self._report, self._outputs.get("--unique")
        all_rejected = report.rejected == report.records > 0
        if unique and all_rejected and unique.replaces_a_file and not unique.start:
            report.say(f"No record could be read, so {unique.name} stands as it was.")
            self._outputs.pop("--unique").discard()
        if state and not all_rejected:
            state.take_over_outputs()
            if unique and report.dropped:
                state.refuse_own_output(unique)
            if unique and (kept := state.keep_replaced(unique)):
                report.say(f"The earlier {unique.name} is now {kept}.")
        for output in self._outputs.values():
            output.publish()
        if state and not all_rejected:
            state.save(finished=True)

    def _stop(self) -> None:
        """After a signal. An unfinished output gets its name only if no other file has it."""
        state = self._state
        self._report.say("Stopped before the end of the input.")
        saves = bool(state and not state.is_behind and self._report.records)
        if state and saves:
            state.take_over_outputs()
        for output in self._outputs.values():
            if not output.replaces_a_file and (saves or not state):
                output.publish()
        if state and saves:
            state.save(finished=False)
        self._leave_unfinished()

    def _fail(self) -> None:
        if self._writer:
            if self._from_pipe or (self._state and self._state.has_saved):
                with suppress(OSError, StreamDedupError):
                    self._writer.close()
            self._writer.abandon()
        for output in self._outputs.values():
            with suppress(OSError):
                output.close()
        with suppress(OSError):
            self._leave_unfinished()

    def _leave_unfinished(self) -> None:
        """Keep the outputs that hold records which may not come again, and remove the rest."""
        state = self._state
        for output in self._outputs.values():
            if output.location == output.target or not output.location.exists():
                continue
            is_counted = bool(state and state.counts(output))
            if is_counted or (output.live and output.size and not (state and state.is_behind)):
                self._report.say(
                    f"{output.name} is as it was. The unfinished output is in {output.location}."
                )
            else:
                output.discard()
                if output.replaces_a_file and self._signals.received:
                    self._report.say(f"{output.name} is as it was.")
