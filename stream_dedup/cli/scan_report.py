"""What `scan` tells its user on stderr, and the file of rejected records."""

import base64
import logging
import sys
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, Any, Self

import msgspec

from stream_dedup.cli.terminal import printable, printable_json
from stream_dedup.formats.files.output import OutputFile
from stream_dedup.formats.files.reader import FileReader
from stream_dedup.formats.files.sources import Reject
from stream_dedup.records import BatchResult
from stream_dedup.settings import Settings

if TYPE_CHECKING:
    from rich.progress import Progress

    from stream_dedup.engine.engine import Engine

_REJECTS_SHOWN = 20
_TEXTS_FOR_A_HINT = 10
# A scan that ends sooner needs no bar, and is spared the import.
_SECONDS_BEFORE_BAR = 0.3


def _counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" + ("" if number == 1 else "s")


class ScanReport:
    """Counts what happens, shows progress on a terminal, and sums up."""

    def __init__(self, reader: FileReader) -> None:
        self.records = 0
        self.rejected = 0
        self.dropped = 0
        # Of --against: its documents, and its records that were rejected.
        self._reference, self._rejected_of_reference = 0, 0
        self._alerts: Counter[str] = Counter()
        self._remarks: list[str] = []
        self._reader = reader
        self.rejects_file: OutputFile | None = None
        self._started = time.monotonic()
        self._progress: Progress | None = None
        self._on_terminal = sys.stderr.isatty()

    def __enter__(self) -> Self:
        if logging.lastResort:
            logging.lastResort.addFilter(self._make_room)
        return self

    def __exit__(self, *_: object) -> None:
        if logging.lastResort:
            logging.lastResort.removeFilter(self._make_room)
        self.hide_progress()

    @property
    def has_rejects(self) -> bool:
        return bool(self.rejected or self._rejected_of_reference)

    def start_clock(self) -> None:
        """Call when the engine is ready."""
        self._started = time.monotonic()

    def note_engine_counts(self, engine: "Engine") -> None:
        """Call after the last batch. The summary then says what may have hidden a duplicate."""
        counts = engine.counts()
        remarks = [
            (
                counts.replaced,
                "Records that replaced other content under the same id: {:,}. The two were not "
                "compared. If they are different documents, name another --id-field, or set "
                "--id-field '' --url-field '' to number the records.",
            ),
            (
                counts.resent,
                "Records that repeated both the id and the content of an earlier one: {:,}. "
                "To drop such records, add --drop-resends.",
            ),
            (counts.dropped_resends, "Resends among the dropped records: {:,}."),
            (
                counts.unfinished,
                "Unfinished documents, which match nothing until their last piece comes: {:,}. "
                "If `more` is a field of your own, set --op-field ''.",
            ),
            (
                engine.stats().capped_buckets,
                "Lookups that read a crowded bucket only in part: {:,}. Near-duplicates may have "
                "been missed, though no identical text. To read more, raise --bucket-limit.",
            ),
        ]
        self._remarks = [remark.format(count) for count, remark in remarks if count]
        self._remarks += _remarks_on_lengths(engine)

    def add(self, accepted: int, result: BatchResult, rejects: list[Reject]) -> None:
        """Take in one batch's outcome."""
        self.records += accepted + len(rejects)
        kinds = Counter(alert.type for alert in result.alerts)
        self._alerts.update(kinds)
        self.dropped += len(result.dropped) - kinds["answer"]
        self._show_rejects(rejects, self.rejected)
        self.rejected += len(rejects)
        if rejects and self.rejects_file:
            self.rejects_file.write(b"".join(map(_reject_line, rejects)))
            self.rejects_file.flush()
        self._update_progress()

    def add_reference(self, documents: int, rejects: list[Reject]) -> None:
        """Take in a batch of the reference, which has so many `documents` with it."""
        self._reference = documents
        self._show_rejects(rejects, self._rejected_of_reference)
        self._rejected_of_reference += len(rejects)
        self._update_progress()

    def _show_rejects(self, rejects: list[Reject], earlier: int) -> None:
        for count, reject in enumerate(rejects, earlier + 1):
            if count <= _REJECTS_SHOWN:
                self.say(f"Rejected {reject.location}: {reject.reason}")
            elif count == _REJECTS_SHOWN + 1:
                self.say("More rejects are counted but not shown.")

    def _update_progress(self) -> None:
        if self._on_terminal and time.monotonic() - self._started > _SECONDS_BEFORE_BAR:
            with suppress(OSError):
                self._show_progress()

    def say(self, message: str) -> None:
        """One line on stderr."""
        self.hide_progress()
        with suppress(OSError):  # a terminal that has hung up must not cost the save
            print(printable(message), file=sys.stderr, flush=True)

    def summarise(self) -> None:
        """The closing lines."""
        kinds = ["duplicate", *sorted(self._alerts.keys() - {"duplicate"})]
        alerts = ", ".join(_counted(self._alerts[kind], f"{kind} alert") for kind in kinds)
        kept = self.records - self.rejected - self.dropped - self._alerts["answer"]
        self.say(
            f"Scanned {_counted(self.records, 'record')} in "
            f"{time.monotonic() - self._started:.1f} s: {alerts}, "
            f"{kept:,} kept, {self.dropped:,} dropped, {self.rejected:,} rejected."
        )
        if self._reference:
            self.say(f"The reference has {_counted(self._reference, 'document')}.")
        if self._rejected_of_reference:
            self.say(
                f"Records of the reference that were rejected: {self._rejected_of_reference:,}. "
                "Their copies were not looked for."
            )
        if skipped := +self._reader.skipped:
            reasons = ", ".join(f"{why} ({count:,})" for why, count in skipped.most_common())
            self.say(f"Skipped {skipped.total():,}: {reasons}.")
        for remark in self._remarks:
            self.say(remark)
        if self.rejected and not self.rejects_file:
            self.say("To keep the rejected records, add --rejects FILE.")

    def hide_progress(self) -> None:
        """Clear the bar, which comes back with the next batch."""
        if self._progress and self._progress.live.is_started:
            with suppress(OSError):
                self._progress.stop()

    def _make_room(self, _: logging.LogRecord) -> bool:
        """A log filter that lets all through, once the bar is out of the way."""
        self.hide_progress()
        return True

    def _show_progress(self) -> None:
        if not self._progress:
            from rich import console, progress

            self._progress = progress.Progress(
                progress.BarColumn(),
                progress.TaskProgressColumn(),
                progress.TextColumn("{task.description}", markup=False),
                progress.TimeRemainingColumn(),
                console=console.Console(stderr=True),
                transient=True,
                redirect_stdout=False,
                redirect_stderr=False,
                refresh_per_second=5,
            )
            self._task = self._progress.add_task("", total=self._reader.total_bytes)
        counts = f"{_counted(self.records, 'record')}, {_counted(self._alerts.total(), 'alert')}"
        if self._reference and not self.records:
            counts = f"{_counted(self._reference, 'document')} of the reference"
        done, total = self._reader.bytes_read, self._reader.total_bytes
        self._progress.update(self._task, completed=done, total=total, description=counts)
        self._progress.start()


