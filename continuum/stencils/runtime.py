"""Runs a stencil program. It is the same for every model, and calls the model's generated code by its address."""

from __future__ import annotations

from typing import NamedTuple

import numba
import numpy as np
from numba import types

from continuum.stencils.convolution import Convolver, convolve
from ecomodel.runtime.jit import caller, inner_loop, on_demand
from ecomodel.runtime.thread_pool import borrow_threads, return_threads

PASS, FILL, CONVOLVE, OUTLINE = range(4)
_REALS = types.CPointer(types.float64)
# The arguments are: stage, first index, stop index, t, keep, h, state, out, work, coefficients, sizes
GENERATED_SIGNATURE = types.void(*[types.int64] * 3, *[types.float64] * 3, *[_REALS] * 4, types.CPointer(types.int64))
_call = caller(GENERATED_SIGNATURE)


class CompiledStencils(NamedTuple):
    """A stencil program in the form that compiled code takes.

    Attributes:
        address: The address of the generated function.
        operations: The steps in order, as rows (PASS, stage), (FILL, slot, table), (CONVOLVE, slot, from slot,
            kernel) or (OUTLINE, stage, first face, stop face).
        work: The stored arrays, as [slot, flat index].
        coefficients: The values of the constants in the generated code, and then the leak of each face of the outline.
        sizes: The length of a flat array, the stride of each axis and, in step with those leaks, each face's cell.
        edges: The flat indices that divide a pass into chunks for the threads.
        fill_starts: Where each fill table starts in the next two arrays.
        fill_cells: The `cells` of all the fill tables, one after another.
        fill_weights: Their `weights`.
        state_fills: The fill table for each row of the state.
        convolver: The data for the convolutions.
    """

    address: int
    operations: np.ndarray
    work: np.ndarray
    coefficients: np.ndarray
    sizes: np.ndarray
    edges: np.ndarray
    fill_starts: np.ndarray
    fill_cells: np.ndarray
    fill_weights: np.ndarray
    state_fills: np.ndarray
    convolver: Convolver


@inner_loop("contract")
def _chunk(job: tuple, states: np.ndarray, blend: np.ndarray, start: int, stop: int) -> None:
    """Run one pass over the flat indices from `start` to `stop`. The last pass also adds the `blend` of states."""
    address, stage, t, keep, h, source, target, work, coefficients, sizes = job
    given, result = states[source].ctypes.data, states[target].ctypes.data
    _call(address, (stage, start, stop, t, keep, h, given, result, work, coefficients, sizes))
    first, second, third = -1, -1, -1
    for other in range(len(blend) if stage < 0 else 0):
        if blend[other] != 0.0 and other != source:
            first, second, third = other, first, second
    if first < 0:
        return
    u, v, w = blend[first], blend[second] * (second >= 0), blend[third] * (third >= 0)
    second, third = source if second < 0 else second, source if third < 0 else third
    for row in range(states.shape[1]):
        out, base = states[target, row][start:stop], states[source, row][start:]
        a, b, c = states[first, row][start:], states[second, row][start:], states[third, row][start:]
        for i in range(len(out)):
            out[i] += u * (a[i] - base[i]) + v * (b[i] - base[i]) + w * (c[i] - base[i])


@on_demand(allocates=True, parallel=True)
def _in_threads(job: tuple, states: np.ndarray, blend: np.ndarray, edges: np.ndarray) -> bool:
    """Run one pass on all the threads if those are free, and say whether they were."""
    if not borrow_threads():
        return False
    for chunk in numba.prange(len(edges) - 1):
        _chunk(job, states, blend, edges[chunk], edges[chunk + 1])
    return_threads()
    return True


@inner_loop(callable_from_python=True)
def fill(array: np.ndarray, cells: np.ndarray, weights: np.ndarray) -> None:
    """Fill the ghost cells of a flat array, from the two parts of a `FillTable`."""
    for k in range(len(cells)):
        array[cells[k, 0]] = weights[k, 0] * array[cells[k, 1]] + weights[k, 1] * array[cells[k, 2]]


@on_demand(callable_from_python=True)
def run(
    machine: CompiledStencils,
    t: float,
    states: np.ndarray,
    source: int,
    target: int,
    keep: float,
    h: float,
    blend: np.ndarray,
) -> None:
    """Evaluate the rate of change f, and combine it with earlier states as one stage of a time step.

    With y = states[source], this sets states[target] = keep·y + h·f(t, y) + Σ blend[k]·(states[k] − y), and fills its
    ghost cells. At most three entries of `blend` may differ from 0. Using differences from y, rather than weights that
    add up to 1, keeps round-off from draining a conserved total.
    """
    operations, edges, work, starts = machine.operations, machine.edges, machine.work, machine.fill_starts
    pointers = (work.ctypes.data, machine.coefficients.ctypes.data, machine.sizes.ctypes.data)
    for k in range(len(operations)):
        kind, first, second = operations[k, 0], operations[k, 1], operations[k, 2]
        if kind == PASS:
            job = (machine.address, first, t, keep, h, source, target, pointers[0], pointers[1], pointers[2])
            if not (len(edges) > 2 and _in_threads(job, states, blend, edges)):
                for chunk in range(len(edges) - 1):
                    _chunk(job, states, blend, edges[chunk], edges[chunk + 1])
        elif kind == OUTLINE:
            given, result = states[source].ctypes.data, states[target].ctypes.data
            faces = (first, second, operations[k, 3], t, keep, h, given, result, pointers[0], pointers[1], pointers[2])
            _call(machine.address, faces)
        elif kind == FILL:
            low, high = starts[second], starts[second + 1]
            fill(work[first], machine.fill_cells[low:high], machine.fill_weights[low:high])
        else:
            convolve(machine.convolver, operations[k, 3], work[second], work[first])
    for row, table in enumerate(machine.state_fills):
        low, high = starts[table], starts[table + 1]
        fill(states[target, row], machine.fill_cells[low:high], machine.fill_weights[low:high])
