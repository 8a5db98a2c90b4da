"""Machine operations that Numba lacks, as portable LLVM. None checks bounds."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

I8, I16, I32, I64, I128 = (ir.IntType(bits) for bits in (8, 16, 32, 64, 128))
Operation = Callable[..., Any]


def operation(result: Any) -> Callable[[Operation], Any]:
    """Make `emit(builder, *arguments)` callable from kernels.

    An array arrives as a pointer to its first element, and an integer as 64 bits.
    """

    def decorate(emit: Operation) -> Any:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            arguments = []
            for kind, value in zip(
                signature.args[0], cgutils.unpack_tuple(builder, values[0]), strict=True
            ):
                if isinstance(kind, types.Array):
                    value = context.make_array(kind)(context, builder, value).data
                elif isinstance(kind, types.Integer):
                    value = context.cast(builder, value, kind, types.int64)
                arguments.append(value)
            emitted = emit(builder, *arguments)
            return context.get_dummy_value() if result is types.void else emitted

        def declare(typing_context: Any, *arguments: Any) -> Any:
            return result(types.StarArgTuple.from_types(arguments)), lower

        declare.__name__ = emit.__name__
        return intrinsic(declare)

    return decorate


def pointer_to(builder: Any, array: Any, at: Any, kind: Any) -> Any:
    return builder.bitcast(builder.gep(array, [at]), kind.as_pointer())


@operation(types.uint64)
def load_word(builder: Any, array: Any, at: Any) -> Any:
    """Eight bytes from any element on, little-endian."""
    return builder.load(pointer_to(builder, array, at, I64), align=1)


@operation(types.void)
def store_word(builder: Any, array: Any, at: Any, word: Any) -> None:
    builder.store(word, pointer_to(builder, array, at, I64), align=1)


@operation(types.void)
def copy_bytes(builder: Any, target: Any, to: Any, source: Any, start: Any, count: Any) -> None:
    """Copy `count` bytes. `to` and `start` count elements, and the ranges may overlap."""
    places = pointer_to(builder, target, to, I8), pointer_to(builder, source, start, I8)
    cgutils.raw_memmove(builder, *places, count, 1)


@operation(types.void)
def fill_bytes(builder: Any, target: Any, count: Any, byte: Any) -> None:
    cgutils.memset(builder, target, count, builder.trunc(byte, I8))


@operation(types.void)
def prefetch(builder: Any, array: Any, at: Any) -> None:
    address = pointer_to(builder, array, at, I8)
    kind = ir.FunctionType(ir.VoidType(), [address.type, I32, I32, I32])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [address, I32(0), I32(3), I32(1)])


@operation(types.uint64)
def folded_product(builder: Any, left: Any, right: Any) -> Any:
    """The two halves of the 128-bit product, XORed."""
    product = builder.mul(builder.zext(left, I128), builder.zext(right, I128))
    return builder.trunc(builder.xor(product, builder.lshr(product, I128(64))), I64)


@operation(types.int64)
def trailing_zeros(builder: Any, word: Any) -> Any:
    return builder.cttz(word, cgutils.false_bit)


@operation(types.int64)
def count_ones(builder: Any, word: Any) -> Any:
    return builder.ctpop(word)


@operation(types.int64)
def single_float_bits(builder: Any, number: Any) -> Any:
    """The bits of the float32 nearest to a number below 2**31."""
    rounded = builder.sitofp(builder.trunc(number, I32), ir.FloatType())
    return builder.zext(builder.bitcast(rounded, I32), I64)


def struct_reader(dtype: np.dtype[Any]) -> Any:
    """Make `read(array, at)`, which gives the struct that starts at that element, in place."""
    struct = numba.from_dtype(dtype)

    @operation(struct)
    def read(builder: Any, array: Any, at: Any) -> Any:
        return pointer_to(builder, array, at, ir.ArrayType(I8, dtype.itemsize))

    return read


def _viewer(element: Any) -> Any:
    """Make `view(array, at, count)`: the memory from that element on, as another array."""
    view_type = types.Array(element, 1, "C")

    @intrinsic  # type: ignore[untyped-decorator]
    def view(typing_context: Any, array: Any, at: Any, count: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            source = context.make_array(array)(context, builder, values[0]).data
            result = context.make_array(view_type)(context, builder)
            size = I64(element.bitwidth // 8)
            data = pointer_to(builder, source, values[1], context.get_data_type(element))
            populate_array(result, data, [values[2]], [size], size, None)
            return result._getvalue()

        return view_type(array, types.int64, types.int64), lower

    return view


view_bytes = _viewer(types.uint8)
view_shorts = _viewer(types.uint16)
view_words = _viewer(types.uint64)
view_keys = _viewer(types.uint32)
