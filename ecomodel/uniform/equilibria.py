"""Uniform equilibria, found by Newton's method in the logarithms of the densities, from many starts at once."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from ecomodel.errors import ScenarioError
from ecomodel.expressions import evaluate, names_in
from ecomodel.initial_field import initial_field
from ecomodel.processes.rates import TINY_DENSITY, Rates
from ecomodel.scenario import Scenario
from ecomodel.traits.rates import TraitRates
from ecomodel.traits.settled import Settled
from ecomodel.uniform.conservation import conserved_totals
from ecomodel.uniform.states import require_uniform, uniform_values

MAX_SPECIES_FOR_BOUNDARY_SEARCH = 8
_STARTS, _TRAIT_STARTS = 300, 16
_ITERATIONS = 80
_SAME = 1e-5  # roots closer than this in every log density are one root
_MOST_SEARCHES = 256
_searched: dict[tuple, list[np.ndarray]] = {}


class NoEquilibrium(ScenarioError):
    """There is no uniform state at which all species coexist."""


class SeveralEquilibria(ScenarioError):
    """There is more than one such state, and the scenario does not say which it means."""


def coexistence(scenario: Scenario, at_start: bool = False) -> dict[str, float]:
    """The uniform state with every species present; among several, the one nearest to `[equilibrium] near`.

    With `at_start`, rates that change with time are held as they are at t = 0.
    """
    kinetics = _kinetics(scenario, at_start)
    if "roots" not in scenario.memo:
        scenario.memo["roots"] = kinetics.shared_roots()
    roots = scenario.memo["roots"]
    if not roots:
        raise NoEquilibrium(
            "there is no uniform equilibrium with every species present: at these parameters one of them dies out "
            "or grows without bound. Change the parameters, or follow what happens with `solve`, from densities "
            "under [initial] that do not use 'equilibrium'."
        )
    if len(roots) > 1 and not scenario.near:
        listed = "; ".join(describe(kinetics.named(root)) for root in roots[:5])
        raise SeveralEquilibria(
            f"there are several uniform equilibria with every species present: {listed}. Pick one with "
            f"[equilibrium] near = {{ {describe(kinetics.named(roots[0]))} }}."
        )
    states = [kinetics.named(root) for root in roots]
    return min(states, key=lambda state: sum(np.log(state[name] / near) ** 2 for name, near in scenario.near.items()))


def all_equilibria(scenario: Scenario) -> list[dict[str, float]]:
    """Every uniform equilibrium, those with more species first. Large webs are only searched with all present."""
    kinetics = _kinetics(scenario)
    count = len(scenario.species)
    sizes = range(count, -1, -1) if count <= MAX_SPECIES_FOR_BOUNDARY_SEARCH else [count]
    groups = [present for size in sizes for present in itertools.combinations(range(count), size)]
    return [kinetics.named(root) for present in groups for root in kinetics.roots(present)]


def follow(scenario: Scenario, state: Mapping[str, float]) -> dict[str, float] | None:
    """The coexistence equilibrium that Newton's method reaches from `state`, if it reaches one."""
    kinetics = _kinetics(scenario)
    roots = kinetics.newton(np.log([list(state.values())]), list(range(len(state))))
    return kinetics.named(np.exp(roots[0])) if len(roots) else None


def describe(state: Mapping[str, float]) -> str:
    """Return named values as text, such as "N = 1, P = 0.5"."""
    return ", ".join(f"{name} = {density:.6g}" for name, density in state.items())


def _kinetics(scenario: Scenario, at_start: bool = False) -> Kinetics:
    kinetics = TraitKinetics(scenario) if scenario.domain.trait else Kinetics(scenario)
    require_uniform(scenario, "a uniform equilibrium", kinetics.uses - {"t"} if at_start else kinetics.uses)
    return kinetics


