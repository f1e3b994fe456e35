"""The first correction to the PDE's uniform state, in powers of 1/agents.scale."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np
import xarray as xr

from bridge.correlations.causes import causes_of
from bridge.correlations.covariances import excess_of_pairs, habitat_covariance
from bridge.correlations.estimator import pair_coordinates, ring_edges
from bridge.correlations.limits import doubts, errors_of_pairs, expected_errors
from bridge.correlations.sensing import Sensing
from bridge.correlations.shifts import CURVATURE, Term, second_order_terms, shift_from
from ecomodel.errors import ScenarioError
from ecomodel.expressions import symbol
from ecomodel.processes.events.feeding import FeedingRates
from ecomodel.scenario import Scenario

FEEDING_MEANS = ("consumption", "g", "Q", "attack_rate")
_FINENESS = (0.3, 1.0, 4.0)
_RESOLVED = 0.01  # The share of the correction by which a finer list of waves may change it.


def require_share(tolerance: float) -> None:
    """Refuse a tolerance that is not between 0 and 1."""
    if not 0 < tolerance < 1:
        raise ScenarioError(f"tolerance: must be a share between 0 and 1, such as 0.05 for 5%, not {tolerance:g}")


class Correction:
    """The means that individuals settle to, to first order in 1/`agents.scale`. See `predict_correlations`.

    Attributes:
        scenario: The model.
        pde: The PDE's values. `species.X.mean` is a mean density. `feeding` has for each entry the `consumption` per
            volume; `g`, that per predator; `Q`, the time mean of that per head of prey; and `attack_rate`, that per
            predator and per density of prey.
        predicted: The same, corrected. Beside each value, such as `Q`, is `Q_shift`, the correction as a share of the
            PDE's value. A species' `mean_error` estimates the size of what first order leaves out, as such a share.
            Each feeding entry also has the parts that add up to its `g`: the `local` response at the corrected means,
            and the effects of `covariance` and `curvature`.
        causes: What causes the shift, the largest cause first.
        doubts: A sentence for each reason not to rely on it.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self._sensing = scenario, Sensing(scenario)
        self._scale, state = scenario.agents.scale or 1.0, self._sensing.state
        rough = second_order_terms(self._sensing, _FINENESS[0])
        self._terms, unresolved = self._resolved_terms(rough)
        errors = expected_errors(self._sensing, rough, _FINENESS[0])
        self._habitat = habitat_covariance(self._sensing)
        self._shift = shift_from(self._sensing, self._terms) / self._scale
        self.causes = causes_of(self._sensing, self._terms)
        self.doubts = doubts(self._sensing, self._terms, self._habitat, errors) + unresolved
        meals = [self._feeding(meal) for meal in self._sensing.linear.rates.feeding]
        self.pde: dict[str, Any] = {
            "species": {name: {"mean": mean} for name, mean in state.items()},
            "feeding": [before for before, _ in meals],
        }
        self.predicted: dict[str, Any] = {
            "species": {
                name: {"mean": mean + shift, "mean_shift": shift / mean, "mean_error": error}
                for (name, mean), shift, error in zip(state.items(), self._shift.tolist(), errors.tolist(), strict=True)
            },
            "feeding": [after for _, after in meals],
        }

    @property
    def reliable(self) -> bool:
        """Whether there is no reason to doubt it."""
        return not self.doubts

    @property
    def relative_error(self) -> float:
        """The estimate of what first order leaves out of the mean densities, as a share of the largest correction."""
        entries = self.predicted["species"].values()
        largest = max(abs(entry["mean_shift"]) for entry in entries)
        return max(entry["mean_error"] for entry in entries) / largest if largest > 1e-12 else 0.0

    @property
    def well_mixed(self) -> bool:
        """Whether it makes no difference where an individual is."""
        return self._sensing.well_mixed

    @property
    def relaxation_time(self) -> float:
        """How long the mean densities take to settle."""
        return 1 / (-self._sensing.dispersion.uniform.growth or self._sensing.linear.rate)

    def crossing_time(self, distance: float) -> float:
        """Return how long the two fastest individuals take to diffuse a `distance` apart. It is inf if none diffuse."""
        sensing = self._sensing
        fastest = max(sensing.linear.value(self.scenario.species[name].diffusion) for name in sensing.counted)
        return distance**2 / (4 * self.scenario.domain.dimensions * fastest) if fastest else math.inf

    def scale_needed(self, tolerance: float = 0.05, *, next_order: bool = False) -> float:
        """Return the `agents.scale` above which every mean density is close to the PDE's.

        Args:
            tolerance: How close, as a share of the PDE's value.
            next_order: Whether to leave room for the estimate of the next order, and not go by first order alone.
        """
        require_share(tolerance)
        factors = []
        for entry in self.predicted["species"].values():
            shift, error = abs(entry["mean_shift"]), entry["mean_error"] if next_order else 0.0
            factors.append((shift + math.sqrt(shift**2 + 4 * tolerance * error)) / (2 * tolerance))
        return self._scale * max(factors)

    def scale_in_words(self, tolerance: float = 0.05) -> str:
        """Return a sentence that gives `scale_needed` for the share `tolerance`, with and without the next order."""
        first, safe = (float(f"{self.scale_needed(tolerance, next_order=room):.3g}") for room in (False, True))
        room = f", or {safe:g} with room for the next order" * (first < safe < math.inf)
        return f"The PDE's mean densities are within {100 * tolerance:g}% above agents.scale = {first:g}{room}."

    def main_causes(self) -> list[str]:
        """Return a sentence for each of the three largest causes, as far as it is a fifth of the largest."""
        return [str(cause) for cause in self.causes[:3] if cause.size >= self.causes[0].size / 5]

    def rings(self, max_distance: float | None = None) -> np.ndarray | None:
        """Return the radii that bound the rings of `pairs`, or None if the habitat is well mixed."""
        if self.well_mixed:
            if max_distance is not None:
                raise ScenarioError("max_distance: the habitat is well mixed, so distance has no meaning")
            return None
        return ring_edges(self.scenario.domain, self._reach if max_distance is None else max_distance)

    def pairs(self, max_distance: float | None = None, *, given_counts: bool = False) -> xr.Dataset:
        """Predict the pair and cross correlations of the species that are individuals.

        Args:
            max_distance: The greatest distance. By default, a few times the range of the kernels and of diffusion.
            given_counts: Whether pairs are set against the numbers at that time, as one census has to do, and not
                against the mean numbers. That takes off what the habitat's totals add by swinging.

        Returns:
            A dataset with `g` [pair, r], laid out like that of `pair_correlations`. A well-mixed habitat has one
            value for each pair of species, at r = 0. `error` is a rough size for what first order leaves out.
        """
        edges = self.rings(max_distance)
        excess = excess_of_pairs(self._sensing, edges) - (excess_of_pairs(self._sensing, None) if given_counts else 0)
        variables = {"g": 1 + excess / self._scale}
        variables["error"] = errors_of_pairs(excess / self._scale, self.relative_error)
        coordinates = pair_coordinates(self._sensing.counted, edges)
        return xr.Dataset({key: (("pair", "r"), array) for key, array in variables.items()}, coordinates)

    def to_dict(self, tolerance: float = 0.05) -> dict[str, Any]:
        """Return all but the pair correlations, for JSON."""
        return {
            "pde": self.pde,
            "predicted": self.predicted,
            "reliable": self.reliable,
            "doubts": self.doubts,
            "causes": [cause._asdict() for cause in self.causes],
            "scale": self._scale,
            "scale_needed": self.scale_needed(tolerance),
            "scale_needed_with_next_order": self.scale_needed(tolerance, next_order=True),
            "tolerance": tolerance,
        }

    @functools.cached_property
    def _reach(self) -> float:
        sensing, domain = self._sensing, self.scenario.domain
        walks = [sensing.linear.value(species.diffusion) for species in self.scenario.species.values()]
        lengths = [math.sqrt(max(walks) * self.relaxation_time), *(kernel.sd for kernel in sensing.kernels)]
        lengths += [min(domain.spacing)] * sensing.reads_grid
        return min(float(f"{4 * max(lengths):.2g}"), min(domain.length) / 2)

    def _resolved_terms(self, rough: list[Term]) -> tuple[list[Term], list[str]]:
        """Refine the sums over waves until they no longer change. Returns the terms, and a doubt if they still do."""
        sensing, densities = self._sensing, self._sensing.linear.densities

        def shares(terms: list[Term]) -> np.ndarray:
            return np.array([shift_from(sensing, [term]) / densities for term in terms]).reshape(-1, len(densities))

        parts = shares(rough)
        for fineness in _FINENESS[1:]:
            terms = second_order_terms(sensing, fineness)
            before, parts = parts, shares(terms)
            change, whole = np.abs((parts - before).sum(axis=0)).max(), np.abs(parts).max(initial=0)
            if change <= _RESOLVED * whole + 1e-12:
                return terms, []
        return terms, [f"The sum over waves is not resolved: it still changes by {change / whole:.0%} when refined."]

    def _feeding(self, meal: FeedingRates) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return one feeding entry's means in the PDE, and corrected."""
        sensing, entry, names = self._sensing, meal.feeding, list(self._sensing.state)
        about = {"predator": entry.predator, "prey": entry.prey}
        prey, predators = sensing.state[entry.prey], sensing.state[entry.predator]
        eaten, gradient = predators * sensing.linear.value(meal.response), np.zeros(len(names))
        for variable, slope in sensing.slopes(symbol(entry.predator) * meal.response).items():
            gradient[names.index(sensing.readings[variable].species)] += slope / (eaten or 1.0)
        own = [term for term in self._terms if term.flow.cause == "kill" and term.flow.event.key == entry.key]
        curvature, covariance = (
            sum(term.amount for term in own if (term.kind == CURVATURE) == curved) / (eaten or 1.0) / self._scale
            for curved in (True, False)
        )
        row, whole = names.index(entry.prey), gradient @ self._shift + covariance + curvature
        of_prey, of_predators = self._shift[row] / prey, self._shift[names.index(entry.predator)] / predators
        # Q is the mean of a ratio, whose two sides swing together.
        swings = (self._habitat[row, row] / prey - gradient @ self._habitat[row]) / prey / self._scale
        before = {"consumption": eaten, "g": eaten / predators, "Q": eaten / prey}
        before["attack_rate"] = eaten / predators / prey
        shifts = {"consumption": whole, "g": whole - of_predators, "Q": whole - of_prey + swings}
        shifts["attack_rate"] = whole - of_prey - of_predators
        after = {key: float(before[key] * (1 + shifts[key])) for key in FEEDING_MEANS}
        after |= {f"{key}_shift": float(shifts[key]) for key in FEEDING_MEANS}
        after |= {"covariance": before["g"] * covariance, "curvature": before["g"] * curvature}
        return about | before, about | after | {"local": after["g"] - after["covariance"] - after["curvature"]}


def predict_correlations(scenario: Scenario) -> Correction:
    """Predict how chance correlations among individuals shift their means from the PDE's, with no simulation.

    Args:
        scenario: A model with a stable uniform state, in space or well mixed, and with `agents.scale`.

    Returns:
        A `Correction`, with the `predicted` means beside those of the `pde`, the `causes` of the shift, and whether it
        is `reliable`. Its method `pairs` gives the pair correlations, and `scale_needed` the scale at which the PDE
        will do.

    Raises:
        ScenarioError: If the theory does not cover the model. The message names what it does not cover.
    """
    return Correction(scenario)
