"""Instructions that the compiler does not find by itself. For use inside kernels."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.cpython.unsafe import numbers
from numba.extending import intrinsic

from knockon.compute.arrays import Floats
from knockon.compute.kernel import helper

MASK_WIDTH = 64
ROW_WIDTH = 8


def _load(context: Any, builder: Any, kind: Any, array: Any, start: Any, width: int) -> Any:
    address = builder.gep(context.make_array(kind)(context, builder, array).data, [start])
    element = context.get_data_type(kind.dtype)
    return builder.load(address, typ=ir.VectorType(element, width), align=1)


def _mask(compare: str, relation: str) -> Callable[[Any, int, Any, int], int]:
    """An intrinsic whose bit k says whether left[i + k] and right[j + k] are in this relation."""

    def define(typing: Any, left: Any, i: Any, right: Any, j: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            first = _load(context, builder, left, values[0], values[1], MASK_WIDTH)
            second = _load(context, builder, right, values[2], values[3], MASK_WIDTH)
            bits = getattr(builder, compare)(relation, first, second)
            return builder.bitcast(bits, ir.IntType(MASK_WIDTH))

        return types.int64(left, types.int64, right, types.int64), generate

    return cast(Callable[[Any, int, Any, int], int], intrinsic(define))


def _define_prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start to bring an element of a vector into the cache."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        address, word = builder.gep(data, [values[1]]), ir.IntType(32)
        address = builder.bitcast(address, cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, word(0), word(3), word(1)])  # read, all levels, data

    return types.void(array, types.int64), generate


def _define_count(typing: Any, array: Any, start: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        row = _load(context, builder, array, values[0], values[1], ROW_WIDTH)
        repeated = ir.Constant(row.type, ir.Undefined)
        for lane in range(ROW_WIDTH):
            repeated = builder.insert_element(repeated, values[2], ir.IntType(32)(lane))
        mask = builder.bitcast(builder.fcmp_ordered("<", repeated, row), ir.IntType(ROW_WIDTH))
        return builder.ctpop(builder.zext(mask, ir.IntType(64)))

    return types.int64(array, types.int64, types.float32), generate


less_mask = _mask("fcmp_ordered", "<")  # for 64 single-precision values
at_most_mask = _mask("icmp_unsigned", "<=")  # for 64 unsigned bytes
prefetch = cast(Callable[[Any, int], None], intrinsic(_define_prefetch))
_count = cast(Callable[..., int], intrinsic(_define_count))


@helper
def count_above(values: Floats, start: int, width: int, limit: float) -> int:
    """How many of `width` single-precision values (a multiple of 8) exceed the limit."""
    count = _count(values, start, limit)
    while width > ROW_WIDTH:
        width -= ROW_WIDTH
        count += _count(values, start + width, limit)
    return count


@helper
def first_bits(count: int) -> int:
    return -1 if count >= MASK_WIDTH else (1 << count) - 1


@helper
def lowest_bit(mask: int) -> int:
    return int(numbers.trailing_zeros(mask))
