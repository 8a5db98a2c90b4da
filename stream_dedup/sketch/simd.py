"""Vector operations for the hot loops. Each reads a whole vector, so buffers are padded."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import models, register_model

from stream_dedup.sketch.intrinsics import I8, I16, I32, I64, operation, pointer_to

LANES = 32
PADDING = 64


def _load(builder: Any, array: Any, at: Any, element: Any, count: int) -> Any:
    return builder.load(pointer_to(builder, array, at, ir.VectorType(element, count)), align=1)


def _like(vector: Any, value: int) -> Any:
    return ir.Constant(vector.type, [value] * vector.type.count)


def _bits(builder: Any, flags: Any) -> Any:
    return builder.zext(builder.bitcast(flags, ir.IntType(flags.type.count)), I64)


@operation(types.uint64)
def nonzero_bytes(builder: Any, array: Any, at: Any) -> Any:
    """One bit for each of 64 bytes."""
    block = _load(builder, array, at, I8, 64)
    return _bits(builder, builder.icmp_unsigned("!=", block, _like(block, 0)))


@operation(types.int64)
def bytes_before_zero(builder: Any, array: Any, at: Any) -> Any:
    """At most 16."""
    block = _load(builder, array, at, I8, 16)
    zeros = _bits(builder, builder.icmp_unsigned("==", block, _like(block, 0)))
    return builder.cttz(builder.or_(zeros, I64(1 << 16)), ir.IntType(1)(1))


def _within(builder: Any, block: Any, first: str, count: int) -> Any:
    offsets = builder.sub(block, _like(block, ord(first)))
    return builder.icmp_unsigned("<", offsets, _like(block, count))


def _past_ascii(builder: Any, block: Any) -> Any:
    return builder.icmp_signed("<", block, _like(block, 0))


def _spread(builder: Any, number: Any, element: Any, count: int) -> Any:
    """A vector with the number in every lane."""
    empty = ir.VectorType(element, count)(None)
    first = builder.insert_element(empty, builder.trunc(number, element), I64(0))
    return builder.shuffle_vector(first, first, ir.VectorType(I32, count)(None))


@operation(types.uint64)
def bytes_within(builder: Any, array: Any, at: Any, first: Any, count: Any) -> Any:
    """One bit for each of 32 bytes that is among the `count` values from `first` on."""
    offsets = builder.sub(_load(builder, array, at, I8, 32), _spread(builder, first, I8, 32))
    return _bits(builder, builder.icmp_unsigned("<", offsets, _spread(builder, count, I8, 32)))


@operation(types.uint64)
def fold_ascii(builder: Any, target: Any, to: Any, source: Any, start: Any) -> Any:
    """Copy 32 bytes in lower case, with 0 for all but letters and digits.

    Returns one bit for each byte that is not ASCII.
    """
    block = _load(builder, source, start, I8, 32)
    lower = builder.or_(block, _like(block, 0x20))
    in_token = builder.or_(_within(builder, lower, "a", 26), _within(builder, block, "0", 10))
    folded = builder.select(in_token, lower, _like(block, 0))
    builder.store(folded, pointer_to(builder, target, to, block.type), align=1)
    return _bits(builder, _past_ascii(builder, block))


@operation(types.uint64)
def lower_ascii(builder: Any, target: Any, to: Any, source: Any, start: Any) -> Any:
    """As `fold_ascii`, but punctuation stays."""
    block = _load(builder, source, start, I8, 32)
    lower = builder.or_(block, _like(block, 0x20))
    folded = builder.select(_within(builder, block, "A", 26), lower, block)
    builder.store(folded, pointer_to(builder, target, to, block.type), align=1)
    return _bits(builder, _past_ascii(builder, block))


@operation(types.void)
def keep_words(builder: Any, target: Any, to: Any, source: Any, start: Any) -> None:
    """Copy 32 folded bytes, with 0 for the punctuation that `lower_ascii` left."""
    block = _load(builder, source, start, I8, 32)
    in_ascii = builder.or_(_within(builder, block, "a", 26), _within(builder, block, "0", 10))
    kept = builder.select(
        builder.or_(in_ascii, _past_ascii(builder, block)), block, _like(block, 0)
    )
    builder.store(kept, pointer_to(builder, target, to, block.type), align=1)


@operation(types.int64)
def cells_before(builder: Any, cells: Any, at: Any, key: Any) -> Any:
    """How many of eight words come before one that is 0 or has `key` for its high half."""
    block = _load(builder, cells, at, I64, 8)
    keys = builder.insert_element(_like(block, 0), key, I64(0))
    keys = builder.shuffle_vector(keys, keys, ir.Constant(ir.VectorType(I32, 8), [0] * 8))
    has_key = builder.icmp_unsigned("==", builder.lshr(block, _like(block, 32)), keys)
    stops = builder.or_(has_key, builder.icmp_unsigned("==", block, _like(block, 0)))
    return builder.cttz(builder.or_(_bits(builder, stops), I64(1 << 8)), ir.IntType(1)(1))


class _Shorts(types.Type):  # type: ignore[misc]
    """LANES unsigned 16-bit numbers, held in registers. Arithmetic wraps."""


_SHORTS = _Shorts("shorts")
_VECTOR = ir.VectorType(I16, LANES)


@register_model(_Shorts)
class _ShortsModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


@operation(_SHORTS)
def load(builder: Any, array: Any, at: Any) -> Any:
    return _load(builder, array, at, I16, LANES)


@operation(types.void)
def store(builder: Any, array: Any, at: Any, vector: Any) -> None:
    builder.store(vector, pointer_to(builder, array, at, _VECTOR), align=1)


@operation(_SHORTS)
def repeat(builder: Any, number: Any) -> Any:
    return _spread(builder, number, I16, LANES)


@operation(_SHORTS)
def count_from(builder: Any, vector: Any) -> Any:
    return builder.add(vector, ir.Constant(_VECTOR, list(range(LANES))))


@operation(_SHORTS)
def add(builder: Any, left: Any, right: Any) -> Any:
    return builder.add(left, right)


@operation(_SHORTS)
def subtract(builder: Any, left: Any, right: Any) -> Any:
    return builder.sub(left, right)


@operation(_SHORTS)
def multiply(builder: Any, left: Any, right: Any) -> Any:
    return builder.mul(left, right)


@operation(_SHORTS)
def minimum(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.icmp_unsigned("<", left, right), left, right)


@operation(types.uint64)
def differing(builder: Any, left: Any, right: Any) -> Any:
    """One bit for each lane."""
    return _bits(builder, builder.icmp_unsigned("!=", left, right))