def _remarks_on_lengths(engine: "Engine") -> Iterator[str]:
    from stream_dedup.tuning.lengths import SHORT_WORDS, count_lengths

    settings, lengths = engine.settings, count_lengths(engine.store)
    if lengths.blank:
        cause = "too few words for --min-words" if settings.min_words else "no word"
        cause += " once --ignore has been applied" * bool(settings.ignore)
        remedy = "" if settings.forms else " To compare emoji and symbols, add --keep-symbols."
        yield f"Texts that match nothing, since they have {cause}: {lengths.blank:,}.{remedy}"
    is_plain = settings.shingle == Settings.shingle and not settings.keep_symbols
    if is_plain and lengths.texts >= _TEXTS_FOR_A_HINT and 2 * lengths.short > lengths.texts:
        yield (
            f"Most texts have under {SHORT_WORDS} words, so one changed word hides a copy. "
            "Try --preset short."
        )


def _reject_line(reject: Reject) -> bytes:
    line: dict[str, Any] = {
        "schema": 1,
        "location": reject.location,
        "reason": reject.reason.encode(errors="backslashreplace").decode(),
    }
    try:
        line["record"] = reject.raw.decode()
    except UnicodeDecodeError:
        line["record_base64"] = base64.b64encode(reject.raw).decode()
    return printable_json(msgspec.json.encode(line)) + b"\n"
