"""What the readers of Parquet and Arrow give, and changes of type that keep the values."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pyarrow as pa

from stream_dedup.formats.files.streams import BLOCK_BYTES

# What pyarrow raises for a file that is cut short or damaged.
DAMAGE = (pa.ArrowException, OSError, UnicodeDecodeError, MemoryError, OverflowError)
# A file's sizes count a repeated value once, so they cannot be trusted alone to bound a batch.
_MOST_ROWS = 512


class Unreadable(NamedTuple):
    """Rows that cannot be read. `rows` is None where nobody can tell how many."""

    rows: int | None
    reason: str


@dataclass
class Table:
    """An open file."""

    schema: Any
    # Takes the names of the columns to read, or None for all. Yields batches and `Unreadable`.
    batches: Callable[[list[str] | None], Iterator[Any]]
    # May read the whole file. None for a stream.
    count_rows: Callable[[], int] | None = None
    # The share of the file that has been read.
    progress: float = 0.0
    is_stream: bool = False
    # Of Parquet: the codec, and the parts of the schema that Arrow has no words for.
    compression: str = "snappy"
    annotations: dict[Any, Any] = field(default_factory=dict)


def rows_per_batch(size: int, rows: int) -> int:
    """How many rows to take at a time, of `rows` that fill `size` bytes."""
    return max(1, min(_MOST_ROWS, BLOCK_BYTES // (size // max(rows, 1) + 1)))


def size_of_rows(batch: Any) -> int:
    """A batch's bytes without its columns' dictionaries, which it shares with other batches."""
    own = (c.indices if pa.types.is_dictionary(c.type) else c for c in batch.columns)
    return sum(column.nbytes for column in own)


def map_type(kind: Any, change: Callable[[Any], Any]) -> Any:
    """A type with `change` applied to it and to every type inside it."""

    def inner(child: Any) -> Any:
        return child.with_type(map_type(child.type, change))

    if pa.types.is_struct(kind):
        kind = pa.struct([inner(child) for child in kind])
    elif pa.types.is_map(kind):
        kind = pa.map_(inner(kind.key_field), inner(kind.item_field), kind.keys_sorted)
    elif pa.types.is_list(kind):
        kind = pa.list_(inner(kind.value_field))
    elif pa.types.is_large_list(kind):
        kind = pa.large_list(inner(kind.value_field))
    elif pa.types.is_fixed_size_list(kind):
        kind = pa.list_(inner(kind.value_field), kind.list_size)
    elif pa.types.is_dictionary(kind):
        kind = pa.dictionary(kind.index_type, map_type(kind.value_type, change), kind.ordered)
    return change(kind)


def map_schema(schema: Any, change: Callable[[Any], Any]) -> Any:
    """A schema with `change` applied to every type in it."""
    fields = [column.with_type(map_type(column.type, change)) for column in schema]
    return pa.schema(fields, schema.metadata)


def without_view(kind: Any) -> Any:
    """pyarrow cannot take rows of a view, and a slice of one carries the text of all rows."""
    if pa.types.is_string_view(kind):
        return pa.large_string()
    return pa.large_binary() if pa.types.is_binary_view(kind) else kind


def cast_batch(batch: Any, schema: Any, *, safe: bool = True) -> Any:
    """The batch with the columns of `schema`. One that it lacks is null."""
    if batch.schema.equals(schema):
        return batch.replace_schema_metadata(schema.metadata)
    # Position is the only way to tell apart columns of one name.
    in_step = batch.schema.names == schema.names
    columns = []
    for n, wanted in enumerate(schema):
        n = n if in_step else batch.schema.get_field_index(wanted.name)
        column = batch.column(n) if n >= 0 else pa.nulls(len(batch), wanted.type)
        columns.append(
            column if column.type == wanted.type else column.cast(wanted.type, safe=safe)
        )
    return pa.RecordBatch.from_arrays(columns, schema=schema)