class Kinetics:
    """The model with no space. Totals that it conserves are held at their initial means."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.rates = Rates(scenario)
        self.names = list(scenario.species)
        self.growth = [self.rates.growth(name) for name in self.names]
        self.supply = [self.rates.inflow(name) for name in self.names]
        local = [meal.pressure for meal in self.rates.feeding]
        self.uses = names_in(*self.growth, *self.supply, *local, *(one.growth for one in scenario.species.values()))
        self.conserved = conserved_totals(scenario)

    def named(self, root: np.ndarray) -> dict[str, float]:
        return {name: float(density) for name, density in zip(self.names, root, strict=True)}

    def _per_head(self, densities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each species' growth per head, and its inflow per volume. Species run along the last axis."""
        values = uniform_values(self.rates, dict(zip(self.names, np.moveaxis(densities, -1, 0), strict=True)))
        growth, supply = np.empty_like(densities), np.empty_like(densities)
        for index in range(len(self.names)):
            growth[..., index] = evaluate(self.growth[index], values)
            supply[..., index] = evaluate(self.supply[index], values)
        return growth, supply

    def _initial_means(self) -> np.ndarray:
        means = np.zeros(len(self.names))
        for index in np.flatnonzero(self.conserved.any(axis=0)):
            name = self.names[index]
            if "equilibrium" in names_in(self.scenario.initial[name]):
                raise ScenarioError(
                    f"initial.{name}: births and deaths do not settle how much {name} there is, so its equilibrium "
                    "follows from the initial density. Give that density instead of 'equilibrium'."
                )
            means[index] = self.scenario.amount(name, initial_field(self.scenario, name))
        return means

    def _starts(self, present: list[int]) -> np.ndarray:
        generator = np.random.default_rng(0)
        spread = np.geomspace(0.5, 10, _STARTS)[:, None]
        starts = spread * generator.normal(size=(_STARTS if present else 1, len(present)))[: len(spread)]
        starts[0] = [np.log(self.scenario.near.get(self.names[index], 1.0)) for index in present]
        starts[1::2] += starts[0]
        return starts

    def _promising(self, logs: np.ndarray, rivals: np.ndarray, present: list[int]) -> np.ndarray:
        """Which searches are worth going on with, given the roots that `rivals` have found."""
        return np.abs(logs).max(axis=1, initial=0) < 45

    def roots(self, present: Sequence[int]) -> list[np.ndarray]:
        """The equilibria at which exactly the species `present` have positive density."""
        present = list(present)
        found: list[np.ndarray] = []
        for root in self.newton(self._starts(present), present):
            if all(np.abs(root - other).max(initial=0) > _SAME for other in found):
                found.append(root)
        if len(found) > _STARTS // 10:  # a whole line of equilibria: the one reached from `near` stands for it
            found = found[:1] if self.scenario.near or len(present) < len(self.names) else found[:2]
        return sorted((np.where(row > TINY_DENSITY, row, 0.0) for row in self._fill(found, present)), key=tuple)

    def shared_roots(self) -> list[np.ndarray]:
        """The equilibria with every species present. Scenarios that differ only in space or time share one search."""
        scenario, everybody = self.scenario, range(len(self.names))
        if scenario.domain.trait:
            return self.roots(everybody)
        formulas = (*self.growth, *self.supply, *(meal.pressure for meal in self.rates.feeding))
        values = tuple((name, value) for name, value in scenario.parameters.items() if name in self.uses)
        totals = self.conserved.tobytes(), self._initial_means().tobytes()
        key = (*self.names, formulas, values, tuple(scenario.near.items()), totals)
        if (roots := _searched.get(key)) is None:
            if len(_searched) >= _MOST_SEARCHES:
                _searched.clear()
            roots = _searched[key] = self.roots(everybody)
        return roots

    def _fill(self, logs: np.ndarray | list[np.ndarray], present: list[int]) -> np.ndarray:
        densities = np.full(
            (*np.shape(logs)[:-1], len(self.names)) if len(logs) else (0, len(self.names)), TINY_DENSITY
        )
        if len(logs):
            densities[..., present] = np.exp(logs)
        return densities

    def newton(self, logs: np.ndarray, present: list[int]) -> np.ndarray:
        """Run Newton's method from each row of log densities, and return the limits of those that converge."""
        totals = self.conserved @ self._initial_means()
        absent = [index for index in range(len(self.names)) if index not in present]
        nudges = 1e-6 * np.concatenate([np.zeros((1, len(present))), np.eye(len(present)), -np.eye(len(present))])
        logs, done = logs.copy(), np.zeros(len(logs), dtype=bool)
        active = np.arange(len(logs))
        with np.errstate(all="ignore"):
            for _ in range(_ITERATIONS):
                densities = self._fill(logs[active, None] + nudges, present)
                growth, supply = self._per_head(densities)
                kept = densities @ self.conserved.T - totals
                residuals = np.concatenate([(growth + supply / densities)[..., present], kept], axis=-1)
                forward, backward = np.split(residuals[:, 1:], 2, axis=1)
                jacobian = np.swapaxes(forward - backward, 1, 2) / 2e-6
                size = np.abs(jacobian).max(axis=2, initial=0) + np.abs(residuals[:, 0]) + 1e-40
                jacobian, residual = jacobian / size[..., None], residuals[:, 0] / size
                sound = np.isfinite(jacobian).all(axis=(1, 2)) & np.isfinite(residual).all(axis=1)
                step = np.zeros((len(active), len(present)))
                if present:
                    step[sound] = -(np.linalg.pinv(jacobian[sound], 1e-9) @ residual[sound, :, None])[..., 0]
                length = np.abs(step).max(axis=1, initial=0)
                logs[active] += step / np.maximum(length, 1)[:, None]
                settled = sound & (length < 1e-9)
                unsupplied = (np.abs(supply[:, 0, absent]) < 1e-30).all(axis=1)
                # Just where a species can no longer persist, its density shrinks until it has no effect, and stops.
                vanished = ((np.abs(jacobian).max(axis=1, initial=0) < 1e-7) & (logs[active] < -12)).any(axis=1)
                done[active] = settled & (np.abs(residual) < 1e-9).all(axis=1) & unsupplied & ~vanished
                active = active[sound & ~settled]
                active = active[self._promising(logs[active], logs[done], present)]
                if not len(active):
                    break
        return logs[done]


