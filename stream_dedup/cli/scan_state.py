"""A scan's state folder: where the scan starts from, and when it saves."""

import os
import shutil
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from stream_dedup.cli.scan_history import History, Scan, Start, Written, unfinished_output
from stream_dedup.cli.scan_signals import Signals
from stream_dedup.engine.snapshot import StateDirectory, link_or_copy, sync_folder
from stream_dedup.errors import StreamDedupError
from stream_dedup.formats.files.fingerprints import Inputs
from stream_dedup.formats.files.folders import InputFile
from stream_dedup.formats.files.output import OutputFile, target_of
from stream_dedup.formats.files.pipes import stays_quiet
from stream_dedup.formats.files.streams import Blocks
from stream_dedup.formats.files.unique import UniqueWriter
from stream_dedup.settings import Settings

SECONDS_BETWEEN_SAVES = 10.0
QUIET_SECONDS = 1.0
# After a save, the scan goes on for so many times as long as the save took.
_WORK_PER_SAVE = 20


class ScanState:
    """Loads the engine for one scan, and saves it together with what the scan has written."""

    def __init__(
        self,
        store: StateDirectory,
        inputs: Inputs,
        signals: Signals,
        *,
        from_pipe: bool,
        unique: str | None,
    ) -> None:
        """Raises StreamDedupError for a scan that would cost records. May wait for a pipe."""
        self.inputs = inputs
        self.has_saved = False
        self.writer: UniqueWriter | None = None
        self._store, self._signals, self._from_pipe = store, signals, from_pipe
        self._outputs: dict[str, OutputFile] = {}
        # By option, where the scan that this one repeats has left its output.
        self._own_earlier: dict[str, Path] = {}
        self._history = History.decode(store.note(), str(store.folder))
        with signals.interrupting():
            self.start: Start = self._history.start(
                inputs, from_pipe, target_of(unique) if unique else None
            )

    def load(self, settings: Settings, threads: int, say: Callable[[str], None]) -> None:
        """Set `engine`, and tell the user how it stands to the input."""
        began = time.monotonic()
        if repeated := self.start.repeats:
            self.engine = self._store.load_restore_point(settings, threads)
            how = "read this input too" if repeated.finished else "did not finish"
            say(f"The last scan with this state {how}. Scanning again from where it began.")
        else:
            self.engine = self._store.load(settings, threads)
            if not settings.monitor and (name := self._history.read_last_time(self.inputs)):
                say(
                    f"The last scan with this state read {name} too. Its records that have "
                    "no id will match themselves."
                )
        self._saved_events = self.engine.events
        self._saved_at = time.monotonic()
        # Loading an index takes no less than saving it, but loading an empty one is all kernels.
        self._save_took = self._saved_at - began if len(self.engine) > 100_000 else 0.0

    def open_output(self, option: str, name: str) -> OutputFile:
        """An output, with what it keeps from the stopped scans of a pipe."""
        scan, target = self.start.repeats or self.start.carries_on, target_of(name)
        earlier = scan.outputs.get(option) if scan else None
        if earlier and earlier.target != bytes(target):
            earlier = None
        found = earlier and earlier.find()
        if earlier and found and self.start.carries_on:
            output = OutputFile(name, live=True, append_to=found)
            if not output.end_line() and output.size != earlier.size:
                output.close()
                raise StreamDedupError(unfinished_output(found))
        else:
            # A crash may have come after the file got its name, and before the save that says so.
            if earlier and earlier.start and not found and earlier.is_at(target):
                found = target
            output = OutputFile(name, live=self._from_pipe)
            if earlier and found and found != output.location:
                self._own_earlier[option] = found
                output.start_with(found, earlier.start)
        self._outputs[option] = output
        return output

    @property
    def earlier_shape(self) -> str:
        """The shape of the unique output that this scan adds to, if it adds to one."""
        scan, output = self.start.repeats or self.start.carries_on, self._outputs.get("--unique")
        return scan.shape if scan and output and output.start else ""

    @property
    def is_behind(self) -> bool:
        """Whether this scan has yet to get as far as the one that it repeats."""
        repeated = self.start.repeats
        return bool(repeated and not self.has_saved and self.engine.events < repeated.events)

    def read_pipe(self, file: InputFile) -> Blocks:
        """A pipe's blocks. The state is saved when the pipe goes quiet."""
        return self.inputs.read_pipe(file, self._save_if_quiet)

    def save_if_due(self) -> None:
        """Call between batches."""
        if self._has_news and self._seconds_to_wait(SECONDS_BETWEEN_SAVES) <= 0:
            self._save_midway()

    def take_over_outputs(self) -> None:
        """Put each output in place of the unfinished one of the scan that this one repeats."""
        if self.start.repeats and not self.start.repeats.finished:
            for option, earlier in self._own_earlier.items():
                self._outputs[option].publish(at=earlier)
            self._own_earlier.clear()

    def counts(self, output: OutputFile) -> bool:
        """Whether the saved state counts records as seen that are in this file."""
        scan = self.start.repeats or self.start.carries_on
        earlier = scan.outputs.values() if scan else ()
        return self.has_saved or any(each.location == bytes(output.location) for each in earlier)

    def refuse_own_output(self, output: OutputFile) -> None:
        """Raises StreamDedupError after `cat a | scan - --unique a` has been run a second time."""
        finished = (scan.outputs.get("--unique") for scan in self._history.scans if scan.finished)
        wrote_it = any(written and written.find() == output.target for written in finished)
        if wrote_it and output.replaces_a_file and self.inputs.piped(str(output.target)):
            output.discard()
            raise StreamDedupError(
                f"the input is {output.name} itself, which an earlier scan with this state wrote, "
                "so its records would be dropped as copies of themselves. It stands as it was. "
                "To scan it again, start with a new --state folder"
            )

    def keep_replaced(self, output: OutputFile) -> Path | None:
        """Before the unique output is published: keep the file that it replaces, and say where.

        Its records count as seen, so no later scan would write them again.
        """
        if not output.replaces_a_file or self._own_earlier.get("--unique") == output.target:
            return None
        folder = self._store.folder / "replaced"
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        link_or_copy(output.target, folder / output.target.name)
        return folder / output.target.name

    def save(self, *, finished: bool) -> None:
        """Save, once the outputs are on disk."""
        began = time.monotonic()
        with suppress(OSError):  # pipes and terminals cannot
            os.fsync(1)
        for output in self._outputs.values():
            if output.is_file:
                with suppress(OSError):  # nor can some network file systems
                    sync_folder(output.location.parent)
        scan = Scan(
            self.inputs.fingerprints(),
            self._from_pipe,
            finished,
            self.engine.events,
            {option: Written.of(output) for option, output in self._outputs.items()},
            self.writer.shape if self.writer else "",
        )
        self._store.save(
            self.engine,
            self._history.encode_with(scan, self.start),
            new_restore_point=not (self.has_saved or self.start.repeats),
        )
        self.has_saved, self._saved_events = True, self.engine.events
        self._saved_at = time.monotonic()
        self._save_took = self._saved_at - began

    @property
    def _has_news(self) -> bool:
        return self.engine.events != self._saved_events and not self.is_behind

    def _seconds_to_wait(self, least: float) -> float:
        return self._saved_at + max(least, _WORK_PER_SAVE * self._save_took) - time.monotonic()

    def _save_if_quiet(self, descriptor: int) -> None:
        if self._has_news and stays_quiet(descriptor, max(QUIET_SECONDS, self._seconds_to_wait(0))):
            with self._signals.interrupting(False):
                self._save_midway()

    def _save_midway(self) -> None:
        try:
            for output in self._outputs.values():
                output.sync()
            if self._from_pipe:
                self.take_over_outputs()
        except OSError as error:  # inside the reader, it would pass for a fault of the input
            raise StreamDedupError(f"cannot write the output: {error.strerror}") from error
        self.save(finished=False)
