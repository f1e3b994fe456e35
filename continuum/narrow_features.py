"""Finds features of the habitat or of the start that are narrower than a cell, and says when that matters.

A cell's mean keeps the amount of such a feature, but not how concentrated it is. A second grid cannot show what is
lost by that, since it does not see the feature's shape either.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import sympy as sp
from scipy import ndimage

from ecomodel.expressions import TIME, evaluate, names_in, symbol
from ecomodel.habitat import Domain
from ecomodel.habitat.cell_means import CellMeans
from ecomodel.initial import initial_shapes
from ecomodel.processes import TINY_DENSITY, Rates
from ecomodel.scenario import Scenario
from ecomodel.scenario.limits import MAX_CELLS

_HIDDEN = 0.5  # a feature is narrow if the cell means show less than this share of its height
_NOTICEABLE = 0.02  # the share by which the density in a feature may differ from that in the rest of its cell
_MOMENTS = (0.0, 0.137, 0.419, 0.773)  # the shares of time.end at which a formula that changes in time is looked at
_CELLS_ACROSS = 3  # how many cells the advice lays across a feature


class NarrowFeature(NamedTuple):
    """The narrowest-looking peak or dip of a formula.

    Attributes:
        place: Where it is, in words.
        peak: The formula's value there.
        mean: The mean of its cell.
        share: Roughly how much of the cell it fills.
        widths: Roughly how wide it is along each axis that the formula uses, in cells.
    """

    place: str
    peak: float
    mean: float
    share: float
    widths: dict[int, float]


def narrow_feature(means: CellMeans, domain: Domain) -> NarrowFeature | None:
    """Return the peak or dip of which the cell means hide most, if they hide more than half the height of any."""
    boxes = means.boxes
    if boxes is None or not len(boxes.cell):
        return None
    lowest = ndimage.minimum_filter(means.values, 3, mode="nearest").ravel()[boxes.cell]
    highest = ndimage.maximum_filter(means.values, 3, mode="nearest").ravel()[boxes.cell]
    above, below = boxes.most - highest, lowest - boxes.least
    hidden = np.nan_to_num(np.maximum(above, below), posinf=0.0)
    hidden *= (hidden > _HIDDEN * (hidden + highest - lowest)) & (hidden > 0.01 * np.abs(means.values).max())
    if not hidden.any():
        return None
    box = int(np.argmax(hidden))
    rises = above[box] > below[box]
    peak, base = (boxes.most[box], lowest[box]) if rises else (boxes.least[box], highest[box])
    own = boxes.where(boxes.cell == boxes.cell[box])
    mean, centre = means.values.flat[own.cell[0]], boxes.corner[:, box] + boxes.width[:, box] / 2
    # It may straddle cells, so its share is taken from the neighbour that has most of it.
    share = max(((highest[box] if rises else lowest[box]) - base) / (peak - base), 1e-12)
    inside = own.where((own.most if rises else own.least) / (peak - base) > base / (peak - base) + 0.5)
    spacing = np.array([domain.spacing[axis] for axis in means.axes])
    extents = ((inside.corner + inside.width).max(axis=1) - inside.corner.min(axis=1)) / spacing
    widths = np.maximum(extents * min(share / extents.prod(), 1.0), share)
    place = ", ".join(
        f"{domain.axes[axis]} = {at:.{8 if any(domain.origin) else 3}g}"
        for axis, at in zip(means.axes, centre, strict=True)
    )
    return NarrowFeature(place, float(peak), float(mean), share, dict(zip(means.axes, widths, strict=True)))


class NarrowFeatures:
    """Looks through a scenario's formulas for what its grid cannot hold.

    Args:
        scenario: The model, in space.
        densities: Each species' density at the start.

    Attributes:
        found: Whether any formula has a feature narrower than a cell, whether or not that matters.
        warnings: A message for each formula in which one does.
    """

    def __init__(self, scenario: Scenario, densities: Mapping[str, np.ndarray]) -> None:
        self.scenario, self._rates, self.found = scenario, Rates(scenario), False
        self._usual = {name: scenario.amount(name, density) or 1.0 for name, density in densities.items()}
        messages: dict[str, str] = {}
        for key, formula, frozen, values in self._formulas(densities):
            if key not in messages and (message := self._judge(key, formula, frozen, values)):
                messages[key] = message
        self.warnings = list(messages.values())
        if (shape := scenario.domain.shape) and (unseen := shape.unseen()).any():
            self.warnings.append(
                "The habitat's shape has a barrier, an inlet or a hole that fills less than half of a cell, near "
                f"{scenario.domain.describe_cell(int(np.argmax(unseen)))}. Both engines leave it out. If it matters, "
                "use more domain.cells."
            )

    def _formulas(self, densities: Mapping[str, np.ndarray]) -> Iterator[tuple[str, sp.Expr, sp.Expr, dict]]:
        """Yield each key with its formula, that formula at a fixed time and densities, and those values."""
        scenario, grid = self.scenario, self.scenario.on_grid
        for name, shape in initial_shapes(scenario, densities).items():
            yield f"initial.{name}", shape, shape, {}
        for entry in scenario.entries:
            formula = self._rates.cue(entry.key.split(".")[1], entry.expression)
            if grid.varies(formula):
                moves = formula.has(TIME)
                for moment in _MOMENTS if moves else _MOMENTS[:1]:
                    values = {**self._usual, **scenario.evenly_spread(self._usual), "t": moment * scenario.time.end}
                    fixed = {symbol(name): sp.Float(value) for name, value in values.items()}
                    if grid.is_map(frozen := formula.xreplace(fixed)):
                        yield entry.key, formula, frozen, values

    def _judge(self, key: str, formula: sp.Expr, frozen: sp.Expr, values: dict) -> str | None:
        domain, grid = self.scenario.domain, self.scenario.on_grid
        means = grid.means(frozen)
        if means.failed:
            return (
                f"{key} cannot be averaged over every cell, because it is unbounded, undefined or too intricate in "
                "some, or tests a place with ==. There its value at the cell's centre is used, which depends on the "
                "grid. Give each feature a finite height and width."
            )
        if not (feature := narrow_feature(means, domain)):
            return None
        self.found = True
        if np.abs(grid.evaluate(formula, values) - means.values).sum() > 0.01 * np.abs(means.values).sum():
            trouble = "It mixes place with time or densities in a way that cannot be averaged, so the grid may miss it"
        elif self._matters(key, feature):
            trouble = "The grid has its mean over each cell, but not what goes on inside it, so results may be off"
        else:
            return None
        cells = [
            count * (math.ceil(_CELLS_ACROSS / width) if (width := feature.widths.get(axis, 1.0)) < 0.9 else 1)
            for axis, count in enumerate(domain.cells)
        ]
        remedy = f"Run again with --set 'domain.cells={cells}'."
        if math.prod(cells) > MAX_CELLS / 10:
            remedy = "No workable grid resolves it: widen it, or shorten the habitat."
        return f"{key} has a feature narrower than a cell of the grid, near {feature.place}. {trouble}. {remedy}"

    def _matters(self, key: str, feature: NarrowFeature) -> bool:
        """Say whether the density in a feature would part from that round it before diffusion evens them out."""
        table, name, kind = [*key.split("."), ""][:3]
        if table not in ("initial", "species") or kind not in ("", "supply", "birth", "death"):
            return True
        lasts, excess = self._mixing_time(name, feature.share), abs(feature.peak - feature.mean)
        if kind in ("birth", "death"):
            return excess * lasts > _NOTICEABLE
        # Individuals that are crowded together are only treated otherwise if some rate depends on their density.
        usual = max(feature.mean, TINY_DENSITY) if table == "initial" else self._usual[name]
        crowded = usual + excess * (lasts if kind else 1.0)
        values = {**self.scenario.parameters, **self._usual, "t": 0.0}
        events = [
            flow.rate if flow.subject else flow.rate / symbol(name)
            for flow in self._rates.flows
            if flow.rate.has(symbol(name))
        ]
        if self._steers(name) or not names_in(*events) <= values.keys():
            return True
        changes = [evaluate(rate, values | {name: crowded}) - evaluate(rate, values | {name: usual}) for rate in events]
        return not np.abs(changes).sum() * lasts < _NOTICEABLE

    def _steers(self, name: str) -> bool:
        """Say whether any movement depends on a species' density."""
        movements = tuple(one.key for species in self.scenario.species.values() for one in species.movements)
        formulas = [entry.expression for entry in self._rates.entries() if entry.key.startswith(movements)]
        return name in names_in(*formulas)

    def _mixing_time(self, name: str, share: float) -> float:
        """How long a feature acts undiluted, in effect: diffusion spreads it over its cell, ever more thinly."""
        scenario, diffusion = self.scenario, self.scenario.species[name].diffusion
        constant = names_in(diffusion) <= scenario.parameters.keys()
        speed = float(evaluate(diffusion, scenario.parameters)) if constant else 0.0
        spread = share * (1 - math.log(share)) * max(scenario.domain.spacing) ** 2
        return min(scenario.time.end, spread / speed if speed > 0 else math.inf)
