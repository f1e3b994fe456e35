"""A model at its uniform state: what each rate reads, and whether from the grid or from a sum over individuals."""

from __future__ import annotations

import copy
import functools
from typing import NamedTuple

import numpy as np
import sympy as sp

from bridge.fluctuations.events import event_noise
from continuum.linearisation import Linearisation
from continuum.stability.dispersion import Dispersion
from ecomodel.errors import ScenarioError
from ecomodel.expressions import symbol
from ecomodel.habitat.kernels import Kernel
from ecomodel.processes import LOCAL_EVENTS, require_handled
from ecomodel.processes.events.feeding import Feeding
from ecomodel.processes.hints import transition_hints
from ecomodel.scenario import Scenario
from ecomodel.uniform.conservation import conserved_totals
from ecomodel.uniform.states import require_plain, require_space, require_uniform

PURPOSE = "the correction for correlations"
_HANDLED = (*LOCAL_EVENTS, "feeding kernel", "near()", "dispersal", "diffusion", "drift", "taxis", "pursuit", "jumps")


class Reading(NamedTuple):
    """A density that rates read: that of a `species`, through a `kernel` or, with none, on the spot."""

    species: str
    kernel: Kernel | None


class Sensing:
    """A model that the correction covers, at its uniform state.

    Attributes:
        scenario: The model.
        dispersion, linear: Its linear theory.
        state: The PDE's density of each species.
        counted: The species that are made of individuals.
        readings: What each symbol for a density stands for.
        losses: The feeding entry of each symbol for the prey's risk from predators within a range.
        totals: A row for each conserved total.

    Raises:
        ScenarioError: If the correction does not cover the model. The message gives the reason.
    """

    def __init__(self, scenario: Scenario) -> None:
        _require_covered(scenario)
        self.scenario, self.dispersion = scenario, Dispersion(scenario)
        self.linear = self.dispersion.linear
        self.state = {name: self.dispersion.state[name] for name in scenario.species}
        self.counted = [name for name in scenario.species if name in scenario.agents.species]
        ranged = [meal for meal in self.linear.rates.feeding if meal.feeding.kernel]
        self.readings = {symbol(name): Reading(name, None) for name in scenario.species}
        self.readings |= {near.symbol: Reading(near.species, near.kernel) for near in scenario.neighbourhoods}
        self.readings |= {meal.sensed: Reading(meal.feeding.prey, meal.feeding.kernel) for meal in ranged}
        self.losses = {meal.loss: meal for meal in ranged}
        self.totals = conserved_totals(scenario)
        self._slopes: dict[sp.Expr, dict[sp.Symbol, float]] = {}
        self._require_settling()

    def moved_by(self, change: np.ndarray) -> Sensing:
        """Return the model linearised about densities that are slightly off the PDE's, by `change` for each species."""
        moved = copy.copy(self)
        moved.state = dict(zip(self.state, (self.linear.densities + change).tolist(), strict=True))
        moved.linear, moved._slopes = Linearisation(self.scenario, moved.state), {}
        return moved

    def read_by(self, formula: sp.Expr) -> list[sp.Symbol]:
        """Return the variables that a formula reads."""
        return [variable for variable in (*self.readings, *self.losses) if formula.has(variable)]

    def slopes(self, formula: sp.Expr) -> dict[sp.Symbol, float]:
        """Return a formula's derivative with respect to each variable, leaving out those that are 0."""
        if formula not in self._slopes:
            slopes = {variable: self.linear.value(formula.diff(variable)) for variable in self.read_by(formula)}
            if not np.isfinite(list(slopes.values())).all():
                raise ScenarioError(f"{PURPOSE} does not apply: a rate has no finite curvature at the uniform state")
            self._slopes[formula] = {variable: slope for variable, slope in slopes.items() if slope}
        return self._slopes[formula]

    def hunts(self, feeding: Feeding) -> bool:
        """Say whether each kill is one predator taking one prey, at a rate that the predator works out."""
        return self.scenario.agents.by_pairs and feeding.predator in self.counted and feeding.prey in self.counted

    def kills_in_pairs(self, feeding: Feeding) -> bool:
        """Say whether such a predator finds its prey through a kernel, and not through the grid."""
        return self.hunts(feeding) and bool(feeding.kernel and feeding.kernel.sd)

    def is_summed(self, variable: sp.Symbol) -> bool:
        """Say whether an individual gets a variable from a sum over the other individuals, and not from the grid."""
        if variable in self.losses:
            return self.kills_in_pairs(self.losses[variable].feeding)
        name, kernel = self.readings[variable]
        return self.scenario.agents.by_pairs and name in self.counted and bool(kernel and kernel.sd)

    def counts_itself(self, variable: sp.Symbol) -> bool:
        """Say whether an individual that reads a variable from the grid is counted in it. In near() it is not."""
        return not any(near.own and near.symbol == variable for near in self.scenario.neighbourhoods)

    @functools.cached_property
    def sums_pairs(self) -> bool:
        """Whether any density is summed over the individuals."""
        return any(map(self.is_summed, self.readings))

    @functools.cached_property
    def reads_grid(self) -> bool:
        """Whether anything depends on the grid."""
        species = self.scenario.species.values()
        if not self.sums_pairs or len(self.counted) < len(species) or any(one.taxis or one.pursuit for one in species):
            return True
        rates = [flow.rate for flow in self.linear.rates.flows]
        rates += [one.jumps.rate for one in species if one.jumps]
        always = any(self.read_by(rate) for one in species for rate in (one.supply, one.diffusion, *one.drift))
        return always or not all(self.is_summed(variable) for rate in rates for variable in self.read_by(rate))

    @functools.cached_property
    def kernels(self) -> list[Kernel]:
        """Every kernel of the model."""
        found = [reading.kernel for reading in self.readings.values()]
        found += [flow.dispersal for flow in self.linear.rates.flows]
        found += [species.jumps.kernel for species in self.scenario.species.values() if species.jumps]
        return [kernel for kernel in found if kernel]

    @property
    def well_mixed(self) -> bool:
        """Whether it makes no difference where an individual is."""
        return self.scenario.domain.size == 1 and not self.sums_pairs

    def _require_settling(self) -> None:
        scenario, linear, count = self.scenario, self.linear, len(self.state)
        if any(linear.drift[:, axis].any() and not edge.wraps for axis, edge in enumerate(scenario.domain.edges)):
            raise ScenarioError(f"domain.boundary: {PURPOSE} does not cover a flow into a wall")
        for entry in scenario.feeding:
            if entry.predator == entry.prey and self.hunts(entry) and not self.kills_in_pairs(entry):
                raise ScenarioError(f"{entry.key}.kernel: {PURPOSE} does not cover cannibalism by pairs with no kernel")
        if len(self.dispersion.uniform_eigenvalues) and self.dispersion.uniform.growth > -self.dispersion.negligible:
            raise ScenarioError(
                f"{PURPOSE} needs a uniform state that damps every disturbance, and this one does not. "
                "`ecobridge stability --threshold` finds the stable side."
            )
        noise = event_noise(linear, np.zeros(1), np.ones(1))[0, :count, :count]
        if np.abs(self.totals @ noise @ self.totals.T).max(initial=0) > 1e-9 * np.abs(noise).max():
            raise ScenarioError(
                f"{PURPOSE} does not apply: a total that the PDE conserves wanders by chance among the individuals, so "
                f"they never settle. {' '.join(transition_hints(scenario, self.counted))}".strip()
            )
        if not self.well_mixed and (stuck := self._never_mixed()):
            raise ScenarioError(
                f"species.{stuck}: {PURPOSE} does not cover individuals who stay where they or their parents began, "
                "since their pattern never settles. Give them diffusion, jumps or dispersal."
            )

    def _never_mixed(self) -> str | None:
        """Return a species whose clumps in one point would never thin out, if there is one."""
        value, species = self.linear.value, self.scenario.species
        staying = [name for name in self.counted if value(species[name].diffusion) == 0]
        matrix = np.zeros((len(staying), len(staying)))
        for row, name in enumerate(staying):
            matrix[row, row] -= value(jumps.rate) if (jumps := species[name].jumps) and jumps.kernel.sd else 0.0
            for flow in self.linear.rates.befalling(name):
                for other, change in flow.changes.items():
                    if other in staying and not (change > 0 and flow.dispersal and flow.dispersal.sd):
                        matrix[staying.index(other), row] += change * value(flow.rate)
        values, vectors = np.linalg.eig(matrix)
        if values.real.max(initial=-np.inf) < -1e-7 * self.linear.rate:
            return None
        return staying[int(np.argmax(np.abs(vectors[:, np.argmax(values.real)])))]


def _require_covered(scenario: Scenario) -> None:
    require_space(scenario, PURPOSE)
    require_handled(scenario.processes, PURPOSE, _HANDLED)
    require_plain(scenario.domain, PURPOSE)
    require_uniform(scenario, PURPOSE)
    settings = scenario.agents
    if settings.scale is None or not settings.species:
        raise ScenarioError(f"agents: {PURPOSE} needs agents.scale and agents.species")
    if not all(edge.wraps or edge.reflects for edge in scenario.domain.edges):
        raise ScenarioError(f"domain.boundary: {PURPOSE} does not cover hostile edges, only periodic and closed ones")
    if settings.velocity == "own" and any(scenario.species[name].pursuit for name in settings.species):
        raise ScenarioError(f'agents.velocity: {PURPOSE} does not cover "own", only velocities that are a field')
