"""Finding the few individuals of a chunk to whom something happens."""

from __future__ import annotations

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic

from ecomodel.runtime.jit import on_demand

_AT_ONCE = 64


@intrinsic
def _marks(typing_context: Any, values: Any, first: Any, low: Any, high: Any) -> Any:
    """Return a bit for each of 64 values from the `first` on, which is set unless the value is between the bounds."""
    if values.layout != "C" or values.dtype not in (numba.float64, numba.boolean):
        return None

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        reals, lanes = ir.VectorType(ir.DoubleType(), _AT_ONCE), ir.VectorType(ir.IntType(32), _AT_ONCE)
        start = builder.gep(context.make_array(values)(context, builder, given[0]).data, [given[1]])
        kind = ir.VectorType(context.get_data_type(values.dtype), _AT_ONCE)
        numbers = builder.load(builder.bitcast(start, kind.as_pointer()), align=1)
        numbers = numbers if kind == reals else builder.uitofp(numbers, reals)
        bounds = [builder.insert_element(reals(None), bound, lanes.element(0)) for bound in given[2:]]
        lows, highs = (builder.shuffle_vector(bound, bound, lanes([0] * _AT_ONCE)) for bound in bounds)
        marks = builder.or_(builder.fcmp_unordered("<=", numbers, lows), builder.fcmp_unordered(">=", numbers, highs))
        return builder.bitcast(marks, ir.IntType(_AT_ONCE))

    return numba.int64(values, numba.int64, numba.float64, numba.float64), generate


@on_demand(callable_from_python=True)
def list_outside(values: np.ndarray, low: float, high: float, queue: np.ndarray) -> int:
    """List the indices of the values that are not strictly between two bounds, in order, and return how many."""
    found, in_groups = 0, len(values) & -_AT_ONCE
    for first in range(0, in_groups, _AT_ONCE):
        marks = _marks(values, first, low, high)
        while marks:
            queue[found], found = first + trailing_zeros(marks), found + 1
            marks &= marks - 1
    for i in range(in_groups, len(values)):
        if not low < values[i] < high:
            queue[found], found = i, found + 1
    return found
