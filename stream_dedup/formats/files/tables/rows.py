"""A batch of a table's rows, which become Python objects only if someone asks for one."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import pyarrow as pa

from stream_dedup.errors import RecordError
from stream_dedup.formats.events import MAX_RECORD_BYTES, TOO_LARGE
from stream_dedup.formats.files.tables.table import cast_batch, map_schema

Row = dict[str, Any] | RecordError


class TableRows(Sequence[Row]):
    """An event for each row, with the value of column `names[field]` as its `field`.

    `numbers` are the rows' own in the file, from 1.
    """

    def __init__(self, batch: Any, names: dict[str, str], numbers: range) -> None:
        self._batch = batch.select(list(dict.fromkeys(names.values())))
        self._names, self.numbers = names, numbers

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, which: Any) -> Any:
        return self._all[which]

    def __iter__(self) -> Iterator[Row]:
        return iter(self._all)

    @property
    def columns(self) -> dict[str, Any]:
        """By field."""
        return {field: self._batch.column(name) for field, name in self._names.items()}

    @property
    def size(self) -> int:
        """Of those columns, in bytes."""
        return int(self._batch.nbytes)

    def take(self, indices: Sequence[int]) -> list[Row]:
        """These events, at no cost for the others."""
        if len(indices) == len(self):
            return self._all
        return _events(self._batch.take(indices), self._names)

    @cached_property
    def _all(self) -> list[Row]:
        return _events(self._batch, self._names)


def _events(batch: Any, names: dict[str, str]) -> list[Row]:
    try:
        wanted = cast_batch(batch, map_schema(batch.schema, _for_python), safe=False)
        if wanted.nbytes <= MAX_RECORD_BYTES:
            columns = [wanted.column(name).to_pylist() for name in names.values()]
            return [dict(zip(names, cells, strict=True)) for cells in zip(*columns, strict=True)]
        problem = TOO_LARGE
    except (ValueError, OverflowError, pa.ArrowException) as error:
        problem = f"a value cannot be read: {error}"
    if len(batch) == 1:
        return [RecordError(problem)]
    return [event for row in range(len(batch)) for event in _events(batch.slice(row, 1), names)]


def _for_python(kind: Any) -> Any:
    """Times in microseconds of UTC, as Python has no nanoseconds and may lack the zone."""
    if pa.types.is_dictionary(kind):
        return kind.value_type
    return pa.timestamp("us") if pa.types.is_timestamp(kind) else kind
