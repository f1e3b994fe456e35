"""Where the compiled loops of the kinetic closure of pursuit find their numbers, and what they have in common.

Velocities fall into an odd number of evenly spaced classes, from −top to top. A species has a row of the state for its
density in each class, and after them a row that holds the top speed in every cell.
"""

from __future__ import annotations

from ecomodel.runtime.jit import inlined

# The table is a block of 8-byte words. It starts with whole numbers: its own length, that of a row, the place in a row
# of the first ghost cell, the numbers of cells, classes and species, what each end does, and the first spare row.
WORDS, SIZE, START, CELLS, CLASSES, SPECIES, LOWER, UPPER, SPARE = range(9)
# Real numbers follow: the width of a cell, the rate of alignment, and the most classes crossed in a unit of time.
SPACING, ALIGNMENT, FASTEST, HEADER = range(9, 13)
# Then each species has these columns: two rows of the state, five work arrays, and whether it senses through clouds.
# From SOURCES on comes the work array of the rate per head at which each species adds to it.
DENSITY, FIRST, PULL, FRICTION, GROWTH, AT_REST, DIFFUSION, BLURRED, SOURCES = range(9)
ABSENT = -1
WRAPS, REFLECTS, ABSORBS = range(3)
# The spare rows. MASS and MEAN start with two ghost cells, and the rest with the first cell or its lower face. ONE to
# THREE are for any passing use. Three blocks come last, with a row for each class: the fluxes along the line, the
# fluxes to the next class up, and one for any passing use, which has two more rows.
MASS, MEAN, UPWIND, HIDDEN, PUSH, DRIVE, DRAG, ONE, TWO, THREE, BLOCKS = range(11)
TINY = 1e-250  # Smaller densities are dropped, since arithmetic on subnormal numbers is slow.


@inlined()
def _correction(own: float, ahead: float) -> float:
    return min((own + 2 * ahead) * (1 / 6), 2 * own, ahead)


@inlined()
def face_value(behind: float, own: float, ahead: float) -> float:
    """The third-order upwind value between `own` and `ahead`, held between 0 and three times `own`.

    It is `own` plus a difference, and along a row the differences cancel. So a peak moves at exactly the right speed,
    even if it is one cell wide. A value that was simply clipped would have it travel too fast or too slowly.
    """
    return max(own + _correction(own, ahead) - _correction(behind, own), 0.0)
