"""The life of an individual in constant surroundings: which sizes it passes through, and who survives to them.

The range of sizes from birth onward is cut into panels, so that no rate jumps inside a panel. Each panel has the nodes
of a Radau quadrature. The individuals that have all but stopped growing are lumped into one last node.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp
from numpy.polynomial import legendre
from scipy import special

from ecomodel.expressions import evaluate
from ecomodel.traits.rates import Life, slope

_E_FOLDS = 20.0  # after survival and the growth rate together change by this many factors of e, the last node begins
_PER_PANEL = 1.25  # roughly the factors of e that one panel covers
_NUDGE = 1e-11  # how far to one side of a jump its rates are read, as a share of the axis
_ZOOM = np.linspace(0, 1, 600)
_TOWARD_THE_END = 1 - np.r_[np.linspace(1, 0.05, 200, endpoint=False), np.geomspace(0.05, 1e-10, 250)]


class QuadratureRule(NamedTuple):
    """A rule for integrating over [0, 1].

    Attributes:
        nodes: The points at which the integrand is needed. The last is 1.
        integral: The matrix that turns the values at the nodes into the integrals from 0 to each node.
    """

    nodes: np.ndarray
    integral: np.ndarray


@functools.cache
def radau(order: int) -> QuadratureRule:
    """Return Radau's rule with `order` nodes."""
    nodes = (np.r_[special.roots_jacobi(order - 1, 1, 0)[0], 1.0] + 1) / 2
    return QuadratureRule(nodes, _integration(nodes, nodes))


