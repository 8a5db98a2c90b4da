"""How much memory an index takes. Importing this loads no kernel."""

from stream_dedup.limits import EXACT_LIMIT
from stream_dedup.settings import Settings, parse_shingle, units_per_word

# Small tables are kept sparse, for speed. Large ones grow in short steps, for memory.
_TINY_WIDTH, _LARGE_WIDTH = 1 << 16, 1 << 17
_HEADERS_AND_SLOT = 64 + 64 + 29
_ID_AND_TAIL = 16 + 16
# The passage table is kept fuller than the others, and so is read a cache line at a time.
PASSAGE_GROUP = 8
# More than the keys of one document.
_PASSAGE_MARGIN = 1 << 16
# A key in the entry and in the table, for one word in four; and the head of the keys.
_PASSAGE_BYTES_A_WORD, _PASSAGE_HEAD = 4.6, 44


def table_limit(width: int) -> int:
    """The most documents that tables of this width hold."""
    return width // 2 if width < _LARGE_WIDTH else width * 3 // 4


def next_table_width(width: int) -> int:
    if width < _LARGE_WIDTH:
        return width * (4 if width < _TINY_WIDTH else 2)
    return width * 4 // 3


def passage_limit(width: int) -> int:
    """The most keys that a passage table of this width holds, and still has room for a document."""
    return min(width * 4 // 5, width - _PASSAGE_MARGIN)


def next_passage_width(width: int, keys: int) -> int:
    """A width with room for more than so many keys."""
    while passage_limit(width) <= keys:
        width = width * 4 if width < 4 * _LARGE_WIDTH else width * 5 // 4 & -PASSAGE_GROUP
    return width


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
    total = _HEADERS_AND_SLOT + _ID_AND_TAIL + recent_units + sketch + tables
    if settings.passages:
        words = shingles / units_per_word(settings.shingle)
        total += _PASSAGE_HEAD + round(_PASSAGE_BYTES_A_WORD * words)
    return total
