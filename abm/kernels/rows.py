"""What the kernels need to know about one species: which row of each array holds what."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ecomodel.habitat.kernels import SHAPES, Kernel

# The causes of events, in the order of their sensed rates and of their counts in a tally. From KILL on there is one for
# each feeding entry on the species, and then one for each transition out of it. A tally ends with the escapes.
BIRTH, DEATH, JUMP, KILL = range(4)
NONE = -1
# The columns of the log of events that bring another population somebody. The individual's state fills the rest.
LOGGED_CAUSE, LOGGED_TIME, LOGGED_STATE = range(3)
# The rows of one individual's path, with an entry for each axis. The last is working space.
PLACE, MOVE, DRIFT, TURN, CELL, PATH_ROWS = range(6)


class SpeciesRows(NamedTuple):
    """An individual is a column of an array, whose first rows are its position. NONE marks what a species lacks.

    Attributes:
        steering: The first row of the velocity that it last sensed. A vector has a row for each axis.
        velocities: The first row of the velocity that it carries.
        vector_rows: How many rows hold vectors, the position included.
        velocity: Among the sensed values, the first row of the velocity.
        acceleration: The first row of the acceleration, which is followed by the friction.
        diffusion: The row of the diffusion, or NONE if that is the same everywhere.
        causes: The first row of the rates of events. Their total is the last sensed row.
        cause_count: How many such rates there are.
        jump_shape, jump_scale, jump_tail: The kernel of its jumps.
        dispersal_shape, dispersal_scale, dispersal_tail: That of its young, who stay in place if the scale is 0.
        walks_only: Whether its step is nothing but an even random walk, which then takes one move in place of two.
        traced: Whether its moves are followed from cell to cell, as they must be unless the habitat is a plain box.
        by_cells: Whether its random walk takes each cell's diffusion and preference, and meets every step in them.
        preference: The row of that preference, or NONE if it is 1/D.
        headings: The first row of a runner's heading.
    """

    steering: int = NONE
    velocities: int = NONE
    vector_rows: int = 0
    velocity: int = NONE
    acceleration: int = NONE
    diffusion: int = NONE
    causes: int = NONE
    cause_count: int = 0
    jump_shape: int = 0
    jump_scale: float = 0.0
    jump_tail: float = 0.0
    dispersal_shape: int = 0
    dispersal_scale: float = 0.0
    dispersal_tail: float = 0.0
    walks_only: bool = False
    traced: bool = False
    by_cells: bool = False
    preference: int = NONE
    headings: int = NONE


def kernel_numbers(kernel: Kernel | None) -> tuple[int, float, float]:
    """Return a kernel's shape, scale and tail, as the compiled code takes them."""
    return (SHAPES.index(kernel.shape), float(kernel.scale), float(kernel.tail)) if kernel else (0, 0.0, 0.0)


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
    path: np.ndarray  # of one individual whose move is traced


def new_scratch(axes: int, size: int) -> Scratch:
    """Return the working arrays for a chunk of at most `size` individuals."""
    return Scratch(
        np.zeros(size, np.uint32),
        np.zeros((axes, size)),
        np.zeros(size),
        np.zeros(size),
        np.zeros(size),
        np.zeros(size + 1, np.float32),
        np.zeros(size, np.bool_),
        np.zeros(size + 1, np.int64),
        np.zeros(1, np.uint64),
        np.zeros(axes),
        np.zeros((PATH_ROWS, axes)),
    )
