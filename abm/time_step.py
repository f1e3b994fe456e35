"""The individuals' time step, when the scenario leaves it open.

The scheme is second order, so a step of a tenth of the fastest time scale is off by a few parts in a thousand.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from abm.kernels.rows import NONE
from abm.populations.arrays import Population
from abm.senses import Senses
from continuum.linearisation import Linearisation
from ecomodel.forcing import forcing_time
from ecomodel.runtime.runs import State
from ecomodel.scenario import Scenario

REVIEW_EVERY = 24  # steps
_ACCURATE = 0.1  # step times a rate that has to be followed
_STABLE = 0.5  # step times a rate that only has to be damped
_STEPS_PER_SPELL = 30
_STALE_AFTER, _STALE_CHANGE = 60, 1.5  # reviews; rise of a peak density


def longest_step(scenario: Scenario) -> float:
    return min(scenario.time.save_every, forcing_time(scenario) / _STEPS_PER_SPELL)


def _with_short_runs(scenario: Scenario) -> Scenario:
    """Return the scenario with each run cut to about a cell, so that its diffusion limit cannot outrun it."""
    if not (runners := [species.runs for species in scenario.species.values() if species.runs]):
        return scenario
    if "short runs" not in scenario.memo:
        tables, changes = scenario.to_dict()["species"], {}
        for one in runners:
            runs, width = tables[one.species]["runs"], min(scenario.domain.spacing) * (1 - one.persistence)
            turning = f"({runs['turning']}) + ({runs['speed']})/{width!r} + {1 / scenario.time.end!r}"
            changes[one.key] = runs | {"turning": turning, "closure": "diffusion"}
        scenario.memo["short runs"] = scenario.with_values(changes)
    return scenario.memo["short runs"]


class StepChooser:
    """Chooses the step. It need not follow the densities on the grid if nothing `feeds_back` through them."""

    def __init__(self, scenario: Scenario, senses: Senses, per_individual: float, feeds_back: bool = True) -> None:
        self._feeds_back = feeds_back
        domain = scenario.domain
        uneven = domain.absorbs or not domain.is_plain or bool(scenario.keys_that_use(*domain.axes))
        self._cells_matter = feeds_back or uneven
        self.scenario, self.senses, self.per_individual = scenario, senses, per_individual
        self._longest = longest_step(scenario)
        self._forced = bool(scenario.keys_that_use("t"))
        self._collective, self._age = 0.0, _STALE_AFTER
        self.field_rate = 0.0  # the fastest at which a field settles
        self._peaks = np.zeros(len(scenario.species))

    def snapshot(self) -> State:
        return {"collective": self._collective, "age": self._age, "peaks": self._peaks, "field_rate": self.field_rate}

    def restore(self, state: State) -> None:
        self._collective, self._age, self._peaks = state["collective"], state["age"], state["peaks"]
        self.field_rate = state.get("field_rate", 0.0)

    def choose(self, populations: Mapping[str, Population], densities: Mapping[str, np.ndarray], t: float) -> float:
        peaks = np.array([density.max() for density in densities.values()]) + 5 * self.per_individual
        self._age += 5 if self._forced else 1
        if self._age > _STALE_AFTER:
            self._collective, self._age, self._peaks = self._collective_pace(densities, t), 0, peaks
        elif (peaks > _STALE_CHANGE * self._peaks).any():
            self._collective = max(self._collective, self._collective_pace(densities, t))
            self._peaks = np.maximum(self._peaks, peaks)
        if self.scenario.agents.dt:
            return self.scenario.agents.dt
        paces = [self._own_pace(populations[name], densities[name], t) for name in populations if self._cells_matter]
        return 1 / max(1 / self._longest, self._collective, *paces)

    def _own_pace(self, population: Population, density: np.ndarray, t: float) -> float:
        """Steps per unit time so that few events fall in one step, and nobody crosses much more than a cell."""
        scenario, values = self.scenario, population.sensed
        rows, spacing = values.rows, scenario.domain.spacing
        # Where a species has died out and none can arrive, its rates no longer matter.
        can_arrive = bool(self.senses.terms.rates.arrivals(population.name)) and not self.senses.terms.roles.barren
        can_arrive |= any(end.held(population.name) for ends in scenario.domain.ends for end in ends)
        anywhere = scenario.amount(population.name, density) + self.per_individual if can_arrive else 0
        weights = scenario.domain.masked(density + anywhere)
        occupied = weights > 0
        if not occupied.any():
            return 0.0

        def sensed(row: int) -> np.ndarray:
            return self.senses.current(values, row)[occupied]

        diffusion = population.uniform_diffusion(t) if rows.diffusion == NONE else sensed(rows.diffusion).max()
        resolved = [step for step, cells in zip(spacing, scenario.domain.cells, strict=True) if cells > 1]
        paces = [diffusion / min(resolved, default=math.inf) ** 2]
        for axis, step in enumerate(spacing):
            speed = np.abs(sensed(rows.velocity + axis)).max() if rows.velocity != NONE else 0.0
            if (velocities := population.velocities) is not None:
                speed += np.abs(velocities[:, axis]).max(initial=0)
                paces.append(math.sqrt(np.abs(sensed(rows.acceleration + axis)).max() / step) / _STABLE)
                paces.append((scenario.agents.alignment + sensed(rows.acceleration + len(spacing)).max()) / _STABLE)
            paces.append(speed / step)
        if (runs := values.needs.runs) and resolved:
            # Turns are exact, so runs that are shorter than a cell need only be followed as fast as they spread.
            crossing, axes = sensed(values.runs) / min(resolved), len(spacing)
            forgetting = axes * (1 - runs.persistence) * sensed(values.runs + 1) + 1e-100
            lean = sum(np.abs(sensed(values.runs + 2 + axis)) for axis in range(axes if runs.taxis else 0)) / axes
            paces.append((crossing * np.minimum(crossing / forgetting + lean, 1)).max())
        if rows.causes != NONE:
            total = sum(sensed(rows.causes + cause) for cause in range(rows.cause_count))
            # A few in a deadly place need no shorter step: events are exact at any rate.
            typical = np.minimum(total, 1e3 * (np.median(total) + 1 / self._longest))
            paces.append(np.average(typical, weights=weights[occupied]) / (2 * _ACCURATE))
        return float(np.nan_to_num(max(paces)))

    def _collective_pace(self, densities: Mapping[str, np.ndarray], t: float) -> float:
        """Steps per unit time to follow feedbacks between densities, from the linear theory at the densest places.

        The `field_rate` is found on the way.
        """
        if not self._feeds_back:
            return 0.0
        scenario, domain = _with_short_runs(self.scenario), self.scenario.domain
        individuals = [row for row, name in enumerate(scenario.species) if name in scenario.agents.species]
        k = np.array([0, 0.05, 0.1, 0.2, 0.4, 0.6, 0.9, 1.2 * math.sqrt(domain.dimensions)]) / min(domain.spacing)
        k = k[: None if domain.size > 1 else 1]
        means = {name: scenario.amount(name, density) for name, density in densities.items()}
        least = {
            name: max(0.01 * mean, self.per_individual if name in scenario.agents.species else 0)
            for name, mean in means.items()
        }
        cells = sorted({int(np.argmax(domain.masked(density, -1))) for density in densities.values()})
        states = [{name: float(density.flat[cell]) for name, density in densities.items()} for cell in cells]
        pace = self.field_rate = 0.0
        for cell, state in zip([*cells, cells[0]], [*states, means], strict=True):
            state = {name: max(density, least[name]) for name, density in state.items()}
            linear = Linearisation(scenario, {**state, **domain.place_of(cell), "t": t})
            matrix = linear.matrix(k, flow=False)
            if not np.isfinite(matrix).all():
                continue
            own_rates = np.abs(np.diagonal(matrix[:4, : len(means), : len(means)], axis1=1, axis2=2))
            self.field_rate = max(self.field_rate, np.delete(own_rates, individuals, axis=1).max(initial=0))
            values = np.linalg.eigvals(matrix[:6])  # the waves that the grid resolves
            lively = np.abs(values[values.real > -0.5 * np.abs(values)]).max(initial=0)
            # Random steps are exact, so plain diffusion is no part of the feedback.
            block = matrix[:, individuals][:, :, individuals]
            walks = [linear.value(scenario.species[linear.names[row]].spreading) for row in individuals]
            feedback = np.abs(np.linalg.eigvals(block + k[:, None, None] ** 2 * np.diag(walks))).max(axis=1)
            pace = max(pace, max(lively, feedback[0]) / _ACCURATE, feedback.max() / _STABLE)
        return pace
