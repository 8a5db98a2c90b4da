"""Arrow's columns to the engine's, with no Python object for a row. Needs pyarrow."""

from stream_dedup.errors import StreamDedupError

try:
    import pyarrow  # noqa: F401
except ImportError as error:
    raise StreamDedupError("tables need pyarrow: pip install pyarrow") from error
