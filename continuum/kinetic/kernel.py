"""The rate of change of the density in each heading. It is compiled once, for all models and any number of headings.

Each heading is carried along the lines of cells by finite volumes. What is interpolated to a face is speed·density,
which is continuous where the speed has a step. The value is the third-order upwind one, held between 0 and twice that
of the cell that it comes from, so that no cell gives away more than it has.
"""

from __future__ import annotations

import numpy as np

from ecomodel.runtime.jit import inlined, inner_loop

# The tables, which lie one after another in a block of 8-byte words. The block starts with where each begins.
LAYOUT, SOURCES, LINES, CELLS, MIRRORS, DIRECTIONS, SPACING, TURNS, ENDS, SCRATCH, TABLES = range(11)
# The entries of LAYOUT: the length of a row, the range of the habitat in it, two rows of the state, and work arrays.
SIZE, LOW, HIGH, DENSITY, FIRST, SPEED, TURNING, LOSS, GAIN, DIFFUSION, BIAS = range(11)
# The columns of LINES. Each line is listed in both directions, and its CELLS are in the order of travel.
AXIS, WAY, START, STOP, ENTRY, EXIT, LINE_COLUMNS = range(7)
# The columns of ENDS, for each line: the leak at its entry over the runners' crossing rate, and the reservoirs.
LEAK, HELD_AT_ENTRY, HELD_AT_EXIT, END_COLUMNS = range(4)
WRAPS, REFLECTS, ABSORBS = range(3)
ABSENT = -1
_NEGLIGIBLE = 1e-250  # Smaller densities are dropped, since arithmetic on subnormal numbers is slow.


@inlined()
def _face(behind: float, own: float, ahead: float) -> float:
    return max(min((5 * own + 2 * ahead - behind) * (1 / 6), 2 * own), 0.0)


@inlined()
def _last_face(own: float, behind: float) -> float:
    return max(1.5 * own - 0.5 * behind, 0.0)


@inlined()
def _carry(
    f: np.ndarray,
    mirror: np.ndarray,
    speed: np.ndarray,
    cells: np.ndarray,
    line: np.ndarray,
    ends: np.ndarray,
    flow: np.ndarray,
    rate: float,
    out: np.ndarray,
) -> None:
    """Add what one heading's runs do along a line. Those that a wall turns into it come from the heading `mirror`."""
    count, a, b = len(cells), cells[0], cells[min(1, len(cells) - 1)]
    for k in range(count):
        flow[k + 1] = speed[cells[k]] * f[cells[k]]
    if line[ENTRY] == WRAPS:
        flow[0] = flow[count]
        entering = leaving = _face(flow[count - 1], flow[count], flow[1])
    else:
        entering = ends[HELD_AT_ENTRY] * speed[a]
        if line[ENTRY] == REFLECTS:
            returning = max(2 * speed[a] - ends[LEAK], 0.0) / (2 * speed[a] + ends[LEAK]) if ends[LEAK] else 1.0
            entering = returning * _last_face(speed[a] * mirror[a], speed[b] * mirror[b])
        flow[0], leaving = 2 * entering - flow[1], _last_face(flow[count], flow[max(count - 1, 1)])
    for k in range(count - 1):
        onward = _face(flow[k], flow[k + 1], flow[k + 2])
        out[cells[k]] += rate * (entering - onward)
        entering = onward
    out[cells[count - 1]] += rate * (entering - leaving)


@inlined()
def _diffuse(
    f: np.ndarray,
    mirror: np.ndarray,
    diffusion: np.ndarray,
    cells: np.ndarray,
    line: np.ndarray,
    ends: np.ndarray,
    level: np.ndarray,
    rate: float,
    out: np.ndarray,
) -> None:
    """Add ∆(D·f) along a line. A wall reflects the heading of one who walks into it."""
    count = len(cells)
    for k in range(count):
        level[k + 1] = diffusion[cells[k]] * f[cells[k]]
    for side in range(2):
        cell, kind = cells[side * (count - 1)], line[ENTRY + side]
        beyond = mirror[cell] if kind == REFLECTS else 2 * ends[HELD_AT_ENTRY + side] - f[cell]
        level[side * (count + 1)] = level[1 if side else count] if kind == WRAPS else diffusion[cell] * beyond
    for k in range(count):
        out[cells[k]] += rate * ((level[k] - level[k + 1]) + (level[k + 2] - level[k + 1]))


