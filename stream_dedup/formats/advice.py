"""Warnings about records that can be read, but probably not as the user meant."""

import logging
import re
from collections.abc import Sequence

from stream_dedup.formats.events import STANDARD, Event, Fields, listed
from stream_dedup.formats.paths import lookup, paths_in
from stream_dedup.records import Document

# So many records at the start of an input are looked at.
SAMPLE_SIZE = 100

logger = logging.getLogger("stream_dedup")

_PAGE_START = re.compile(r"\s*<(?:!doctype html|html|head|body)\b", re.IGNORECASE)
_CLOSING_TAG = re.compile(r"</(?:p|div|span|a|li|td|h[1-6]|script|style)>", re.IGNORECASE)
_SEARCHED_CHARACTERS = 4_096
_LIKE_A_TIME = re.compile(r"time|date|created|published|updated|(?:^|[_.])ts$|_at$", re.IGNORECASE)


class Advisor:
    """Gives each warning once. `needs_times` says that a window is set."""

    def __init__(self, needs_times: bool = False) -> None:
        # Whether the first records of the input are still to be looked at.
        self.is_sampling = True
        self._input: object = None
        self._needs_times = needs_times
        self._said: set[str] = set()

    def reading(self, source: object) -> None:
        """Call before each batch with its input. A new input is sampled again."""
        if source is not self._input:
            self._input, self.is_sampling = source, True

    def warn(self, message: str, *, subject: str | None = None) -> None:
        """Log a warning, unless one on this `subject`, or this very one, has been given."""
        if (subject or message) not in self._said:
            self._said.add(subject or message)
            logger.warning("%s", message)

    def omit(self, subject: str) -> None:
        """Give no warning on this subject, since the user has seen to it."""
        self._said.add(subject)

    def check_first(
        self, documents: Sequence[Document], events: Sequence[Event], fields: Fields
    ) -> None:
        """Warn of mistyped fields, missing times and markup in an input's first documents.

        `events` are what the first of them came from. Sampling ends unless all are deletes.
        """
        sample = [
            event for event, each in zip(events, documents, strict=False) if each.op != "delete"
        ]
        if not sample:
            return
        self.is_sampling = False
        # A mistyped field that a record can do without would otherwise go unnoticed.
        for option, path in fields.named:
            if any(sample) and all(lookup(event, path) is None for event in sample):
                self.warn(f"The first records have no {path!r} field: check {option}.")
        self._check_times(documents, sample[0], fields)
        for path in fields.content.texts:
            remedy = f"--html-field {path}" + (" in place of --text-field" * (path != "text"))
            self.check_markup([lookup(event, path) for event in sample], remedy)

    def _check_times(self, documents: Sequence[Document], event: Event, fields: Fields) -> None:
        """With a window, say if the first documents have no time. `event` is one of theirs."""
        undated = [each.timestamp is None for each in documents if each.op == "put"]
        if not (self._needs_times and fields.time and undated and all(undated)):
            return
        likely = listed(
            path for path in paths_in(event) if _LIKE_A_TIME.search(path) and path != fields.time
        )
        self.warn(
            f"--window is set, but the first records have no time in a {fields.time!r} field, so "
            "it goes by when they arrive. Name their time with --time-field"
            + (f" (found {likely})" if likely else "")
            + ", or set --time-field '' if they have none.",
            subject="times",
        )

    def check_markup(self, texts: Sequence[object], remedy: str) -> None:
        """Warn if a text is HTML, which would match by its template. `remedy` is the option."""
        if "markup" not in self._said and any(map(_is_markup, texts)):
            self.warn(
                "A text is HTML, and its tags are compared like words. To compare the main "
                f"content of pages, set {remedy}. To drop only the tags, set --ignore markup.",
                subject="markup",
            )

    def say_unused(self, fields: Fields, date_order: str | None, cause: str) -> None:
        """Warn that the field options do nothing. `cause` names the input that has no fields."""
        options = [
            f"--{role}-field"
            for role, given, standard in zip(Fields._fields, fields, STANDARD, strict=True)
            if given and given != standard
        ] + (["--date-order"] if date_order else [])
        if options:
            self.warn(f"Not using {', '.join(options)}: {cause} has no fields.", subject="unused")


def _is_markup(text: object) -> bool:
    start = text[:_SEARCHED_CHARACTERS] if isinstance(text, str) else ""
    return "<" in start and bool(_PAGE_START.match(start) or len(_CLOSING_TAG.findall(start)) > 1)
