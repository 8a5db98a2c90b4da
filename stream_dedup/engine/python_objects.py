"""Reads built-in Python values from a kernel that holds the GIL, through CPython's stable API.

An object is its address. The caller keeps it alive, and every reference here is borrowed.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from stream_dedup.sketch.compiled import Bytes, inlined
from stream_dedup.sketch.intrinsics import I8, I64, operation, pointer_to

_POINTER = I8.as_pointer()


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _call_on(builder: Any, name: str, result: Any, address: Any, *arguments: Any) -> Any:
    value = _call(builder, name, result, builder.inttoptr(address, _POINTER), *arguments)
    return builder.ptrtoint(value, I64) if result is _POINTER else value


@operation(types.int64)
def list_item(builder: Any, address: Any, at: Any) -> Any:
    return _call_on(builder, "PyList_GetItem", _POINTER, address, at)


@operation(types.int64)
def tuple_item(builder: Any, address: Any, at: Any) -> Any:
    return _call_on(builder, "PyTuple_GetItem", _POINTER, address, at)


@operation(types.int64)
def tuple_size(builder: Any, address: Any) -> Any:
    return _call_on(builder, "PyTuple_Size", I64, address)


@operation(types.int64)
def type_of(builder: Any, address: Any) -> Any:
    kind = _call_on(builder, "PyObject_Type", _POINTER, address)
    _call_on(builder, "Py_DecRef", ir.VoidType(), kind)
    return kind


@operation(types.float64)
def float_value(builder: Any, address: Any) -> Any:
    """Of a float or an int. See `failed`."""
    return _call_on(builder, "PyFloat_AsDouble", ir.DoubleType(), address)


@operation(types.int64)
def int_value(builder: Any, address: Any) -> Any:
    """See `failed`."""
    return _call_on(builder, "PyLong_AsLongLong", I64, address)


@operation(types.boolean)
def failed(builder: Any) -> Any:
    """Whether a call since the last has raised, as for a number too large. Clears the error."""
    error = _call(builder, "PyErr_Occurred", _POINTER)
    _call(builder, "PyErr_Clear", ir.VoidType())
    return cgutils.is_not_null(builder, error)


_SPAN = types.UniTuple(types.int64, 2)


@operation(_SPAN)
def utf8_of(builder: Any, address: Any) -> Any:
    """The address and size of a string's UTF-8. The address is 0 if it has none: see `failed`."""
    size = cgutils.alloca_once_value(builder, I64(0))
    start = _call_on(builder, "PyUnicode_AsUTF8AndSize", _POINTER, address, size)
    return cgutils.pack_array(builder, [start, builder.load(size)])


@operation(_SPAN)
def bytes_of(builder: Any, address: Any) -> Any:
    """The address and size of a bytes object's content."""
    start = _call_on(builder, "PyBytes_AsString", _POINTER, address)
    return cgutils.pack_array(builder, [start, _call_on(builder, "PyBytes_Size", I64, address)])


@operation(types.void)
def _copy(builder: Any, target: Any, to: Any, source: Any, count: Any) -> None:
    places = pointer_to(builder, target, to, I8), builder.inttoptr(source, _POINTER)
    cgutils.raw_memcpy(builder, *places, count, 1)


@inlined
def copy_span(span: tuple[int, int], target: Bytes, at: int) -> int:
    """Copy what `utf8_of` or `bytes_of` found, if it fits. Returns where it ends in any case."""
    if span[1] > 0 and at + span[1] <= len(target):
        _copy(target, at, span[0], span[1])
    return at + max(span[1], 0)
