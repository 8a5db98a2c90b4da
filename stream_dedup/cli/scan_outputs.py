"""The paths that a scan writes, and the check that they cost no input."""

import os
import stat
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

from stream_dedup.errors import SettingsError
from stream_dedup.formats.files.folders import STDIN, Identity, identity_of, list_files

_NO_FILE = (0, 0)


class Outputs(NamedTuple):
    """The paths that a scan writes."""

    unique: str | None
    groups: str | None
    rejects: str | None
    state: str | None

    @property
    def files(self) -> dict[str, str]:
        """The output files' names, by option."""
        named = {"--unique": self.unique, "--groups": self.groups, "--rejects": self.rejects}
        return {option: name for option, name in named.items() if name}


def identities(*files: str | Path | int | None) -> set[Identity]:
    """Of those files and folders that exist. Devices and pipes can be shared, so they have none."""
    return set(map(_identity, files)) - {_NO_FILE}


def refuse_overwriting(paths: Sequence[str], outputs: Outputs) -> None:
    """Raises SettingsError if an output is an input, or is another output."""
    taken = {_identity(1): "the alerts on stdout"}
    if identities(*outputs.files.values()):
        taken |= {file.identity: f"the input {file.name}" for file in list_files(paths, Counter())}
    for option, path in outputs.files.items():
        if path == STDIN:
            raise SettingsError(f"{option} needs a file, because alerts go to stdout")
        if (identity := _identity(path)) != _NO_FILE and identity in taken:
            raise SettingsError(
                f"{option} {path} would overwrite {taken[identity]}: name another file, outside "
                "any folder that is scanned"
            )
    for (option, path), (other_option, other) in combinations(outputs.files.items(), 2):
        linked = _identity(path) == _identity(other) != _NO_FILE
        if path != os.devnull and (linked or Path(path).resolve() == Path(other).resolve()):
            raise SettingsError(f"{option} and {other_option} need a file each")
    # `scan a.jsonl >> a.jsonl` would read its own alerts for ever.
    if identities(1) & identities(*paths):
        raise SettingsError("stdout is one of the inputs: write the alerts to another file")


def _identity(file: str | Path | int | None) -> Identity:
    with suppress(OSError):
        if file and stat.S_IFMT((status := os.stat(file)).st_mode) in (stat.S_IFREG, stat.S_IFDIR):
            return identity_of(status)
    return _NO_FILE