class TraitKinetics(Kinetics):
    """Each species' total, when its sizes have settled to the distribution that goes with the totals.

    That takes a thousand times as long to evaluate, so there are few starts, and they lie round the initial totals.
    """

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._rates = TraitRates(scenario)
        given = [name for name in self.names if "equilibrium" not in names_in(scenario.initial[name])]
        usual = {name: scenario.amount(name, initial_field(scenario, name)) for name in given} | scenario.near
        self._centre = np.log([usual.get(name) or 1.0 for name in self.names])

    def _starts(self, present: list[int]) -> np.ndarray:
        count = _TRAIT_STARTS if len(present) == len(self.names) else 1 + 3 * bool(present)
        spread = np.linspace(0, 3, count)[:, None]
        return self._centre[present] + spread * np.random.default_rng(0).normal(size=(count, len(present)))

    def _promising(self, logs: np.ndarray, rivals: np.ndarray, present: list[int]) -> np.ndarray:
        together = np.abs(logs[:, None] - logs).max(axis=2, initial=0) < 0.2
        ahead = np.abs(logs[:, None] - rivals).max(axis=2, initial=0) < 0.2
        astray = np.abs(logs - self._centre[present]).max(axis=1, initial=0) > 14
        return ~(np.tril(together, -1).any(axis=1) | ahead.any(axis=1) | astray)

    def _per_head(self, densities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        settled, found = None, []
        for row in densities.reshape(-1, len(self.names)):
            found.append((settled := Settled(self._rates, self.named(row), nearby=settled)).balance())
        growth, supply = np.moveaxis(np.array(found), 1, 0)
        return growth.reshape(densities.shape), supply.reshape(densities.shape)
