"""Parquet, Arrow and Feather, in and out. Importing this needs pyarrow."""

from stream_dedup.formats.files.sources import UnreadableFile

try:
    import pyarrow  # noqa: F401
except ImportError as error:
    raise UnreadableFile("Parquet and Arrow need pyarrow: pip install pyarrow") from error

from stream_dedup.formats.files.tables.reading import read_table

__all__ = ["read_table"]
