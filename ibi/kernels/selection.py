"""Copying candidate neighbours and picking the near ones, eight float64 values at a time and without a branch."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types

from ibi.kernels.simd import WIDTH, address, broadcast, intrinsic

_INT, _LONG = ir.IntType(32), ir.IntType(64)
_DOUBLES, _INTEGERS = ir.VectorType(ir.DoubleType(), WIDTH), ir.VectorType(_INT, WIDTH)
# For each mask of lanes, the numbers of those that are set, first.
_SET_LANES = [sorted(range(WIDTH), key=lambda lane: not mask >> lane & 1) for mask in range(2**WIDTH)]


def _in_row(context: Any, builder: Any, kind: Any, array: Any, row: int, column: Any) -> Any:
    columns = builder.extract_value(context.make_array(kind)(context, builder, array).shape, 1)
    return address(context, builder, kind, array, builder.add(column, builder.mul(columns, _LONG(row))), _DOUBLES)


@intrinsic
def copy_eight(_: Any, xyz: Any, first: Any, shift: Any, near: Any, slots: Any, place: Any) -> Any:
    """Copy the columns of `xyz` (3, n) from `first`, plus `shift`, to `near` at `place`, and their numbers to `slots`.

    The arrays need `WIDTH` spare places at their ends.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        source, start, moves, destination, numbers, at = args
        for axis, move in enumerate(cgutils.unpack_tuple(builder, moves)):
            values = builder.load(_in_row(context, builder, xyz, source, axis, start), align=8)
            moved = builder.fadd(values, broadcast(builder, move))
            builder.store(moved, _in_row(context, builder, near, destination, axis, at), align=8)
        own = builder.add(_INTEGERS(list(range(WIDTH))), broadcast(builder, builder.trunc(start, _INT)))
        builder.store(own, address(context, builder, slots, numbers, at, _INTEGERS), align=4)
        return context.get_dummy_value()

    return types.none(xyz, types.uint64, shift, near, slots, types.uint64), emit


@intrinsic
def select_eight(_: Any, near: Any, first: Any, end: Any, centre: Any, squares: Any, chosen: Any, kept: Any) -> Any:
    """Test the columns of `near` (3, n) from `first`, up to `end`. `centre` is x, y, z and the squared radius.

    Their `squares` are stored, and the near ones' columns go to `chosen` from `kept` on. Returns the new `kept`.
    The arrays need `WIDTH` spare places at their ends.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        coordinates, start, stop, point, squares_out, chosen_out, so_far = args
        *origin, limit = (broadcast(builder, each) for each in cgutils.unpack_tuple(builder, point))
        total = None
        for axis, own in enumerate(origin):
            apart = builder.fsub(builder.load(_in_row(context, builder, near, coordinates, axis, start), align=8), own)
            square = builder.fmul(apart, apart, flags=("contract",))
            total = square if total is None else builder.fadd(total, square, flags=("contract",))
        builder.store(total, address(context, builder, squares, squares_out, start, _DOUBLES), align=8)
        left = builder.sub(stop, start)
        left = builder.select(builder.icmp_unsigned("<", left, _LONG(WIDTH)), left, _LONG(WIDTH))
        mask = builder.zext(builder.bitcast(builder.fcmp_ordered("<", total, limit), ir.IntType(WIDTH)), _LONG)
        mask = builder.and_(mask, builder.sub(builder.shl(_LONG(1), left), _LONG(1)))
        rows = ir.Constant(ir.ArrayType(_INTEGERS, len(_SET_LANES)), [_INTEGERS(each) for each in _SET_LANES])
        lanes = builder.load(
            builder.gep(cgutils.global_constant(builder, "set_lanes", rows), [_LONG(0), mask]), align=4
        )
        found = builder.add(lanes, broadcast(builder, builder.trunc(start, _INT)))
        builder.store(found, address(context, builder, chosen, chosen_out, so_far, _INTEGERS), align=4)
        return builder.add(so_far, builder.ctpop(mask))

    return types.uint64(near, types.uint64, types.uint64, centre, squares, chosen, types.uint64), emit
