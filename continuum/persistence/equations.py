"""The solver's own equations for a rare population, and the sparse matrix that is read off them."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from continuum.fields import Fields
from continuum.persistence.eigenvalue import NotCovered
from continuum.persistence.grid import RARE
from continuum.roles import Roles
from continuum.stencils import runtime
from continuum.stencils.builder import NO_BLEND, STATE_BUFFERS
from ecomodel.processes import LOCAL_EVENTS, PAUSES, RANGES, Movement
from ecomodel.scenario import Scenario

_COVERED = (*LOCAL_EVENTS, *PAUSES, *RANGES, "diffusion", "preference", "drift", "taxis", "jumps", "pursuit", "runs")
_TOLERANCE = 1e-6


class RareEquations:
    """The compiled PDE, in which some classes are too rare to affect anything, and the rest are their background.

    A profile is an array [class, cell of the habitat], in units of the density `RARE`.

    Args:
        scenario: The model. Nothing may bring the rare classes individuals from outside.
        classes: The classes that make up the rare population.

    Attributes:
        fields: The compiled equations with their present state, in which at first nobody is present.
        shape: That of a profile.
        carried: Whether the rare classes have a velocity, which can make a profile span many orders of magnitude.
        reaches_far: Whether a kernel moves them, or lets them add to their number at a distance.
    """

    def __init__(self, scenario: Scenario, classes: Sequence[str]) -> None:
        self.scenario, self.classes, domain = scenario, tuple(classes), scenario.domain
        _require_covered(scenario, classes)
        empty = dict.fromkeys(scenario.species, np.zeros(domain.cells))
        self.fields = fields = Fields(scenario, empty, min(scenario.solver.tolerance, _TOLERANCE), Roles(fitted=True))
        terms, self.program = fields.terms, fields.program
        for stencil in (stencil for name in classes for stencil in terms.movements(name)):
            if stencil.process.kind != "pursuit" and stencil.own_tendencies():
                raise NotCovered(f"the growth when rare does not cover a kinetic closure ({stencil.process.key})")
        self._rows = [terms.density[name].slot for name in classes]
        self._cells = self.program.grid.flat_indices(np.flatnonzero(domain.inside))
        self.shape = (len(classes), len(self._cells))
        self.carried = any(terms.steering(n, axis) or terms.currents(n, axis) for n in classes for axis in terms.axes)
        sensed = [near.symbol for near in scenario.neighbourhoods if near.species in classes]
        self.reaches_far = any(
            any(stencil.reaches_far for stencil in terms.movements(name))
            or terms.rates.dispersing(name)
            or terms.rates.inflow(name).has(*sensed)
            or any(entry.kernel and entry.prey == name for entry in scenario.feeding)
            for name in classes
        )
        operations = self.program.machine.operations
        self._nearby = self.program.machine._replace(operations=operations[operations[:, 0] != runtime.CONVOLVE])

    @property
    def profile(self) -> np.ndarray:
        """The rare population as it now stands."""
        return self._read(self.program.current)

    @profile.setter
    def profile(self, values: np.ndarray) -> None:
        for name, row in zip(self.classes, np.reshape(values, self.shape), strict=True):
            array = self.fields.terms.density[name]
            self.program.flat(array)[self._cells] = RARE * row
            self.program.fill(array)

    def _read(self, buffer: int) -> np.ndarray:
        return np.array([self.program.states[buffer, row][self._cells] for row in self._rows]) / RARE

    def change(self, profile: np.ndarray, t: float = 0.0, *, nearby: bool = False) -> np.ndarray:
        """Return a profile's rate of change. With `nearby`, every convolution keeps the value that it last had."""
        self.profile, program = profile, self.program
        machine, spare = self._nearby if nearby else program.machine, (program.current + 1) % STATE_BUFFERS
        runtime.run(machine, t, program.states, program.current, spare, 0.0, 1.0, NO_BLEND)
        return self._read(spare)

    def matrix(self, t: float = 0.0) -> sparse.csr_array:
        """Return the rates by which each (class, cell) adds to itself and its neighbours, without what kernels bring.

        Cells that share no neighbour are probed together, so this takes a few evaluations on a grid of any size.
        """
        count, size = self.shape
        colours, (targets, sources) = _colours(self.scenario), _neighbours(self.scenario)
        self.change(np.zeros(self.shape), t)
        blocks: list[list[sparse.coo_array]] = [[] for _ in range(count)]
        for source in range(count):
            responses = np.empty((count, colours.max() + 1, size))
            for colour in range(responses.shape[1]):
                probe = np.zeros(self.shape)
                probe[source] = colours == colour
                responses[:, colour] = self.change(probe, t, nearby=True)
            for row, response in zip(blocks, responses, strict=True):
                row.append(sparse.coo_array((response[colours[sources], targets], (targets, sources)), (size, size)))
        return _without_round_off(sparse.block_array(blocks))

    def whole_matrix(self, t: float = 0.0) -> sparse.csr_array:
        """Return the matrix with the kernels in it, which takes an evaluation for each of its columns."""
        columns = [self.change(probe, t).ravel() for probe in np.eye(math.prod(self.shape))]
        return _without_round_off(sparse.coo_array(np.transpose(columns)))

    def require_linear(self, matrix: sparse.csr_array, t: float = 0.0) -> None:
        """Refuse a population whose members affect each other however few they are, as through a sex ratio."""
        one, other = np.random.default_rng(0).uniform(0.1, 1, (2, *self.shape))
        whole = self.change(one + other, t).ravel()
        parts = self.change(one, t) + self.change(other, t) if self.reaches_far else matrix @ (one + other).ravel()
        if not np.abs(whole - parts.ravel()).max() <= 1e-9 * max(np.abs(whole).max(), abs(matrix).max(), 1e-3):
            raise NotCovered(
                "its rates per head have no one value as it becomes rare. Look for a ratio, a negative power or a "
                "logarithm of its own density"
            )

    def turnover(self, name: str, t: float = 0.0) -> np.ndarray:
        """Return the rate per head of all the events that befall a species, in each cell of the habitat."""
        scenario, values = self.scenario, self.fields.inspector.values(self.fields.densities(), t)
        rates = [scenario.on_grid.evaluate(flow.rate, values) for flow in self.fields.terms.rates.befalling(name)]
        return scenario.domain.within(sum(map(np.abs, rates), np.zeros(scenario.domain.cells)))

    def does_better_in_numbers(self, profile: np.ndarray, t: float = 0.0) -> bool:
        """Say whether, at some density, a population of this profile gains more per head than it does when rare."""
        unit = profile / profile.max()
        change = self.change(unit, t)
        margin = 1e-7 * np.abs(change).sum() + 1e-9 * (unit * [self.turnover(name, t) for name in self.classes]).sum()
        with np.errstate(all="ignore"):  # A rate may overflow at a density that is never reached.
            gains = [self.change(unit * size, t).sum() / size for size in np.geomspace(1e-6, 1e6, 25) / RARE]
        return any(gain > change.sum() + margin + 1e-9 * unit.sum() / self.scenario.time.end for gain in gains)


