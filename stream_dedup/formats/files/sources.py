"""What every format's reader is given, and what it gives back."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from stream_dedup.errors import StreamDedupError
from stream_dedup.formats.encodings import FileEncoding
from stream_dedup.formats.files.folders import InputFile
from stream_dedup.formats.files.notices import Notices


class UnreadableFile(StreamDedupError):
    """No record of a file can be read."""


class Reject(NamedTuple):
    """A record that cannot be used, with its bytes where there are any."""

    location: str
    reason: str
    raw: bytes = b""


@dataclass
class Source:
    """One input, and what it takes to write records again in its format."""

    name: str
    # Starts the id of a record that has none. No two inputs of one stream share it.
    id_prefix: str
    format: str
    encoding: str = "utf-8"
    mark: bytes = b""
    newline: bytes = b"\n"
    # A table's bytes up to its first row, and what another table must equal to continue it.
    header: bytes = b""
    columns: Any = None
    file: InputFile | None = None
    # How the bytes of a text format's records become text.
    decoding: FileEncoding | None = None
    notices: Notices = field(default_factory=Notices)

    def warn(self, topic: str, message: str, line: int | None = None) -> None:
        """Tell the user of a guess about this input, once for each `topic`."""
        self.notices.warn(topic, self.name, message, line)


@dataclass
class Records:
    """Records as a file had them. The sequences run in step."""

    # JSON in UTF-8 if `is_json`, else events: a list, or a table's `TableRows`.
    values: Any = field(default_factory=list)
    raws: list[bytes] = field(default_factory=list)
    # "7.2" is the second record on line 7.
    numbers: Sequence[int | str] = ()
    rejects: list[Reject] = field(default_factory=list)
    is_json: bool = False
    # What the numbers count: lines, or such as a "row". A file that is one document has none.
    unit: str = "line"
    # Lines of records that are counted otherwise.
    lines: Sequence[int] = ()
    # A table's whole rows, in place of raws.
    table: Any = None

    def location(self, name: str, index: int) -> str:
        """Where a user finds the record."""
        if not self.numbers:
            return name
        if self.unit == "line":
            return f"{name}:{self.numbers[index]}"
        line = f":{self.lines[index]}" if self.lines else ""
        return f"{name}{line}, {self.unit} {self.numbers[index]}"