def _integration(nodes: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Return the matrix that turns values at the nodes into their polynomial's integrals from 0 to each end."""
    integrals = legendre.legval(2 * ends - 1, legendre.legint(np.eye(len(nodes)), lbnd=-1)).T
    return integrals @ np.linalg.inv(legendre.legvander(2 * nodes - 1, len(nodes) - 1)) / 2


def _first_change(test: Callable[[np.ndarray], np.ndarray], start: float, stop: float) -> float | None:
    """Return the first size from `start` toward `stop` at which the test's outcome changes, or None."""
    for _ in range(5):
        sizes = start + (stop - start) * _ZOOM
        outcomes = test(sizes)
        if not (index := int(np.argmax(outcomes != outcomes[0]))):
            return None
        start, stop = sizes[index - 1], sizes[index]
    return stop


class LifeHistory:
    """The life table of a species in constant surroundings: the sizes it passes through, and who reaches them.

    Args:
        life: The species' rates, as formulas.
        birth_size: The size of a newborn.
        length: The length of the trait axis.
        switches: Formulas that change sign at the sizes where a rate jumps or bends.
        values: The value of every name in the formulas, other than x.
        order: The number of nodes in each panel.

    Attributes:
        sizes: The sizes at the nodes, panel after panel, followed by the one last node.
        shares: The share of the population at each node.
        turnover: The births per head and unit time.
        age_per_unit: At each [panel, node], the increase in age per unit of the panel's own coordinate, which runs from
            0 to 1.
        survival: At each [panel, node], the probability of surviving from birth.
        last_survival: The probability of surviving to the last node.
        jumps: For each panel that ends where a rate jumps or bends, the switch there and the sizes on either side of
            it.
        way: 1 if newborns grow, −1 if they shrink, and 0 if they do neither.
        halts: Whether individuals reach a size at which growth stops, rather than only approaching one.
        reaches_edge: Whether individuals grow to an end of the trait axis.
    """

    def __init__(
        self,
        life: Life,
        birth_size: float,
        length: float,
        switches: Sequence[sp.Expr],
        values: Mapping[str, float],
        order: int,
    ) -> None:
        self.life, self.values, self.rule = life, values, radau(order)
        self.way = float(np.sign(np.nan_to_num(self.at(life.growth, birth_size))))
        self._nudge = self.way * _NUDGE * length
        self.halts = self.reaches_edge = False
        cuts: dict[float, sp.Expr] = {}
        edges = self._edges(birth_size, length, switches, cuts) if self.way else np.array([birth_size])
        self.jumps = {
            panel: (cuts[edge], edge - self._nudge, edge + self._nudge)
            for panel, edge in enumerate(edges[1:].tolist())
            if edge in cuts
        }
        widths = np.diff(edges)[:, None]
        inner = edges[:-1, None] + widths * self.rule.nodes - self._nudge * (self.rule.nodes == 1)
        self.sizes = np.r_[inner.ravel(), edges[-1] + self._nudge * self.halts]
        self.age_per_unit = widths / self.at(life.growth, inner)
        loss = self.at(life.loss, self.sizes)
        self.survival = np.exp(-self._running(loss[:-1].reshape(inner.shape) * self.age_per_unit))
        self.last_survival = float(self.survival.flat[-1]) if len(inner) else 1.0
        lived = (self.survival * self.age_per_unit * self.rule.integral[-1]).ravel()
        lasting = self.last_survival / max(loss[-1], 1e-100)
        self.turnover = float(1 / (lived.sum() + lasting)) if len(inner) else float(loss[-1])
        self.shares = np.r_[lived, lasting] / (lived.sum() + lasting)
        self._edge_sizes = edges

    def at(self, formula: sp.Expr, sizes: np.ndarray | float) -> np.ndarray:
        """Evaluate a formula for individuals of these sizes."""
        return evaluate(formula, {**self.values, "x": sizes}) + 0.0 * np.asarray(sizes)

    def mean(self, formula: sp.Expr) -> float:
        """Return the mean of a formula over the population."""
        return float(self.shares @ self.at(formula, self.sizes))

    def _running(self, integrand: np.ndarray) -> np.ndarray:
        """Integrate an array [panel, node] from birth to each node."""
        within = integrand @ self.rule.integral.T
        return within + (np.cumsum(within[:, -1]) - within[:, -1])[:, None]

    def _sign_changes(self, switch: sp.Expr, start: float, stop: float) -> Iterator[float]:
        while self.way * (stop - start) > abs(self._nudge):
            if (size := _first_change(lambda x: self.at(switch, x) > 0, start + self._nudge, stop)) is None:
                return
            yield (start := size)

    def _edges(
        self, start: float, length: float, switches: Sequence[sp.Expr], cuts: dict[float, sp.Expr]
    ) -> np.ndarray:
        """Return the sizes at the edges of the panels, and add to `cuts` those at which a switch changes sign."""
        growth, edge = self.life.growth, length * (self.way > 0)
        rest = _first_change(lambda x: self.way * self.at(growth, x) > 0, start, edge)
        stop = edge if rest is None else rest
        if abs(stop - start) < 1e4 * abs(self._nudge):
            self.reaches_edge = rest is None
            return np.array([start])
        sizes = start + (stop - start) * _TOWARD_THE_END
        middles = (sizes[1:] + sizes[:-1]) / 2
        pace = (self.at(self.life.loss, middles) + np.abs(self.at(slope(growth), middles))) / self.at(growth, middles)
        folds = np.r_[0, np.cumsum(np.nan_to_num(pace * np.diff(sizes)).clip(0, 1e6))]
        whole = folds[-1] <= _E_FOLDS
        self.halts, self.reaches_edge = whole and rest is not None, whole and rest is None
        stop = stop if whole else float(np.interp(_E_FOLDS, folds, sizes))
        for switch in switches:
            for size in itertools.islice(self._sign_changes(switch, start, stop + self._nudge * self.halts), 50):
                same = (other for other in (stop, *cuts) if abs(size - other) < 1e3 * abs(self._nudge))
                cuts.setdefault(next(same, size), switch)
        effort = folds + 3 * _TOWARD_THE_END  # at least a few panels, however slowly anything changes
        edges = [start]
        for near, far in itertools.pairwise(sorted({start, *cuts, stop}, key=lambda size: self.way * size)):
            low, high = np.interp([self.way * near, self.way * far], self.way * sizes, effort)
            levels = np.linspace(low, high, max(math.ceil((high - low) / _PER_PANEL), 1) + 1)
            edges += [*np.interp(levels[1:-1], effort, sizes), far]
        return np.array(edges)

    def shares_between(self, edges: np.ndarray) -> np.ndarray:
        """Return the share of the population in each cell, given the sizes at the cells' edges."""
        shares = np.histogram(self.sizes[-1:].clip(edges[0], edges[-1]), edges, weights=self.shares[-1:])[0]
        for (near, far), lived in zip(
            itertools.pairwise(self._edge_sizes), self.survival * self.age_per_unit, strict=True
        ):
            running = _integration(self.rule.nodes, ((edges - near) / (far - near)).clip(0, 1)) @ lived
            shares = shares + self.turnover * np.abs(np.diff(running))
        return shares
