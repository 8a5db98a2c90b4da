"""Arrays of texts, names and times as puts in the engine's columns."""

from collections.abc import Sequence
from functools import reduce
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stream_dedup.engine.columns import EVENT, HAS_TEXT
from stream_dedup.formats.conversion import TEXT_SEPARATOR
from stream_dedup.index.entry import SCOPE_END
from stream_dedup.sketch.compiled import Array, Bytes
from stream_dedup.sketch.simd import PADDING

Strings: TypeAlias = Any  # a pyarrow array of large_string that is valid UTF-8

_STRINGS, _BYTES = pa.large_string(), pa.large_binary()
_STRING_TYPES = (_STRINGS, pa.string(), pa.string_view(), pa.null())
_NO_STRING, _SEPARATOR = pa.scalar(None, _STRINGS), pa.scalar(TEXT_SEPARATOR, _STRINGS)
_PADDING = np.zeros(PADDING, np.uint8)
_MICROSECONDS = pa.timestamp("us")


class NotOrdinary(Exception):
    """An array holds what only Python can judge, value by value."""


def _plain(array: Any) -> Any:
    """In one piece, and with no dictionary."""
    try:
        if isinstance(array, pa.ChunkedArray):
            array = array.chunk(0) if array.num_chunks == 1 else array.combine_chunks()
        return array.dictionary_decode() if pa.types.is_dictionary(array.type) else array
    except pa.ArrowException:  # as for chunks whose dictionaries cannot be joined
        raise NotOrdinary from None


def as_strings(array: Any) -> Strings:
    """Raises NotOrdinary for another type, and for bad UTF-8, which Parquet may hold."""
    array = _plain(array)
    if array.type not in _STRING_TYPES:
        raise NotOrdinary
    try:
        array.validate(full=True)
    except pa.ArrowException:
        raise NotOrdinary from None
    return array if array.type == _STRINGS else array.cast(_STRINGS)


def as_names(array: Any) -> Strings:
    """The same for ids and scopes, which may be whole numbers too."""
    array = _plain(array)
    return array.cast(_STRINGS) if pa.types.is_integer(array.type) else as_strings(array)


def numbered(numbers: range, prefix: str = "") -> Strings:
    digits = as_names(pa.array(np.arange(numbers.start, numbers.stop)))
    if not prefix:
        return digits
    return pc.binary_join_element_wise(pa.scalar(prefix, _STRINGS), digits, pa.scalar("", _STRINGS))


def is_filled(strings: Strings) -> Array:
    """Whether each is neither null nor empty."""
    return pc.binary_length(strings).fill_null(0).to_numpy() > 0


def null_unless(is_kept: Array, strings: Strings) -> Strings:
    return pc.if_else(pa.array(is_kept), strings, _NO_STRING)


def joined(texts: Sequence[Strings]) -> Strings:
    """Each row's texts that are not empty, a line each. Null where all are."""

    def join(left: Strings, right: Strings) -> Strings:
        filled = [null_unless(is_filled(each), each) for each in (left, right)]
        return pc.coalesce(pc.binary_join_element_wise(*filled, _SEPARATOR), *filled, left, right)

    return reduce(join, texts)


def is_number(array: Any) -> bool:
    kind = array.type.value_type if pa.types.is_dictionary(array.type) else array.type
    return bool(pa.types.is_integer(kind) or pa.types.is_floating(kind))


def as_seconds(array: Any) -> Array:
    """Times as epoch seconds, and numbers as they are. NaN for null. Raises NotOrdinary."""
    array = _plain(array)
    if is_number(array) or pa.types.is_null(array.type):
        return array.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    try:
        if array.type in _STRING_TYPES:
            array = _from_iso_8601(as_strings(array))
        elif not (pa.types.is_timestamp(array.type) or pa.types.is_date(array.type)):
            raise NotOrdinary
        cutting = pc.CastOptions(_MICROSECONDS, allow_time_truncate=True)
        return as_seconds(pc.cast(array, options=cutting).cast(pa.int64())) / 1e6
    except pa.ArrowException:
        raise NotOrdinary from None


def _from_iso_8601(times: Strings) -> Any:
    try:
        return times.cast(pa.timestamp("us", "UTC"))
    except pa.ArrowInvalid:  # as for times that name no zone
        return times.cast(_MICROSECONDS)


def to_events(
    texts: Strings,
    ids: Strings,
    urls: Strings | None = None,
    scopes: Strings | None = None,
    seconds: Array | None = None,
) -> tuple[Bytes, Array]:
    """A padded buffer, and an EVENT for each row. A null is a missing value."""
    events = np.zeros(len(texts), EVENT)
    events["timestamp"], events["received"] = np.nan if seconds is None else seconds, np.nan
    events["flags"] = HAS_TEXT * _is_valid(texts) if texts.null_count else HAS_TEXT
    if scopes is not None:
        end, empty = pa.scalar(bytes([SCOPE_END]), _BYTES), pa.scalar(b"", _BYTES)
        scopes = null_unless(is_filled(scopes), scopes).cast(_BYTES)
        prefixes = pc.binary_join_element_wise(scopes, empty, end).fill_null(empty)
        events["scope_bytes"] = pc.binary_length(prefixes).to_numpy()
        ids = pc.binary_join_element_wise(prefixes, ids.cast(_BYTES), empty)
    parts, size = [], 0
    for span, strings in (("id", ids), ("url", urls), ("content", texts)):
        if strings is not None:
            _, offsets, data = strings.buffers()
            edges = np.frombuffer(offsets, np.int64, len(strings) + 1, 8 * strings.offset)
            parts.append(np.frombuffer(data or b"", np.uint8)[edges[0] : edges[-1]])
            edges = edges + (size - edges[0])
            starts, ends = edges[:-1], edges[1:]
            if strings.null_count:  # the bytes under a null may be anything
                ends = np.where(_is_valid(strings), ends, starts)
            events[f"{span}_start"], events[f"{span}_end"] = starts, ends
            size += len(parts[-1])
    buffer = np.concatenate([*parts, _PADDING])
    buffer.flags.writeable = False
    return buffer, events


def _is_valid(array: Any) -> Array:
    return array.is_valid().to_numpy(zero_copy_only=False)