def _require_covered(scenario: Scenario, classes: Sequence[str]) -> None:
    for process in scenario.processes:
        if isinstance(process, Movement) and process.species not in classes:
            continue  # Whatever the solver covers will do for the background.
        for feature in process.features():
            if feature.kind not in _COVERED:
                raise NotCovered(f"the growth when rare does not cover {feature.kind} ({feature.key})")
    for pursuit in filter(None, (scenario.species[name].pursuit for name in classes)):
        if pursuit.closure not in ("linear", "convective"):  # In any other, the velocity depends on the profile.
            raise NotCovered(f"the growth when rare does not cover the {pursuit.closure} closure ({pursuit.key})")


def _without_round_off(matrix: sparse.sparray) -> sparse.csr_array:
    """Drop the zeros, and the slightly negative rates of exchange that round-off leaves against a fast flow."""
    entries = sparse.coo_array(matrix)
    if not np.isfinite(entries.data).all():
        raise NotCovered("a rate is not finite where a species is rare or absent")
    kept = (entries.data > 0) | (entries.row == entries.col)
    return sparse.csr_array((entries.data[kept], (entries.row[kept], entries.col[kept])), entries.shape)


def _colours(scenario: Scenario) -> np.ndarray:
    """Number the habitat's cells so that two with the same number lie at least three apart, on a ring too."""
    domain, colours = scenario.domain, np.zeros(scenario.domain.cells, int)
    for axis, count in enumerate(domain.cells):
        line = np.arange(count) % 3
        if domain.edges[axis].wraps and count % 3:
            line[-(count % 3) :] = 3 + np.arange(count % 3)
        colours = colours * (line.max() + 1) + domain.along(axis, line)
    return domain.within(colours)


def _neighbours(scenario: Scenario) -> np.ndarray:
    """Return each cell of the habitat paired with itself and with each neighbour, as an array [2, pair]."""
    domain, numbers = scenario.domain, np.full(scenario.domain.cells, -1)
    numbers[domain.inside] = np.arange(domain.habitat_cells)
    pairs = [np.array([numbers.ravel()] * 2)]
    for axis, count in enumerate(domain.cells):
        lower = np.arange(count if domain.edges[axis].wraps and count > 2 else count - 1)
        pair = np.array([numbers.take(at, axis).ravel() for at in (lower, (lower + 1) % count)])
        pairs += [pair, pair[::-1]]
    joined = np.concatenate(pairs, axis=1)
    return joined[:, joined.min(axis=0) >= 0]
