"""What the kernels need to know about one species."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ecomodel.runtime.jit import inner_loop

# The causes of events, in the order of their rates in a table and of their counts in a tally. Each feeding entry on
# the species adds one more, from KILL on, and the tally ends with the escapes.
BIRTH, DEATH, JUMP, KILL = range(4)
NONE = -1


class Plan(NamedTuple):
    """An individual is a column of an array, whose first rows are its position. NONE marks what a species lacks."""

    guide_row: int  # the velocity that it last read from the grid, a row for each axis
    own_row: int  # the velocity that it carries, likewise
    # Rows of the table of what is sensed on the grid:
    velocity: int
    acceleration: int  # followed by the friction
    diffusion: int  # NONE if it is the same everywhere
    causes: int  # their total is the table's last row
    cause_count: int
    jump_shape: int
    jump_scale: float
    jump_tail: float


class Scratch(NamedTuple):
    """One chunk's working arrays, with an entry for each individual."""

    corner: np.ndarray
    share: np.ndarray
    spread: np.ndarray  # the standard deviation of half a random step
    value: np.ndarray
    clock: np.ndarray  # when, within the step, it came to be
    noise: np.ndarray
    gone: np.ndarray
    queue: np.ndarray  # those to whom something may happen
    stream: np.ndarray
    leap: np.ndarray


@inner_loop(allocates=True)
def new_scratch(axes: int, size: int) -> Scratch:
    reals, noise = np.zeros((axes + 4, size)), np.empty(size + 1, np.float32)
    return Scratch(
        np.empty(size, np.uint32),
        reals[4:],
        reals[0],
        reals[1],
        reals[2],
        noise,
        np.empty(size, np.bool_),
        np.empty(size + 1, np.int64),
        np.empty(1, np.uint64),
        reals[3][:axes],
    )
