"""What a state folder remembers of its scans, and what that means for the next one.

The index drops a record that it has seen, so a scan that is run again would lose its own output.
The folder therefore keeps the index from before its last scan as a restore point, and a scan of
the same input starts from there. It then gives all that an unbroken run gives.
"""

import os
from pathlib import Path
from typing import NamedTuple

import msgspec

from stream_dedup.errors import StateError, StreamDedupError
from stream_dedup.formats.files.fingerprints import Fingerprint, Inputs, sampled_hash
from stream_dedup.formats.files.output import OutputFile

_VERSION = 1
# The oldest scans are forgotten once the later ones have so many hashes between them.
_MOST_HASHES = 100_000


class Written(msgspec.Struct):
    """An output as it was when the state was saved."""

    target: bytes
    location: bytes
    # Bytes before `start` are from the stopped scans that this one carried on.
    start: int
    size: int
    hash: int | None

    @classmethod
    def of(cls, output: OutputFile) -> "Written":
        """The output as it is on disk now."""
        size = output.size
        found = sampled_hash(str(output.location), size) if output.is_file else None
        return cls(bytes(output.target), bytes(output.location), output.start, size, found)

    def is_at(self, path: Path) -> bool:
        """Whether a file still starts with what was written."""
        return self.hash is not None and sampled_hash(str(path), self.size) == self.hash

    def find(self) -> Path | None:
        """The file, unless it has been moved or changed."""
        path = Path(os.fsdecode(self.location))
        return path if self.is_at(path) else None


class Scan(msgspec.Struct):
    """One scan, up to its last save."""

    inputs: list[Fingerprint]
    from_pipe: bool
    finished: bool
    # The engine's count of events at the save.
    events: int
    # By option: `--unique`, `--groups`, `--rejects`.
    outputs: dict[str, Written]
    # What an output must share with its unique output to go on from it. Empty if none can.
    shape: str

    @property
    def unique_target(self) -> bytes | None:
        """Where its unique output belongs."""
        return self.outputs["--unique"].target if "--unique" in self.outputs else None


class Start(NamedTuple):
    """How a scan stands to earlier ones. At most one of the two is set."""

    # The last scan, which this one does again from the restore point.
    repeats: Scan | None = None
    # A stopped scan of a pipe, to whose outputs this one adds.
    carries_on: Scan | None = None


class _Versioned(msgspec.Struct):
    version: int


class History(_Versioned):
    """The last scan, after the latest one for each other unique output."""

    scans: list[Scan]

    @classmethod
    def decode(cls, note: bytes, folder: str) -> "History":
        """The history in a snapshot's note, which may be empty."""
        if not note:
            return cls(_VERSION, [])
        version = msgspec.msgpack.decode(note, type=_Versioned).version
        if version != _VERSION:
            raise StateError(
                f"{folder}: its record of scans has format version {version}, and this release "
                f"reads version {_VERSION}. Upgrade stream-dedup"
            )
        return msgspec.msgpack.decode(note, type=cls)

    def encode_with(self, scan: Scan, start: Start) -> bytes:
        """The note for a snapshot that holds `scan` too."""
        kept, hashes = [scan], 0
        for earlier in reversed(self.scans):
            hashes += sum(len(each.hashes) + len(each.records) for each in earlier.inputs)
            if hashes > _MOST_HASHES:
                break
            superseded = earlier.unique_target in (None, scan.unique_target)
            if earlier.inputs and not superseded and earlier is not start.repeats:
                kept.append(earlier)
        return msgspec.msgpack.encode(History(_VERSION, kept[::-1]))

    def start(self, inputs: Inputs, from_pipe: bool, unique: Path | None) -> Start:
        """Decide how a scan starts. Raises StreamDedupError where it would cost records."""
        if not self.scans:
            return Start()
        last, target = self.scans[-1], bytes(unique) if unique else None
        # A finished scan into another output, or into none, is asked what the state knows.
        asks_again = not last.finished or (target and last.unique_target in (None, target))
        if asks_again and inputs.contain(last.inputs):
            return Start(repeats=last)
        earlier = next((scan for scan in self.scans if scan.unique_target == target), None)
        if not target or not earlier or earlier.outputs["--unique"].hash is None:
            return Start()
        output = earlier.outputs["--unique"].find()
        if earlier is not last and inputs.contain(earlier.inputs):
            if output or inputs.are_just(earlier.inputs):
                raise StreamDedupError(_scanned_before(output))
        elif output and not earlier.finished and earlier.inputs:
            if from_pipe and earlier.from_pipe and earlier.shape:
                return Start(carries_on=earlier)
            raise StreamDedupError(unfinished_output(output))
        return Start()

    def read_last_time(self, inputs: Inputs) -> str | None:
        """The name of a file that the last scan read too, if there is one."""
        return next(inputs.unchanged(self.scans[-1].inputs), None) if self.scans else None


def unfinished_output(output: Path) -> str:
    """Why a new input cannot go to the output of a stopped scan."""
    return (
        f"{output} is from a scan of other input that did not finish, and the state counts its "
        "records as seen. Run that scan again, or move the file away, or name another --unique file"
    )


def _scanned_before(output: Path | None) -> str:
    stands = f"What that scan kept is in {output}. " if output else ""
    return (
        "this input was scanned with this state before the last scan, so its records would be "
        f"dropped as copies of themselves. {stands}Leave the input out, or name another --unique "
        "file for the records that are new, or start with a new --state folder"
    )
