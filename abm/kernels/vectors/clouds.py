"""Reading from the grid and adding to it, for four individuals at once.

The two cells of a cloud along the last axis lie side by side in memory, so each such pair is fetched or stored as one.
`abm.kernels.cloud.locate` describes `corner` and `share`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

SHARE_BITS = 24  # of all an individual's shares together, when it is counted
_AT_ONCE, _MOST_AXES, _FUSED = 4, 3, ("contract",)
_REAL, _WHOLE, _LANE = ir.DoubleType(), ir.IntType(64), ir.IntType(32)


class _Clouds:
    """Writes the instructions for the clouds of `width` individuals, from the `first` on."""

    writes_machine_code = True  # so the cache of that code has to follow changes in the methods

    def __init__(self, builder: Any, arrays: list[Any], strides: list[Any], first: Any, width: int) -> None:
        self._builder, self._strides, self._first, self._width = builder, strides, first, width
        self._field, _, corner, share = arrays[:4]
        self.kind, room = ir.VectorType(_REAL, width), builder.extract_value(share.shape, 1)
        places = [builder.gep(corner.data, [builder.add(first, _WHOLE(lane))]) for lane in range(width)]
        self._corners = [builder.zext(builder.load(place), _WHOLE) for place in places]
        starts = [builder.mul(room, _WHOLE(axis)) for axis in range(len(strides))]
        self._shares = [builder.load(self.entries(share, start), align=8) for start in starts]

    def entries(self, array: Any, offset: Any = None) -> Any:
        """Return a pointer to these individuals' entries in an array."""
        index = self._first if offset is None else self._builder.add(self._first, offset)
        return self._builder.bitcast(self._builder.gep(array.data, [index]), self.kind.as_pointer())

    def _pairs(self, offset: Any) -> list[Any]:
        row, kind = self._builder.gep(self._field.data, [offset]), ir.VectorType(_REAL, 2).as_pointer()
        return [self._builder.bitcast(self._builder.gep(row, [corner]), kind) for corner in self._corners]

    def _lanes(self, first: Any, second: Any, lanes: list[int]) -> Any:
        return self._builder.shuffle_vector(first, second, ir.VectorType(_LANE, len(lanes))(lanes))

    def value(self, axis: int, offset: Any) -> Any:
        """Return the field, interpolated along the axes from this one on, at an offset along the earlier ones."""
        builder = self._builder
        if axis < len(self._strides) - 1:
            lower, upper = (self.value(axis + 1, at) for at in (offset, builder.add(offset, self._strides[axis])))
        else:
            pairs = [builder.load(pair, align=8) for pair in self._pairs(offset)]
            while len(pairs) > 1:
                both = list(range(2 * pairs[0].type.count))
                pairs = [self._lanes(pairs[k], pairs[k + 1], both) for k in range(0, len(pairs), 2)]
            lower, upper = (self._lanes(pairs[0], pairs[0], list(range(at, 2 * self._width, 2))) for at in (0, 1))
        rise = builder.fmul(self._shares[axis], builder.fsub(upper, lower), flags=_FUSED)
        return builder.fadd(lower, rise, flags=_FUSED)

    def add(self, loads: Any, axis: int, offset: Any) -> None:
        """Share loads out along the axes from this one on, at an offset along the earlier ones."""
        builder = self._builder
        upper = builder.fmul(loads, self._shares[axis])
        lower = builder.fsub(loads, upper)
        if axis < len(self._strides) - 1:
            self.add(lower, axis + 1, offset)
            self.add(upper, axis + 1, builder.add(offset, self._strides[axis]))
            return
        for lane, pair in enumerate(self._pairs(offset)):
            own = self._lanes(lower, upper, [lane, self._width + lane])
            builder.store(builder.fadd(builder.load(pair, align=8), own), pair, align=8)

    def count(self) -> None:
        """Add 1 for each, with shares that are rounded to so few bits that every sum is exact, whatever its order."""
        rounder = self.kind([2.0 ** (52 - SHARE_BITS // len(self._strides))] * self._width)
        self._shares = [self._builder.fsub(self._builder.fadd(share, rounder), rounder) for share in self._shares]
        self.add(self.kind([1.0] * self._width), 0, _WHOLE(0))


def _loop(kinds: tuple[Any, ...], act: Callable[[Any, _Clouds, Any], None]) -> Any:
    """Return the signature and the code of a loop over as many individuals as the last of five arrays is long."""
    numbers = (numba.float64, numba.uint64, numba.uint32, numba.float64)
    if any(kind.layout != "C" for kind in kinds) or tuple(kind.dtype for kind in kinds[:4]) != numbers:
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        arrays = [context.make_array(kind)(context, builder, value) for kind, value in zip(kinds, values, strict=True)]
        count = arrays[-1].nitems
        in_groups = builder.and_(count, _WHOLE(-_AT_ONCE))
        for axes in range(1, _MOST_AXES + 1):
            with builder.if_then(builder.icmp_signed("==", arrays[1].nitems, _WHOLE(axes))):
                strides = [builder.load(builder.gep(arrays[1].data, [_WHOLE(axis)])) for axis in range(axes)]
                for start, stop, width in ((_WHOLE(0), in_groups, _AT_ONCE), (in_groups, count, 1)):
                    with cgutils.for_range_slice(builder, start, stop, _WHOLE(width)) as (first, _):
                        act(builder, _Clouds(builder, arrays, strides, first, width), arrays[-1])
        return context.get_dummy_value()

    return numba.types.void(*kinds), generate


@intrinsic
def read_clouds(typing_context: Any, field: Any, strides: Any, corner: Any, share: Any, out: Any) -> Any:
    """Write the field's value for each of the first len(out) individuals into `out`."""

    def act(builder: Any, clouds: _Clouds, values: Any) -> None:
        builder.store(clouds.value(0, _WHOLE(0)), clouds.entries(values), align=8)

    return _loop((field, strides, corner, share, out), act)


@intrinsic
def load_clouds(typing_context: Any, field: Any, strides: Any, corner: Any, share: Any, loads: Any) -> Any:
    """Add to the field a load for each of the first len(loads) individuals."""

    def act(builder: Any, clouds: _Clouds, values: Any) -> None:
        clouds.add(builder.load(clouds.entries(values), align=8), 0, _WHOLE(0))

    return _loop((field, strides, corner, share, loads), act)


@intrinsic
def count_clouds(typing_context: Any, field: Any, strides: Any, corner: Any, share: Any, counted: Any) -> Any:
    """Add to the field 1 for each of the first len(counted) individuals."""
    return _loop((field, strides, corner, share, counted), lambda builder, clouds, values: clouds.count())
