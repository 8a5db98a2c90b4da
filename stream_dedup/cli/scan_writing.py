"""A scan's output files from their opening to their end, in step with its state."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from stream_dedup.cli.scan_groups import GroupsWriter
from stream_dedup.cli.scan_outputs import Outputs
from stream_dedup.cli.scan_report import ScanReport
from stream_dedup.cli.scan_signals import Signals
from stream_dedup.errors import StreamDedupError
from stream_dedup.formats.files.batches import Batch
from stream_dedup.formats.files.folders import InputFile
from stream_dedup.formats.files.output import OutputFile
from stream_dedup.formats.files.unique import UniqueWriter
from stream_dedup.records import BatchResult

if TYPE_CHECKING:
    from stream_dedup.cli.scan_state import ScanState


class ScanWriter:
    """`open` it, `close` it, and then `finish` or `stop`. After any error, call `fail`."""

    def __init__(
        self,
        files: list[InputFile],
        state: "ScanState | None",
        signals: Signals,
        report: ScanReport,
    ) -> None:
        self._files, self._state, self._signals, self._report = files, state, signals, report
        self._from_pipe = any(file.size is None for file in files)
        self._outputs: dict[str, OutputFile] = {}
        self._unique: UniqueWriter | None = None
        self._groups: GroupsWriter | None = None

    def open(self, names: Outputs, has_scopes: bool) -> None:
        state = self._state
        for option, name in names.files.items():
            output = self._outputs[option] = (
                state.open_output(option, name) if state else OutputFile(name, live=self._from_pipe)
            )
            if output.start and state and state.start.carries_on:
                self._report.say(f"Adding to {output.location}, which a stopped scan began.")
            elif output.live and output.replaces_a_file:
                self._report.say(f"Writing to {output.location} until the input ends.")
        self._report.rejects_file = self._outputs.get("--rejects")
        if groups := self._outputs.get("--groups"):
            self._groups = GroupsWriter(groups, has_scopes, self._report.say)
        if unique := self._outputs.get("--unique"):
            self._unique = UniqueWriter(unique, self._files, state.earlier_shape if state else "")
            if state:
                state.writer = self._unique

    @property
    def locations(self) -> list[Path]:
        """Where it writes for now."""
        return [output.location for output in self._outputs.values()]

    def prepare(self, batch: Batch) -> None:
        """Call before the detector sees a batch: it fails if the records could not be written."""
        if self._unique:
            self._unique.prepare(batch)

    def write(self, batch: Batch, result: BatchResult) -> None:
        if self._unique:
            self._unique.write(batch, result)
        if self._groups:
            self._groups.write(batch.documents, result)

    def close(self) -> None:
        if self._unique:
            self._unique.close()
        for output in self._outputs.values():
            output.close()

    def finish(self) -> None:
        """The outputs get their names, and then the state says that they have."""
        state, report, unique = self._state, self._report, self._outputs.get("--unique")
        all_rejected = report.rejected == report.records > 0
        for option in ("--unique", "--groups") if all_rejected else ():
            output = self._outputs.get(option)
            if output and output.replaces_a_file and not output.start:
                report.say(f"No record could be read, so {output.name} stands as it was.")
                self._outputs.pop(option).discard()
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

    def stop(self) -> None:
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

    def fail(self) -> None:
        """After an error."""
        if self._unique:
            if self._from_pipe or (self._state and self._state.has_saved):
                with suppress(OSError, StreamDedupError):
                    self._unique.close()
            self._unique.abandon()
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
