"""The mean of a formula of place over each cell of the grid, however narrow its features are.

Gauss's rule does for most cells. A cell in which the formula may be abrupt is cut into ever smaller boxes, those that
leave most in doubt first.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from ecomodel.expressions import Values, evaluate, names_in
from ecomodel.expressions import symbols as nodes
from ecomodel.habitat.bounds import Bounds, bounds_of
from ecomodel.habitat.domain import Domain

# The share of the total that may be left in doubt, once so many boxes have been looked at. The doubt is a strict
# bound, which along a curved edge is some hundred times the error.
_GOALS = ((0, 1e-11), (20_000, 4e-3))
_MOST_BOXES, _MOST_ROUNDS = 400_000, 200
_MOST_DRAWS = 40
_FEW_SAMPLES = 40_000  # up to this many are taken in one go, which is quicker
_SMALLEST = 1e-12  # of an axis's length: no box this narrow is cut again
_FAILED = 2e-3  # the share of the total that is still in doubt when the averaging counts as failed


class Boxes(NamedTuple):
    """Parts of cells. The last axis of each array counts the boxes.

    Attributes:
        cell: The cell that each lies in, as a flat index on the axes that the formula uses.
        corner, width: Its lower corner and its size, along each of those axes.
        mean, least, most: The mean of the formula in it, and the extremes of the samples.
        doubt: How far that mean could be wrong. It is 0 once the box is settled.
    """

    cell: np.ndarray
    corner: np.ndarray
    width: np.ndarray
    mean: np.ndarray
    least: np.ndarray
    most: np.ndarray
    doubt: np.ndarray

    @property
    def volume(self) -> np.ndarray:
        return self.width.prod(axis=0)

    def where(self, chosen: np.ndarray) -> Boxes:
        return Boxes(*(values[..., chosen] for values in self))


def _joined(groups: Sequence[Boxes]) -> Boxes:
    return Boxes(*(np.concatenate(parts, axis=-1) for parts in zip(*groups, strict=True)))


@dataclass(frozen=True)
class CellMeans:
    """A formula of place on the grid.

    Attributes:
        values: Its mean in each cell, shaped to broadcast over the grid.
        axes: The axes along which it varies.
        boxes: The parts of those cells that had to be cut up, if any.
        failed: Whether it is unbounded, undefined or too intricate in some cells, which have their centre's value.
        sample: Gives the formula's value in boxes, from their corners, their widths and a share of each width.
    """

    values: np.ndarray
    axes: tuple[int, ...] = ()
    boxes: Boxes | None = None
    failed: bool = False
    sample: Callable[[Any, Any, Any], np.ndarray] | None = None

    def place_within_cells(self, domain: Domain, positions: np.ndarray, rng: np.random.Generator) -> None:
        """Draw again, in proportion to the formula, those of positions[axis, individual] that are in a cut-up cell."""
        if self.boxes is None or self.sample is None:
            return
        boxes = self.boxes.where(self.boxes.mean > 0)
        boxes = boxes.where(np.argsort(boxes.cell, kind="stable"))
        indices = tuple(((positions[at] - domain.origin[at]) / domain.spacing[at]).astype(int) for at in self.axes)
        cells = np.ravel_multi_index(indices, [domain.cells[axis] for axis in self.axes], mode="clip")
        first, stop = np.searchsorted(boxes.cell, cells), np.searchsorted(boxes.cell, cells, "right")
        moved = np.flatnonzero(stop > first)
        first, stop = first[moved], stop[moved]
        running = np.r_[0.0, np.cumsum(boxes.mean * boxes.volume)]
        drawn = running[first] + rng.random(len(moved)) * (running[stop] - running[first])
        chosen = np.clip(np.searchsorted(running, drawn, "right") - 1, first, stop - 1)
        for _ in range(_MOST_DRAWS):  # within its box, each is drawn until the formula accepts the place
            box, shares = boxes.where(chosen), rng.random((len(self.axes), len(moved)))
            positions[np.ix_(np.array(self.axes), moved)] = box.corner + shares * box.width
            ceiling = box.most + (box.most - box.least) / 4  # the samples stop short of the box's sides
            refused = self.sample(box.corner, box.width, shares) < ceiling * rng.random(len(moved))
            moved, chosen = moved[refused], chosen[refused]
            if not len(moved):
                break


def cell_means(formula: sp.Expr, constants: Values, domain: Domain, share: np.ndarray | None = None) -> CellMeans:
    """Average a formula over each cell.

    Args:
        formula: A formula in the coordinates and the constants.
        constants: The value of each other name in it.
        domain: The habitat and its grid.
        share: The share of each cell that is habitat, if not all. A formula may be undefined in the rest.

    Returns:
        The means, with the boxes into which any cells were cut.
    """
    at_centres = np.asarray(evaluate(formula, {**constants, **domain.places()}), float)
    if not names_in(formula) & set(domain.axes):
        return CellMeans(at_centres)
    if any(_picks_a_point(test, domain) for test in formula.atoms(nodes.Equal, nodes.Unequal)):
        return CellMeans(at_centres, failed=True)
    with np.errstate(all="ignore"):
        return _Averager(formula, constants, domain).means(at_centres, share)


def _picks_a_point(test: sp.Expr, domain: Domain) -> bool:
    """Say whether a test is like `x == 5`, which holds in no length of habitat and can only mean a cell's centre."""
    on_place = not nodes.names_outside_maps(test).isdisjoint(domain.axes)
    return on_place and not any(side.has(nodes.Comparison, nodes.Floor) for side in test.args)


