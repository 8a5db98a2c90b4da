"""Rows of a Parquet or Arrow file, decoded as `Decoder` would, but left in columns."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stream_dedup.columnar.arrow import events
from stream_dedup.columnar.decoder import complete
from stream_dedup.engine.columns import UNREADABLE
from stream_dedup.formats.events import MAX_RECORD_BYTES, NO_VALUE, Fields
from stream_dedup.formats.files.tables.rows import TableRows
from stream_dedup.formats.timestamps import FIRST_SET_TIME, LEAST_MILLISECONDS, LEAST_SURE_SECONDS
from stream_dedup.formats.values.decoder import DecodedBatch, DecodeSome
from stream_dedup.limits import LATEST
from stream_dedup.sketch.compiled import Array, Bytes

_NO_VALUE = pa.array(sorted(NO_VALUE), pa.large_string())


def decode_rows(
    rows: TableRows, fields: Fields, id_prefix: str, carefully: DecodeSome
) -> DecodedBatch:
    """An ordinary row is a put with a text, whose other fields leave nothing to guess."""
    try:
        buffer, puts, are_ordinary = _read(rows, fields, id_prefix)
    except events.NotOrdinary:
        return carefully(range(len(rows)))
    puts["op"][~are_ordinary] = UNREADABLE
    return complete(buffer, puts, carefully)


def _read(rows: TableRows, fields: Fields, id_prefix: str) -> tuple[Bytes, Array, Array]:
    columns = rows.columns
    texts = [columns[path] for path in fields.content.texts if path in columns]
    has_nested_field = not columns.keys() <= set(fields.paths)
    if fields.html or has_nested_field or not texts or rows.size > MAX_RECORD_BYTES:
        raise events.NotOrdinary
    text = events.joined(list(map(events.as_strings, texts)))
    are_ordinary = events.is_filled(text)
    for name in columns.keys() & {fields.op, "more", "seq"} if fields.op else ():
        are_ordinary &= columns[name].is_null().to_numpy(zero_copy_only=False)

    urls = scopes = seconds = None
    if fields.url in columns:
        urls = events.as_strings(columns[fields.url])
        urls = events.null_unless(pc.invert(pc.is_in(urls, _NO_VALUE)), urls)
    if fields.id in columns:
        ids = events.as_names(columns[fields.id])
        are_ordinary &= events.is_filled(ids)
    else:
        ids = events.numbered(rows.numbers, f"{id_prefix}:")
        if urls is not None:  # the id is then the URL, normalised
            are_ordinary &= ~events.is_filled(urls)
    if fields.scope:
        scopes = events.as_names(columns[fields.scope])
        are_ordinary &= events.is_filled(scopes)
    if fields.time in columns:
        seconds, are_sure = _read_times(columns[fields.time])
        are_ordinary &= are_sure
    return *events.to_events(text, ids, urls, scopes, seconds), are_ordinary


def _read_times(column: pa.Array) -> tuple[Array, Array]:
    """Epoch seconds or NaN, and whether each is beyond doubt."""
    times = events.as_seconds(column)
    if not events.is_number(column):
        return times, ~((times < FIRST_SET_TIME) | (times > LATEST))
    # Of twelve digits, a number may be a date with its hour and minute.
    times = np.where((times >= 1e12) & (times < 1e13), times / 1e3, times)
    return times, ~((times < LEAST_SURE_SECONDS) | (times >= LEAST_MILLISECONDS))