@inner_loop("contract", "nsz")
def _in_place(
    keep: float, h: float, y: np.ndarray, out: np.ndarray, w: np.ndarray, words: np.ndarray, reals: np.ndarray
) -> None:
    """Set each heading to keep·y + h·(its events and turns). Newcomers take a random heading."""
    layout, sources = words[words[LAYOUT] : words[LAYOUT + 1]], words[words[SOURCES] : words[SOURCES + 1]]
    directions, turns = reals[words[DIRECTIONS] : words[DIRECTIONS + 1]], reals[words[TURNS] : words[TURNS + 1]]
    axes, low, high, first = len(reals[words[SPACING] : words[SPACING + 1]]), layout[LOW], layout[HIGH], layout[FIRST]
    count, size, scratch = len(directions) // axes, high - low, reals[words[SCRATCH] : words[SCRATCH + 1]]
    turning, loss, gain = w[layout[TURNING]][low:], w[layout[LOSS]][low:], w[layout[GAIN]][low:]
    turned, everybody = scratch[:size], scratch[size : 2 * size]
    everybody.fill(0.0)
    for j in range(count):
        f, new = y[first + j][low:], out[first + j][low:]
        for i in range(size):
            new[i] = keep * f[i] + h * (gain[i] * (1 / count) - loss[i] * f[i])
        for source in range(0, len(sources), 2):
            theirs, rate = y[sources[source] + j][low:], w[sources[source + 1]][low:]
            for i in range(size):
                new[i] += h * rate[i] * theirs[i]
    for j in range(count):
        f, new = y[first + j][low:], out[first + j][low:]
        turned.fill(1.0)
        for axis in range(axes if layout[BIAS] != ABSENT else 0):
            bias, way = w[layout[BIAS + axis]][low:], directions[j * axes + axis]
            for i in range(size):
                turned[i] -= way * bias[i]
        for i in range(size):
            turned[i] = h * turning[i] * max(turned[i], 0.0) * f[i]
            new[i] -= turned[i]
            everybody[i] += turned[i]
        for angle in range(len(turns)):  # With no persistence there is no such table.
            new, share = out[first + (j + angle) % count][low:], turns[angle]
            for i in range(size):
                new[i] += share * turned[i]
    for j in range(0 if len(turns) else count):
        new = out[first + j][low:]
        for i in range(size):
            new[i] += everybody[i] * (1 / count)


@inner_loop("contract", "nsz")
def advance(
    keep: float, h: float, y: np.ndarray, out: np.ndarray, w: np.ndarray, words: np.ndarray, reals: np.ndarray
) -> None:
    """Set each heading's row of `out` to keep·y + h·(its rate of change). `words` and `reals` view the tables."""
    _in_place(keep, h, y, out, w, words, reals)
    layout, lines, mirrors = (
        words[words[LAYOUT] : words[LAYOUT + 1]],
        words[words[LINES] : words[LINES + 1]],
        words[words[MIRRORS] : words[MIRRORS + 1]],
    )
    directions, spacing = reals[words[DIRECTIONS] : words[DIRECTIONS + 1]], reals[words[SPACING] : words[SPACING + 1]]
    every_cell, every_end = words[words[CELLS] : words[CELLS + 1]], reals[words[ENDS] : words[ENDS + 1]]
    axes, first, scratch = len(spacing), layout[FIRST], reals[words[SCRATCH] : words[SCRATCH + 1]]
    for j in range(len(directions) // axes):
        f, new = y[first + j], out[first + j]
        for index in range(len(lines) // LINE_COLUMNS):
            line, ends = lines[index * LINE_COLUMNS :], every_end[index * END_COLUMNS :]
            way, width = directions[j * axes + line[AXIS]] * line[WAY], spacing[line[AXIS]]
            if way > 0:
                mirror, cells = y[first + mirrors[j * axes + line[AXIS]]], every_cell[line[START] : line[STOP]]
                _carry(f, mirror, w[layout[SPEED]], cells, line, ends, scratch, h * way / width, new)
                if layout[DIFFUSION] != ABSENT:
                    _diffuse(f, mirror, w[layout[DIFFUSION]], cells, line, ends, scratch, h / width**2, new)


@inner_loop()
def add_up(out: np.ndarray, words: np.ndarray) -> None:
    """Make the species' density the sum over its headings."""
    layout = words[words[LAYOUT] : words[LAYOUT + 1]]
    total = out[layout[DENSITY]][layout[LOW] : layout[HIGH]]
    total.fill(0.0)
    for j in range((words[DIRECTIONS + 1] - words[DIRECTIONS]) // (words[SPACING + 1] - words[SPACING])):
        f = out[layout[FIRST] + j][layout[LOW] :]
        for i in range(len(total)):
            f[i] = 0.0 if abs(f[i]) < _NEGLIGIBLE else f[i]
            total[i] += f[i]