@functools.cache
def _gauss_rule(points: int, axes: int) -> list[tuple[tuple[float, ...], float]]:
    """List the places in a unit box, each with its weight."""
    places, weights = np.polynomial.legendre.leggauss(points)
    return [
        (tuple((places[list(at)] + 1) / 2), float(np.prod(weights[list(at)] / 2)))
        for at in itertools.product(range(points), repeat=axes)
    ]


class _Averager:
    """Averages one formula. It works on the axes that the formula uses, and on no others."""

    def __init__(self, formula: sp.Expr, constants: Values, domain: Domain) -> None:
        self.formula, self.constants, self.domain = formula, constants, domain
        self.axes = tuple(axis for axis, name in enumerate(domain.axes) if name in names_in(formula))
        self.names = [domain.axes[axis] for axis in self.axes]
        self.smallest = _SMALLEST * np.array([abs(domain.origin[axis]) + domain.length[axis] for axis in self.axes])
        # Two rules are compared. Where they agree this closely, the higher is far closer still.
        self.points, self.agreement = (4, 1e-5) if len(self.axes) < 3 else (3, 1e-3)
        self.typical = 0.0

    def means(self, at_centres: np.ndarray, share: np.ndarray | None) -> CellMeans:
        domain = self.domain
        corner = [domain.along(axis, domain.faces(axis)[:-1]) for axis in self.axes]
        width = np.array([domain.spacing[axis] for axis in self.axes])
        measures = self._measure(corner, width)
        unused = tuple(axis for axis in range(domain.dimensions) if axis not in self.axes)
        habitat = np.float64(1) if share is None else share.max(axis=unused, keepdims=True)
        values, cut = np.array(measures[0]), np.flatnonzero((measures[-1] != 0) & (habitat > 0))
        boxes, failed = None, np.zeros(values.shape, bool)
        if len(cut):
            values.flat[cut] = 0.0
            corners = np.array([np.broadcast_to(side, values.shape).flat[cut] for side in corner])
            cells = Boxes(cut, corners, np.repeat(width[:, None], len(cut), 1), *(part.flat[cut] for part in measures))
            boxes, unsure = self._refined(cells, _size(values).sum() * width.prod())
            values += np.bincount(boxes.cell, boxes.mean * boxes.volume / width.prod(), values.size).reshape(
                values.shape
            )
            failed.flat[unsure] = True
        failed |= ~np.isfinite(values)
        boxes = boxes.where(~failed.flat[boxes.cell]) if boxes else None
        matters = bool((failed & (habitat > 0.999)).any())
        return CellMeans(np.where(failed, at_centres, values), self.axes, boxes, matters, self._at)

    def _at(self, corner: Any, width: Any, shares: Any) -> np.ndarray:
        """Evaluate the formula at these shares of the way across each box."""
        places = {name: corner[row] + shares[row] * width[row] for row, name in enumerate(self.names)}
        return evaluate(self.formula, {**self.constants, **places})

    def _bounds(self, corner: Any, width: Any, only: int | None = None) -> Bounds:
        """Bound the formula in each box or, with `only`, on the line through its middle along that axis.

        The boxes lose a sliver at each side, so that a step on a face belongs to neither, whatever the round-off.
        """
        ranges = {}
        for row, name in enumerate(self.names):
            inset = self.smallest[row] / 100 if only in (None, row) else width[row] / 2
            ranges[name] = Bounds(corner[row] + inset, corner[row] + width[row] - inset)
        return bounds_of(self.formula, self.constants, ranges)

    def _measure(self, corner: Any, width: Any) -> tuple[np.ndarray, ...]:
        """Return the `mean`, `least`, `most` and `doubt` of boxes."""
        axes = len(self.axes)
        least = most = middle = self._at(corner, width, [0.5] * axes)
        means = []
        for points in (self.points, self.points - 1):
            excess = np.zeros_like(middle)  # over the middle's value, so that a constant comes out exactly
            places, weights = zip(*_gauss_rule(points, axes), strict=True)
            if middle.size * len(places) <= _FEW_SAMPLES:
                shares = np.transpose(places).reshape(axes, len(places), *[1] * middle.ndim)
                samples: Any = np.broadcast_to(self._at(corner, width, shares), (len(places), *middle.shape))
            else:
                samples = (self._at(corner, width, shares) for shares in places)
            for sample, weight in zip(samples, weights, strict=True):
                excess += weight * (sample - middle)
                least, most = np.minimum(least, sample), np.maximum(most, sample)
            means.append(middle + excess)
        mean, gap, bounds = means[0], np.abs(means[0] - means[1]), self._bounds(corner, width)
        self.typical = self.typical or float(_size(mean).mean())
        doubt = np.where(gap > self.agreement * np.maximum(np.abs(mean), 1e-3 * self.typical), gap, 0.0)
        doubt = np.where(bounds.abrupt, bounds.high - bounds.low, doubt)
        return mean, least, most, np.where(np.isfinite(least) | np.isfinite(middle), doubt, doubt * bounds.abrupt)

    def _refined(self, boxes: Boxes, rest: float) -> tuple[Boxes, np.ndarray]:
        """Cut boxes until little is in doubt. Returns them all, and the cells for which that could not be done.

        `rest` is the integral of the formula's size over all other cells.
        """
        settled, seen = [], 0
        for _ in range(_MOST_ROUNDS):
            done = ~(boxes.doubt > 0)
            settled.append(boxes.where(done))
            rest += _size(settled[-1].mean) @ settled[-1].volume
            boxes = boxes.where(~done)
            doubts, total = boxes.doubt * boxes.volume, rest + _size(boxes.mean) @ boxes.volume
            doubts[(boxes.width < self.smallest[:, None]).any(axis=0)] = 0.0
            if any(seen >= count and doubts.sum() <= share * total for count, share in _GOALS):
                break
            if seen > _MOST_BOXES:
                boxes = self._scattered(boxes)
                break
            worst = doubts >= np.where(np.isfinite(doubts), doubts, 0).mean() / 2
            parts = self._cut(boxes.where(worst & (doubts > 0)))
            boxes, seen = _joined([boxes.where(~worst | (doubts == 0)), parts]), seen + len(parts.cell)
        # Bounds can be infinite where the formula is not, as for sin(x)/x. The samples then say what is in doubt.
        doubts = np.where(np.isfinite(boxes.doubt), boxes.doubt, _size(boxes.mean)) * boxes.volume
        unsure = boxes.cell[: len(doubts) * bool(np.linalg.norm(doubts) > _FAILED * total)]
        return _joined([*settled, boxes]), unsure

    def _cut(self, boxes: Boxes) -> Boxes:
        """Cut each box across the axes along which the formula changes, so that a straight edge stays cheap."""
        axes, (cell, corner, width) = len(self.axes), boxes[:3]
        across, pieces = np.ones(corner.shape, bool), 8 if axes == 1 else 2
        if axes > 1:
            lines = [self._bounds(corner, width, row) for row in range(axes)]
            spans = np.array([np.broadcast_to(line.high - line.low, cell.shape) for line in lines])
            across = ~(spans < 0.1 * spans.max(axis=0)) | ~(spans.max(axis=0) > 0.5 * boxes.doubt)
        for row in range(axes):
            counts = np.where(across[row], pieces, 1)
            parent = np.repeat(np.arange(len(cell)), counts)
            cell, corner, width, across = cell[parent], corner[:, parent], width[:, parent], across[:, parent]
            width[row] /= counts[parent]
            corner[row] += (np.arange(len(parent)) - (np.cumsum(counts) - counts)[parent]) * width[row]
        return Boxes(cell, corner, width, *self._measure(corner, width))

    def _scattered(self, boxes: Boxes) -> Boxes:
        """Average by scattered samples, whose errors along a long straight edge cancel where a fixed rule's add up."""
        rng, axes = np.random.default_rng(0), len(self.axes)
        strata = np.array(list(itertools.product(range(3), repeat=axes)))[:, :, None]
        samples = (self._at(boxes.corner, boxes.width, (at + rng.random(boxes.corner.shape)) / 3) for at in strata)
        return boxes._replace(mean=sum(samples, np.zeros(len(boxes.cell))) / len(strata))


def _size(values: np.ndarray) -> np.ndarray:
    """Return absolute values, with 0 for any that is undefined."""
    return np.where(np.isfinite(values), np.abs(values), 0.0)
