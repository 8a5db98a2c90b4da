"""Carries over the Parquet types that pyarrow reads as plainer ones and cannot write.

An interval comes as 12 bytes, a variant as a struct, an enum or a time with a zone without its
mark. The values are the same, so it is enough to put the marks back in the output's footer.

The footer is a FileMetaData struct of parquet.thrift, in Thrift's compact protocol. Its field 2
lists the schema's elements, depth first.
"""

import io
import os
from collections.abc import Iterator
from typing import BinaryIO

_TAIL_BYTES = 8
_SCHEMA = 2
# Fields of a SchemaElement.
_TYPE, _TYPE_LENGTH, _NAME, _CHILDREN, _CONVERTED_TYPE, _LOGICAL_TYPE = 1, 2, 4, 5, 6, 10
_MARKS = (_CONVERTED_TYPE, _LOGICAL_TYPE)
# Members of the LogicalType union: ENUM, TIME, BSON, VARIANT, GEOMETRY and GEOGRAPHY.
_LOST_LOGICAL = (4, 7, 13, 16, 17, 18)
# Values of ConvertedType: ENUM, BSON and INTERVAL.
_LOST_CONVERTED = (4, 20, 21)
# Types of the compact protocol.
_TRUE, _FALSE, _BYTE, _I16, _I32, _I64, _DOUBLE, _BINARY, _LIST, _SET, _MAP, _STRUCT = range(1, 13)

# By field number, its type and its encoded value.
_Element = dict[int, tuple[int, bytes]]
Annotations = dict[tuple[bytes, ...], _Element]


def read_annotations(file: BinaryIO) -> Annotations:
    """The schema elements of a Parquet file whose marks pyarrow would lose, by their paths."""
    file.seek(-_TAIL_BYTES, os.SEEK_END)
    length = int.from_bytes(file.read(4), "little")
    file.seek(-_TAIL_BYTES - length, os.SEEK_END)
    try:
        elements, _, _ = _schema(file.read(length))
        return {path: element for path, element in _with_paths(elements) if _is_lost(element)}
    except (ValueError, LookupError, RecursionError):  # pyarrow forgives more than this does
        return {}


def annotate(ending: bytes, annotations: Annotations) -> bytes:
    """The last bytes of a Parquet file, its whole footer among them, with the marks put back."""
    length = int.from_bytes(ending[-_TAIL_BYTES:-4], "little")
    before, footer = ending[: -_TAIL_BYTES - length], ending[-_TAIL_BYTES - length : -_TAIL_BYTES]
    elements, start, end = _schema(footer)
    for path, element in _with_paths(elements):
        original = annotations.get(path)
        if original and all(element.get(n) == original.get(n) for n in (_TYPE, _TYPE_LENGTH)):
            for number in _MARKS:
                element.pop(number, None)
            element.update({number: original[number] for number in _MARKS if number in original})
    footer = footer[:start] + b"".join(map(_encode, elements)) + footer[end:]
    return before + footer + len(footer).to_bytes(4, "little") + ending[-4:]


def _is_lost(element: _Element) -> bool:
    if _LOGICAL_TYPE in element:
        members = _struct(io.BytesIO(element[_LOGICAL_TYPE][1]))
        return not members.keys().isdisjoint(_LOST_LOGICAL)
    return _number(element, _CONVERTED_TYPE) in _LOST_CONVERTED


def _with_paths(elements: list[_Element]) -> Iterator[tuple[tuple[bytes, ...], _Element]]:
    """Each element but the root. Writers name a list's parts differently, so those go unnamed."""
    rest = iter(elements)

    def children(parent: _Element, path: tuple[bytes, ...]) -> Iterator[tuple[bytes, ...]]:
        count = _number(parent, _CHILDREN)
        for _, child in zip(range(count), rest, strict=False):
            child_path = (*path, child[_NAME][1] if count > 1 or not path else b"")
            yield child_path
            yield from children(child, child_path)

    return zip(children(next(rest), ()), elements[1:], strict=False)


def _schema(footer: bytes) -> tuple[list[_Element], int, int]:
    """The schema's elements, and where they start and end in the footer."""
    data = io.BytesIO(footer)
    for number, kind in _fields(data):
        if number == _SCHEMA:
            count = _list_length(data)
            start = data.tell()
            return [_struct(data) for _ in range(count)], start, data.tell()
        _skip(data, kind)
    raise ValueError("the footer has no schema")


def _struct(data: io.BytesIO) -> _Element:
    element = {}
    for number, kind in _fields(data):
        start = data.tell()
        _skip(data, kind)
        length = data.tell() - data.seek(start)
        element[number] = kind, data.read(length)
    return element


def _fields(data: io.BytesIO) -> Iterator[tuple[int, int]]:
    """The number and type of a struct's next field, whose value the caller must then pass."""
    number = 0
    while header := data.read(1)[0]:
        number = number + (header >> 4) if header >> 4 else _varint(data) >> 1
        yield number, header & 15


def _skip(data: io.BytesIO, kind: int) -> None:
    if kind in (_I16, _I32, _I64):
        _varint(data)
    elif kind in (_BYTE, _DOUBLE, _BINARY):
        data.seek({_BYTE: 1, _DOUBLE: 8}.get(kind) or _varint(data), os.SEEK_CUR)
    elif kind == _STRUCT:
        _struct(data)
    elif kind not in (_TRUE, _FALSE):
        raise ValueError("no schema element holds a list, a set or a map")


def _list_length(data: io.BytesIO) -> int:
    header = data.read(1)[0]
    return header >> 4 if header >> 4 < 15 else _varint(data)


def _varint(data: io.BytesIO) -> int:
    value = shift = 0
    while (byte := data.read(1)[0]) > 127:
        value, shift = value | (byte & 127) << shift, shift + 7
    return value | byte << shift


def _number(element: _Element, field: int) -> int:
    """A field's value, which is not negative, or 0 if it is not set."""
    return _varint(io.BytesIO(element[field][1])) >> 1 if field in element else 0


def _encode(element: _Element) -> bytes:
    encoded, previous = b"", 0
    for number, (kind, value) in sorted(element.items()):
        encoded += bytes([(number - previous) << 4 | kind]) + value
        previous = number
    return encoded + b"\0"
