"""Eight float32 lanes as a numba type.

LLVM does not vectorise table look-ups well by itself. These operations are plain LLVM vector
instructions, which it lowers to AVX2, SSE or NEON. None checks bounds. Sixteen lanes gain nothing: the
time goes into one load for each lane's table row.
"""

import math
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending
from numba.core import cgutils, types
from numba.extending import models, overload, register_model

from ibi.core.arrays import Floats

intrinsic: Any = extending.intrinsic  # it drops the first parameter, which type checkers do not follow

WIDTH = 8

_INT = ir.IntType(32)
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_INTEGERS = ir.VectorType(_INT, WIDTH)
_FLAGS = ("contract", "nsz")


class Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


LANES = Lanes()


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, front_type: Any) -> None:
        super().__init__(manager, front_type, _VECTOR)


def aligned_zeros(*shape: int) -> Floats:
    """float32 zeros on a cache line, so that no vector load straddles two."""
    size = math.prod(shape)
    memory = np.zeros(size + 16, np.float32)
    skip = -memory.ctypes.data % 64 // 4
    return memory[skip : skip + size].reshape(shape)


def _shuffle(builder: Any, a: Any, b: Any, order: Any) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_INT, len(order)), list(order)))


def broadcast(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.Constant(ir.VectorType(value.type, WIDTH), ir.Undefined), value, _INT(0))
    return _shuffle(builder, first, first, [0] * WIDTH)


def address(context: Any, builder: Any, array_type: Any, array: Any, index: Any, item: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), item.as_pointer())


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Eight values from the flat 64-bit `index` of a contiguous float32 array."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(address(context, builder, array, args[0], args[1], _VECTOR), align=4)

    return LANES(array, index), emit


@intrinsic
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], address(context, builder, array, args[0], args[1], _VECTOR), align=4)
        return context.get_dummy_value()

    return types.none(array, index, lanes), emit


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """One number in every lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return broadcast(builder, context.cast(builder, args[0], value, types.float32))

    return LANES(value), emit


@intrinsic
def at_most(_: Any, lanes: Any, limit: Any) -> Any:
    """The lane-wise minimum. NaN becomes `limit`, so the result is safe as an index."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *args), *args)

    return LANES(lanes, limit), emit


@intrinsic
def at_least(_: Any, lanes: Any, limit: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *args), *args)

    return LANES(lanes, limit), emit


@intrinsic
def where_below(_: Any, lanes: Any, limit: Any, values: Any) -> Any:
    """`values` in the lanes that are below `limit`, and zero in the others."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", args[0], args[1]), args[2], ir.Constant(_VECTOR, None))

    return LANES(lanes, limit, values), emit


@intrinsic
def inverse_root(_: Any, lanes: Any) -> Any:
    """1/√x of positive, finite values."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        root = cgutils.get_or_insert_function(builder.module, ir.FunctionType(_VECTOR, [_VECTOR]), "llvm.sqrt.v8f32")
        one = ir.Constant(_VECTOR, [1.0] * WIDTH)
        return builder.fdiv(one, builder.call(root, args, fastmath=("fast",)), flags=("fast",))

    return LANES(lanes), emit


@intrinsic
def polynomial(_: Any, coefficients: Any, x: Any) -> Any:
    """From a tuple of float32, lowest power first. Even and odd powers are summed apart, which halves the wait."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        terms = [broadcast(builder, term) for term in cgutils.unpack_tuple(builder, args[0])]
        square = builder.fmul(args[1], args[1])

        def horner(terms: list[Any], x: Any) -> Any:
            value = terms[-1]
            for term in terms[-2::-1]:
                value = builder.fadd(term, builder.fmul(value, x, flags=_FLAGS), flags=_FLAGS)
            return value

        return horner([horner(terms[::2], square), horner(terms[1::2], square)], args[1])

    return LANES(coefficients, x), emit


@intrinsic
def below(_: Any, lanes: Any, limit: Any) -> Any:
    """One bit for each lane that is below `limit`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("<", *args), ir.IntType(WIDTH))
        return builder.zext(bits, ir.IntType(64))

    return types.uint64(lanes, limit), emit


@intrinsic
def total(_: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = args[0]
        for half in (4, 2, 1):
            value = builder.fadd(value, _shuffle(builder, value, value, [k ^ half for k in range(WIDTH)]))
        return builder.extract_element(value, _INT(0))

    return types.float32(lanes), emit


@intrinsic
def row_of(_: Any, position: Any, dropped_bits: Any, first_row: Any) -> Any:
    """The leading bits of each positive float, plus `first_row`. That and the result hold the bits of int32 values."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits, shift, first = (builder.bitcast(each, _INTEGERS) for each in args)
        return builder.bitcast(builder.add(builder.lshr(bits, shift), first), _VECTOR)

    return LANES(position, dropped_bits, first_row), emit


@intrinsic
def interpolate(_: Any, table: Any, rows: Any, index: Any, position: Any) -> Any:
    """a + b·position, from a float32 table of rows (a, b), at what `row_of` gave and was stored at `index` of `rows`.

    Rows read back from memory, and one 64-bit load for both columns, beat hardware gathers.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        stored = address(context, builder, rows, args[1], args[2], _INT)
        base = address(context, builder, table, args[0], _INT(0), ir.DoubleType())
        halves = []
        # This order lets the shuffles below stay within 128-bit halves.
        for lanes in ((0, 1, 4, 5), (2, 3, 6, 7)):
            packed = ir.Constant(ir.VectorType(ir.DoubleType(), 4), ir.Undefined)
            for slot, lane in enumerate(lanes):
                row = builder.zext(builder.load(builder.gep(stored, [_INT(lane)])), ir.IntType(64))
                entry = builder.load(builder.gep(base, [row]), align=4)
                packed = builder.insert_element(packed, entry, _INT(slot))
            halves.append(builder.bitcast(packed, _VECTOR))
        intercept = _shuffle(builder, halves[0], halves[1], [0, 2, 8, 10, 4, 6, 12, 14])
        slope = _shuffle(builder, halves[0], halves[1], [1, 3, 9, 11, 5, 7, 13, 15])
        return builder.fadd(intercept, builder.fmul(slope, args[3], flags=_FLAGS), flags=_FLAGS)

    return LANES(table, rows, index, position), emit


def _define(python_operator: Any, instruction: str) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return getattr(builder, instruction)(*args, flags=_FLAGS)

        return LANES(a, b), emit

    @overload(python_operator)
    def _(a, b):  # type: ignore[no-untyped-def]  # numba requires the same signature as the lambda's
        return (lambda a, b: apply(a, b)) if a == LANES and b == LANES else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
