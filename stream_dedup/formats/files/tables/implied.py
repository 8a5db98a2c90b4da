"""Columns that a file has without storing them: its partition, and a pandas range index."""

import json
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import date
from typing import Any, NamedTuple

import pyarrow as pa

from stream_dedup.formats.files.datasets import Partition
from stream_dedup.formats.files.tables.table import Table

# What pandas calls the column of an index that has no name.
UNNAMED_INDEX = "__index_level_0__"
_PANDAS = b"pandas"
_SPARK = b"org.apache.spark.sql.parquet.row.metadata"
# Readers believe these lists of columns over the file's own.
_COLUMN_LISTS = (_SPARK, b"huggingface", b"parquet.avro.schema")
_PARTITION_TYPES = {str: pa.string(), int: pa.int64(), date: pa.date32()}
_SPARK_TYPES = {pa.string(): "string", pa.int64(): "long", pa.date32(): "date"}


class Implied(NamedTuple):
    """A column, and what gives its values for a range of row numbers from 0."""

    field: Any
    values: Callable[[range], Any]


def implied_columns(table: Table, partition: Sequence[Partition]) -> tuple[Any, list[Implied]]:
    """The table's schema with such columns at its end, and those columns."""
    schema, columns = table.schema, []
    if found := _range_index(table):
        schema = schema.with_metadata(schema.metadata | {_PANDAS: found[1]})
        columns.append(found[0])
    taken = {*schema.names, *(column.field.name for column in columns)}
    columns += [_constant(each) for each in partition if each.name not in taken]
    return with_fields(schema, [*schema, *(column.field for column in columns)]), columns


def with_fields(schema: Any, fields: list[Any]) -> Any:
    """A schema of other `fields`, with the metadata of `schema` that is then still true."""
    metadata = dict(schema.metadata or {})
    if added := [field for field in fields if field.name not in schema.names]:
        spark = metadata.get(_SPARK, b"")
        metadata = {key: value for key, value in metadata.items() if key not in _COLUMN_LISTS}
        with suppress(ValueError, LookupError, TypeError):
            described = json.loads(spark)
            described["fields"] += [
                {"name": f.name, "type": _SPARK_TYPES[f.type], "nullable": True, "metadata": {}}
                for f in added
            ]
            metadata[_SPARK] = json.dumps(described)
    return pa.schema(fields, metadata or None)


def without_unnamed_index(schema: Any) -> Any:
    """The schema of a frame whose rows pandas will number from 0."""
    metadata = dict(schema.metadata or {})
    with suppress(ValueError, LookupError, TypeError):
        pandas = json.loads(metadata[_PANDAS])
        pandas["index_columns"] = [c for c in pandas["index_columns"] if c != UNNAMED_INDEX]
        pandas["columns"] = [c for c in pandas["columns"] if c["field_name"] != UNNAMED_INDEX]
        metadata[_PANDAS] = json.dumps(pandas)
    return pa.schema([field for field in schema if field.name != UNNAMED_INDEX], metadata or None)


def _constant(partition: Partition) -> Implied:
    value = pa.scalar(partition.value, _PARTITION_TYPES[partition.kind])
    return Implied(pa.field(partition.name, value.type), lambda rows: pa.repeat(value, len(rows)))


def _range_index(table: Table) -> tuple[Implied, str] | None:
    """The index as a column, and pandas' metadata to match. Not for plain row numbers.

    pandas stores an evenly spaced index as three numbers, which no longer fit once rows are gone.
    """
    try:
        pandas = json.loads((table.schema.metadata or {})[_PANDAS])
        (index,) = pandas["index_columns"]
        name, labels = index["name"], range(index["start"], index["stop"], index["step"])
        if name is None and (labels.start, labels.step) == (0, 1):
            return None
        if table.count_rows and table.count_rows() != len(labels):
            return None  # a part of a larger frame, whose index pandas ignores too
        is_free = name is not None and str(name) not in table.schema.names
        column = str(name) if is_free else UNNAMED_INDEX
        pandas["index_columns"] = [column]
        kinds = {"pandas_type": "int64", "numpy_type": "int64", "metadata": None}
        pandas["columns"].append({"name": name, "field_name": column} | kinds)
    except (ValueError, LookupError, TypeError, AttributeError):
        return None

    def values(rows: range) -> Any:
        return pa.array([labels.start + row * labels.step for row in rows], pa.int64())

    return Implied(pa.field(column, pa.int64()), values), json.dumps(pandas)
