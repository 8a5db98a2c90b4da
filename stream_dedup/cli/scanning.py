"""One scan, from opening its outputs to saving its state."""

import os
import signal
import stat
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from types import FrameType
from typing import TYPE_CHECKING, NamedTuple, Self

import msgspec

from stream_dedup.cli.main import discard_stdout
from stream_dedup.cli.scan_report import ScanReport
from stream_dedup.errors import SettingsError, StreamDedupError
from stream_dedup.formats.files.batches import Batch
from stream_dedup.formats.files.folders import STDIN, Identity, identity_of, list_files
from stream_dedup.formats.files.reader import FileReader
from stream_dedup.formats.files.unique import UniqueWriter, open_output
from stream_dedup.settings import Settings

if TYPE_CHECKING:
    from stream_dedup.engine.engine import Engine

SOME_REJECTED = 3
# A shell reports a signal as 128 plus its number, and SIGPIPE is 13.
_BY_SIGNAL = 128
_PIPE_CLOSED = _BY_SIGNAL + 13
_NO_FILE = (0, 0)


class Outputs(NamedTuple):
    """The paths that a scan writes."""

    unique: str | None
    rejects: str | None
    state: str | None


class _Signals:
    """Lets Ctrl-C and SIGTERM break off reading, but never a batch that is being applied."""

    def __init__(self) -> None:
        self.received = 0
        self._reading = False

    def __enter__(self) -> Self:
        numbers = (signal.SIGINT, signal.SIGTERM)
        self._previous = {number: signal.signal(number, self._handle) for number in numbers}
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler)

    def _handle(self, number: int, _: FrameType | None) -> None:
        self.received = number
        signal.signal(number, signal.SIG_DFL)  # a second one ends the process at once
        if self._reading:
            self._reading = False
            raise KeyboardInterrupt

    def until_received(self, batches: Iterator[Batch]) -> Iterator[Batch]:
        while True:
            try:
                self._reading = True
                batch = None if self.received else next(batches, None)
                self._reading = False
            except KeyboardInterrupt:
                return
            finally:
                self._reading = False
            if batch is None:
                return
            yield batch


def scan(
    paths: Sequence[str], reader: FileReader, settings: Settings, threads: int, outputs: Outputs
) -> int:
    """Returns the exit status."""
    _refuse_overwriting(paths, outputs)
    with ExitStack() as closing:
        signals = closing.enter_context(_Signals())
        store = None
        if outputs.state:
            from stream_dedup.engine.snapshot import StateDirectory

            store = closing.enter_context(StateDirectory(outputs.state))
            engine = store.load(settings, threads)
        else:
            from stream_dedup.engine.engine import Engine

            engine = Engine(settings, threads)
        try:
            report = _detect(paths, reader, engine, outputs, signals)
        except BrokenPipeError:
            # Nothing is saved, because the state would count alerts that nobody got.
            discard_stdout()
            return _PIPE_CLOSED if any(outputs) else 0
        except OSError as error:
            if error.filename:
                raise
            raise StreamDedupError(f"cannot write the output: {error.strerror}") from error
        if store:
            store.save(engine)
        if signals.received:
            report.say("Stopped before the end of the input.")
        report.summarise()
    if signals.received:
        return _BY_SIGNAL + signals.received
    return SOME_REJECTED if report.rejected else 0


def _detect(
    paths: Sequence[str],
    reader: FileReader,
    engine: "Engine",
    outputs: Outputs,
    signals: _Signals,
) -> ScanReport:
    """Run every batch through the detector. On return all output is written and closed."""
    with ExitStack() as closing:
        if outputs.state:
            closing.callback(_sync, outputs)
        unique = outputs.unique and closing.enter_context(UniqueWriter(open_output(outputs.unique)))
        rejects_file = (
            closing.enter_context(open_output(outputs.rejects)) if outputs.rejects else None
        )
        report = closing.enter_context(ScanReport(reader, rejects_file))
        batches = reader.read(
            paths,
            events_before=engine.events,
            whole_rows=bool(unique),
            ignored={_identity(output) for output in (*outputs, 1, 2)} - {_NO_FILE},
        )
        encode_lines = msgspec.json.Encoder().encode_lines
        shares_terminal = sys.stdout.isatty()
        batch = None
        for batch in signals.until_received(batches):
            if unique:
                unique.prepare(batch)
            result = engine.add_batch(batch.documents)
            if result.alerts:
                if shares_terminal:
                    report.hide_progress()
                _write_stdout(encode_lines(result.alerts))
            if unique:
                unique.write(batch, result.dropped.union(result.rejected))
            refused = [batch.reject(n, reason) for n, reason in sorted(result.rejected.items())]
            report.add(len(batch.documents) - len(refused), result, batch.rejects + refused)
        if batch and batch.source.format == "text" and report.records == 1 and not outputs.state:
            report.say(
                f"{batch.source.name} was read as one document. "
                "For a document a line, set --format lines."
            )
    return report


def _write_stdout(content: bytes) -> None:
    # Unbuffered stdout, as under PYTHONUNBUFFERED, may take only a part when a signal comes.
    rest = memoryview(content)
    while rest:
        rest = rest[sys.stdout.buffer.write(rest) or 0 :]
    sys.stdout.buffer.flush()


def _sync(outputs: Outputs) -> None:
    """Put the output on disk before the state that counts it as done."""
    with suppress(OSError):  # pipes and terminals cannot
        os.fsync(1)
    for path in (outputs.unique, outputs.rejects):
        if path and os.path.isfile(path):
            with open(path, "ab") as file:
                os.fsync(file.fileno())


def _identity(file: str | int | None) -> Identity:
    """Of a file or folder that exists. Devices and pipes can be shared, so they have none."""
    with suppress(OSError):
        if file and stat.S_IFMT((status := os.stat(file)).st_mode) in (stat.S_IFREG, stat.S_IFDIR):
            return identity_of(status)
    return _NO_FILE


def _refuse_overwriting(paths: Sequence[str], outputs: Outputs) -> None:
    named = {"--unique": outputs.unique, "--rejects": outputs.rejects}
    taken = {_identity(1): "the alerts on stdout"}
    if any(_identity(path) != _NO_FILE for path in named.values()):
        taken |= {file.identity: f"the input {file.name}" for file in list_files(paths, Counter())}
    for option, path in named.items():
        if path == STDIN:
            raise SettingsError(f"{option} needs a file, because alerts go to stdout")
        if (identity := _identity(path)) != _NO_FILE and identity in taken:
            raise SettingsError(f"{option} {path} would overwrite {taken[identity]}")
    if outputs.unique and outputs.rejects and outputs.unique != os.devnull:
        linked = _identity(outputs.unique) == _identity(outputs.rejects) != _NO_FILE
        if linked or Path(outputs.unique).resolve() == Path(outputs.rejects).resolve():
            raise SettingsError("--unique and --rejects need a file each")
    # `scan a.jsonl >> a.jsonl` would read its own alerts for ever.
    if _identity(1) != _NO_FILE and _identity(1) in map(_identity, paths):
        raise SettingsError("stdout is one of the inputs: write the alerts to another file")
