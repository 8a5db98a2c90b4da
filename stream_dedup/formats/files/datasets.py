"""Data set folders as Hugging Face, Spark, Dask and Hive write them: metadata and partitions."""

import glob
import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from datetime import date
from typing import NamedTuple
from urllib.parse import unquote

# Files and folders that only these tools write, and that never hold records.
_METADATA = re.compile(
    r"_SUCCESS|_metadata|_common_metadata|_(?:started|committed)_\w+|.*_\$folder\$|_temporary"
    r"|_delta_log|_spark_metadata|_symlink_format_manifest|dataset_(?:infos?|dict)\.json"
)
# Beside data these describe it. Among other texts they are texts.
_NOTES = re.compile(
    r"(?i)(?:readme|licen[cs]e|copying|notice|citation|changelog|datasheet|sha\d*sums|md5sums)"
    r"(?:[._-][a-z0-9-]+)?(?:\.(?:md|txt|rst))?|.*\.(?:py|ipynb|ya?ml|cff|crc|md5|sha256|lock)"
    r"|croissant\.json"
)
# What the `datasets` library keeps beside its dataset_info.json.
_HUGGING_FACE = re.compile(r"state\.json|cache-\w+\.arrow")
_DATA = re.compile(
    r"(?i)(?:.*\.(?:parquet|parq|pq|arrows?|feather|ipc|jsonl?|ndjson|[ct]sv)"
    r"|part-[0-9]{5}[\w-]*|[0-9]{6}_[0-9]+|[0-9]+\.part)(?:\.(?:gz|zstd?|bz2|xz))?"
)
_TEXT = re.compile(r"(?i).*\.(?:txt|text|md|rst|x?html?|py|ya?ml)(?:\.(?:gz|zstd?|bz2|xz))?")
_PARTITION = re.compile(r"([^=?&]+)=(.*)", re.DOTALL)
_NULL = "__HIVE_DEFAULT_PARTITION__"
_WHOLE_NUMBER = re.compile(r"0|-?[1-9][0-9]{0,17}")
_DAY = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")

Value = str | int | date | None


class Partition(NamedTuple):
    """A column whose value stands in a folder's name, as in `lang=en`."""

    name: str
    value: Value
    # The type that all of the column's values have.
    kind: type


def is_metadata(name: str) -> bool:
    """Whether a file or folder is a data tool's own bookkeeping."""
    return bool(_METADATA.fullmatch(name))


def keeps_old_versions(folder: str) -> bool:
    """Whether a folder is a table whose log says which of its files still count."""
    logs = ("_delta_log", ".hoodie", os.path.join("metadata", "*.metadata.json"))
    return any(glob.glob(log, root_dir=folder) for log in logs)


def notes_among(paths: Sequence[str], has_metadata: bool) -> set[str]:
    """The paths, among a folder's, of files such as a README that only describe its data.

    Empty unless the folder is a data set. `has_metadata` says that a data tool has written there.
    """
    names = {path: os.path.basename(path) for path in paths}
    data = {path for path, name in names.items() if _DATA.fullmatch(name)}
    notes = {
        path
        for path, name in names.items()
        if (_NOTES.fullmatch(name) and (path not in data or name == "croissant.json"))
        or (_HUGGING_FACE.fullmatch(name) and _is_beside(path, "dataset_info.json"))
    }
    has_texts = any(_TEXT.fullmatch(names[path]) for path in names.keys() - notes)
    # More scripts than a data set has beside it are what the user means to compare.
    is_code = sum(name.endswith(".py") for name in names.values()) > max(2, len(data))
    return notes if data - notes and (has_metadata or not (has_texts or is_code)) else set()


def partitions_of(folders: Sequence[str], *, varying: bool = False) -> list[tuple[Partition, ...]]:
    """The partition columns that each path names. With `varying`, only those that differ."""
    named = [dict(_pairs(folder)) for folder in folders]
    values: dict[str, set[str | None]] = defaultdict(set)
    for pairs in named:
        for name, text in pairs.items():
            values[name].add(text)
    kinds = {name: _kind(texts) for name, texts in values.items() if len(texts) > varying}
    return [
        tuple(
            Partition(name, None if text is None else kinds[name][1](text), kinds[name][0])
            for name, text in pairs.items()
            if name in kinds
        )
        for pairs in named
    ]


def _is_beside(path: str, name: str) -> bool:
    return os.path.exists(os.path.join(os.path.dirname(path), name))


def _pairs(folder: str) -> Iterable[tuple[str, str | None]]:
    for part in os.fsencode(folder).decode(errors="backslashreplace").split(os.sep):
        if found := _PARTITION.fullmatch(part):
            yield unquote(found[1]), None if found[2] == _NULL else unquote(found[2])


def _kind(texts: set[str | None]) -> tuple[type, Callable[[str], Value]]:
    """The type of a partition column, and its parser. It must lose nothing: `007` stays text."""
    filled = [text for text in texts if text is not None]
    if filled and all(map(_WHOLE_NUMBER.fullmatch, filled)):
        return int, int
    with suppress(ValueError):
        if filled and all(_DAY.fullmatch(text) and date.fromisoformat(text) for text in filled):
            return date, date.fromisoformat
    return str, str
