"""How much memory an index takes. Importing this loads no kernel."""

from stream_dedup.settings import EXACT_LIMIT, Settings, parse_shingle

# Small tables are kept sparse, for speed. Large ones grow in short steps, for memory.
_TINY_WIDTH, _LARGE_WIDTH = 1 << 16, 1 << 17
_HEADERS_AND_SLOT = 64 + 64 + 25
_ID_AND_TAIL = 16 + 16


def table_limit(width: int) -> int:
    """The most documents that tables of this width hold."""
    return width // 2 if width < _LARGE_WIDTH else width * 3 // 4


def next_table_width(width: int) -> int:
    if width < _LARGE_WIDTH:
        return width * (4 if width < _TINY_WIDTH else 2)
    return width * 4 // 3


def bytes_per_document(settings: Settings, shingles: int = 130) -> int:
    """For a large index of documents with this many distinct shingles, a 16-byte id and no URL."""
    slots = settings.signature_length
    if settings.verify == "exact":
        sketch = 8 * min(shingles, EXACT_LIMIT) + (2 * slots if shingles > EXACT_LIMIT else 0)
    else:
        sketch = min(8 * shingles, 2 * slots)
    recent_units = 8 * max(parse_shingle(settings.shingle)[1] - 1, 3)
    # Large tables are between 9/16 and 3/4 full.
    tables = round(8 * (settings.banding[0] + 2) / 0.65)
    return _HEADERS_AND_SLOT + _ID_AND_TAIL + recent_units + sketch + tables
