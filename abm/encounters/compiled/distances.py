"""Squared distances to four slots at once, in the processor's vector instructions.

The compiler does not do this by itself for runs of slots as short as those of a cell list.
"""

from __future__ import annotations

from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic

AT_ONCE = 4


@intrinsic
def squared_distances(
    typing_context: Any, coordinates: Any, place: Any, first: Any, stop: Any, limit: Any, out: Any, start: Any
) -> Any:
    """Write the squared distances from a place to the four slots from `first` on, into `out` from `start` on.

    `coordinates` is a tuple with an array for each axis, and `place` one with at least as many numbers. A slot from
    `stop` on, or one whose square is not below the `limit`, gets the limit instead. Returns how many others there are.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        arrays, centre, first_slot, stop_slot, most, squares, offset = values
        reals, wholes = ir.VectorType(ir.DoubleType(), AT_ONCE), ir.VectorType(ir.IntType(64), AT_ONCE)

        def four_in(kind: Any, array: Any, index: Any) -> Any:
            element = builder.gep(context.make_array(kind)(context, builder, array).data, [index])
            return builder.bitcast(element, reals.as_pointer())

        def four_times(kind: Any, value: Any) -> Any:
            one = builder.insert_element(kind(ir.Undefined), value, ir.IntType(32)(0))
            return builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), AT_ONCE)([0] * AT_ONCE))

        square = None
        for axis, kind in enumerate(coordinates):
            theirs = builder.load(four_in(kind, builder.extract_value(arrays, axis), first_slot), align=8)
            gap = builder.fsub(four_times(reals, builder.extract_value(centre, axis)), theirs)
            square = builder.fmul(gap, gap) if square is None else builder.fadd(square, builder.fmul(gap, gap))
        left, limits = four_times(wholes, builder.sub(stop_slot, first_slot)), four_times(reals, most)
        in_run = builder.icmp_signed("<", wholes(list(range(AT_ONCE))), left)
        within = builder.and_(builder.fcmp_ordered("<", square, limits), in_run)
        builder.store(builder.select(within, square, limits), four_in(out, squares, offset), align=8)
        return builder.ctpop(builder.zext(builder.bitcast(within, ir.IntType(AT_ONCE)), ir.IntType(64)))

    whole = numba.int64
    return whole(coordinates, place, whole, whole, numba.float64, out, whole), generate
