"""The dispersion relation λ(k) of a uniform equilibrium, and its peaks."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, optimize

from continuum.kinetic.pursuit.scope import require_covered
from continuum.linearisation import Linearisation
from continuum.stability.posedness import is_well_posed
from ecomodel.errors import ScenarioError
from ecomodel.scenario import Scenario
from ecomodel.uniform.conservation import conserved_totals
from ecomodel.uniform.equilibria import coexistence, describe
from ecomodel.uniform.states import require_plain, require_space, require_uniform

_PER_DECADE = 30
_MAX_MODES = 20_000


class NoSlope(ScenarioError):
    """The rates cannot be linearised at this state."""


@dataclass(frozen=True)
class Wave:
    """A small disturbance exp(λt + ik·x). k is inf for the limit of ever shorter waves."""

    k: float
    direction: tuple[float, ...]
    eigenvalue: complex
    drifting: bool = False  # whether a flow gives it one direction of travel; if not, it can go either way or stand

    @property
    def growth(self) -> float:
        return self.eigenvalue.real

    @property
    def frequency(self) -> float:
        """In radians per unit time."""
        return abs(self.eigenvalue.imag)

    @property
    def wavelength(self) -> float:
        return 2 * math.pi / self.k if self.k else math.inf

    @property
    def speed(self) -> float:
        """Of its crests, along `direction`."""
        return (-self.eigenvalue.imag if self.drifting else self.frequency) / self.k + 0.0 if self.k else 0.0

    def to_dict(self) -> dict[str, Any]:
        keys = ("k", "growth", "frequency", "wavelength", "speed")
        return {key: getattr(self, key) for key in keys} | {"direction": list(self.direction)}


def local_maxima(function: Callable[[np.ndarray], np.ndarray], k: np.ndarray, noise: float = 0.0) -> list[float]:
    """Where `function` has its highest few peaks inside the range of `k`, each found by zooming in."""
    values = function(k)
    inner = values[1:-1]
    peaks = 1 + np.flatnonzero((inner >= values[:-2]) & (inner > values[2:]))
    below = np.minimum(values[np.maximum(peaks - 5, 0)], values[np.minimum(peaks + 5, len(k) - 1)])
    above = np.maximum(values[np.maximum(peaks - 5, 0)], values[np.minimum(peaks + 5, len(k) - 1)])
    peaks = peaks[(values[peaks] - below > noise) & (values[peaks] >= above)]  # round-off on a plateau is no peak
    peaks = peaks[np.argsort(-values[peaks])[:3]]
    low, high = k[peaks - 1], k[peaks + 1]
    for _ in range(6 if len(peaks) else 0):
        trial = np.linspace(low, high, 17, axis=1)
        best = np.clip(np.argmax(function(trial.ravel()).reshape(trial.shape), axis=1), 1, 15)
        low, high = (trial[np.arange(len(trial)), best + side] for side in (-1, 1))
    return ((low + high) / 2).tolist()


class Dispersion:
    """Of the scenario's coexistence equilibrium, or of a given uniform `state`."""

    def __init__(self, scenario: Scenario, state: Mapping[str, float] | None = None) -> None:
        require_space(scenario, "a dispersion relation")
        require_uniform(scenario, "linear theory")
        require_covered(scenario)
        self.scenario = scenario
        self.state = dict(coexistence(scenario) if state is None else state)
        self.linear = Linearisation(scenario, self.state)
        if not self.linear.is_finite():
            raise self._no_slope()
        self.rate = self.linear.rate
        self.negligible = 1e-10 * self.rate
        self.axes = np.eye(scenario.domain.dimensions)

    def _no_slope(self) -> NoSlope:
        return NoSlope(
            f"the rates have no finite slope at {describe(self.state)}, so there is no linear theory. Look for a "
            "root, logarithm or division that is singular there."
        )

    def details(self) -> dict[str, Any]:
        """What there is to say beyond the waves."""
        return {}

    def __call__(self, k: Any) -> np.ndarray:
        """The leading λ for each wavenumber (along the first axis) or each row of wave vectors."""
        return self.linear.eigenvalues(np.atleast_1d(k))[:, 0]

    @functools.cached_property
    def well_posed(self) -> bool:
        return is_well_posed(self.linear)

    @functools.cached_property
    def uniform_eigenvalues(self) -> np.ndarray:
        """At k = 0, fastest first, without the zeros of conserved totals and of a uniform velocity."""
        count = len(self.state)
        totals = conserved_totals(self.scenario)
        free = linalg.null_space(totals) if len(totals) else np.eye(count)
        values = np.linalg.eigvals(free.T @ self.linear.matrix(np.zeros(1), flow=False)[0, :count, :count] @ free)
        return values[np.lexsort((-values.imag, -values.real))].astype(complex)

    @property
    def uniform(self) -> Wave:
        values = self.uniform_eigenvalues
        return Wave(0.0, tuple(self.axes[0].tolist()), complex(values[0]) if len(values) else 0j)

    @functools.cached_property
    def has_neutral_limit(self) -> bool:
        """Whether λ tends to 0 with k, as it does for a conserved total or a velocity with no friction."""
        return self.linear.has_undamped_unknown or len(self.uniform_eigenvalues) < len(self.state)

    @functools.cached_property
    def wavenumbers(self) -> np.ndarray:
        """From far below every scale of the model to far above."""
        low, high = self.linear.wavenumber_scales
        low = max(low, 1e-8 * high)
        return np.geomspace(1e-3 * low, 1e2 * high, round(_PER_DECADE * (5 + math.log10(high / low))))

    def wave(self, vector: np.ndarray) -> Wave:
        k = float(np.linalg.norm(vector))
        if k == 0:
            return self.uniform
        return Wave(k, tuple((vector / k).tolist()), complex(self(vector[None])[0]), self.linear.flows)

    @functools.cached_property
    def directions(self) -> np.ndarray:
        """Enough directions to search. Only the part of a wave vector along the flows tells one from another."""
        if not self.linear.flows or len(self.axes) == 1:
            return self.axes[:1]
        flows = linalg.orth(np.moveaxis(self.linear.drift, 1, 0).reshape(len(self.axes), -1)).T
        if len(flows) == 1:
            along = flows[0] * np.sign(flows[0][np.argmax(np.abs(flows[0]))]) + 0.0
            angles = np.linspace(0, np.pi / 2, 7)
            return np.outer(np.cos(angles), along) + np.outer(np.sin(angles), linalg.null_space(flows)[:, 0])
        if len(self.axes) == 2:
            angles = np.linspace(0, np.pi, 18, endpoint=False)
            return np.column_stack([np.cos(angles), np.sin(angles)])
        height, turn = (np.arange(60) + 0.5) / 60, np.arange(60) * np.pi * (3 - math.sqrt(5))  # a half sphere
        return np.column_stack([height, np.sqrt(1 - height**2) * np.cos(turn), np.sqrt(1 - height**2) * np.sin(turn)])

    def growth_along(self, direction: Any) -> Callable[[np.ndarray], np.ndarray]:
        return lambda k: self(np.outer(k, direction)).real

    @functools.cached_property
    def peaks(self) -> list[Wave]:
        """The local maxima of growth at finite wavelength, fastest first, in the direction that has the fastest."""
        found = [
            [
                self.wave(k * direction)
                for k in local_maxima(self.growth_along(direction), self.wavenumbers, self.negligible)
            ]
            for direction in self.directions
        ]
        waves = max(found, key=lambda waves: max((wave.growth for wave in waves), default=-math.inf))
        if len(self.directions) > 1:
            waves = [self._turned(wave) for wave in waves]
        return sorted(waves, key=lambda wave: -wave.growth)

    def _turned(self, wave: Wave) -> Wave:
        """The top of a peak, with its direction set free. A wave along the only flow stays there if it is the top."""
        vector = wave.k * np.array(wave.direction)
        around = vector + 1e-4 * wave.k * np.concatenate([self.axes, -self.axes])
        if self(around).real.max() <= wave.growth + 1e-4 * self.negligible:
            return wave
        options = {
            "xatol": 1e-7,
            "fatol": np.inf,
            "initial_simplex": wave.direction + 0.05 * np.eye(len(vector) + 1, len(vector)),
        }
        top = optimize.minimize(
            lambda v: -self(wave.k * v[None])[0].real, wave.direction, method="Nelder-Mead", options=options
        )
        return self.wave(wave.k * top.x)

    @functools.cached_property
    def short_wave_limit(self) -> Wave:
        vectors = self.wavenumbers[-1] * self.directions
        wave = self.wave(vectors[np.argmax(self(vectors).real)])
        return Wave(math.inf, wave.direction, wave.eigenvalue if self.well_posed else complex(math.inf))

    @functools.cached_property
    def fastest(self) -> Wave:
        """Over all k ≥ 0. Ties go to the longer wave."""
        best = self.uniform
        if self.has_neutral_limit and best.growth < 0:
            best = Wave(0.0, best.direction, 0j)
        for wave in (*self.peaks, self.short_wave_limit):
            best = wave if wave.growth > best.growth + 1e-3 * self.negligible else best
        return best

    @functools.cached_property
    def leading(self) -> tuple[float, Wave]:
        """A number that is positive just when some wave grows and passes smoothly through 0, and that wave."""
        if not self.well_posed:
            return self.linear.rate, self.short_wave_limit
        waves = [*self.peaks, self.short_wave_limit] + [self.uniform] * bool(len(self.uniform_eigenvalues))
        options = [(wave.growth - 1e-3 * self.negligible, wave) for wave in waves]
        if self.has_neutral_limit and self.uniform.growth <= 0:  # the longest waves grow or decay like k²
            growth = self(self.wavenumbers[0] * self.directions).real.max()
            options.append((1e6 * growth - 10 * self.negligible, Wave(0.0, self.uniform.direction, 0j)))
        return max(options, key=lambda option: option[0])

    def unstable_band(self) -> tuple[float, float] | None:
        """The least and greatest growing wavenumber, in the direction of the fastest wave."""
        growth = self.growth_along(self.fastest.direction)
        k = np.sort([*self.wavenumbers, *(wave.k for wave in self.peaks)])
        growing = np.flatnonzero(growth(k) > 1e-3 * self.negligible)
        if self.fastest.growth <= self.negligible or not len(growing):
            return None

        def edge(index: int) -> float:
            return optimize.brentq(
                lambda at: growth(np.array([at]))[0] - 1e-3 * self.negligible, k[index], k[index + 1], xtol=1e-300
            )

        return edge(growing[0] - 1) if growing[0] else 0.0, edge(growing[-1]) if growing[-1] < len(k) - 1 else math.inf

    def modes(self) -> list[tuple[tuple[int, ...], Wave]]:
        """The waves that fit the domain and its grid, longest first, each with its number along each axis."""
        numbers, vectors = domain_modes(self.scenario, self.linear.flows)
        k, values = np.linalg.norm(vectors, axis=1), self(vectors)
        return [
            (
                tuple(number),
                Wave(size, tuple((vector / size).tolist()), value, self.linear.flows) if size else self.uniform,
            )
            for number, vector, size, value in zip(numbers.tolist(), vectors, k.tolist(), values.tolist(), strict=True)
        ]


class WellMixed(Dispersion):
    """The linear theory of a model with no space, in which the only disturbance is the uniform one."""

    well_posed = True
    has_neutral_limit = False

    def __init__(self, scenario: Scenario, state: Mapping[str, float] | None = None) -> None:
        super().__init__(scenario, state)
        self.peaks, self.fastest = [], self.uniform
        self.leading = self.uniform.growth - 1e-3 * self.negligible, self.uniform

    def modes(self) -> list[tuple[tuple[int, ...], Wave]]:
        return [((0,) * len(self.axes), self.uniform)]

    def unstable_band(self) -> None:
        return None

    def details(self) -> dict[str, Any]:
        """Return the `eigenvalues`, with one of each complex pair."""
        return {"eigenvalues": listed_eigenvalues(self.uniform_eigenvalues[self.uniform_eigenvalues.imag >= 0])}


def listed_eigenvalues(values: np.ndarray) -> list[dict[str, float | None]]:
    """Return each eigenvalue's `growth`, `frequency` and `period`, for JSON."""
    return [
        {"growth": value.real, "frequency": value.imag, "period": math.tau / value.imag if value.imag else None}
        for value in values.tolist()
    ]


def domain_modes(scenario: Scenario, directed: bool) -> tuple[np.ndarray, np.ndarray]:
    """Mode numbers and wave vectors, longest first. Unless `directed`, one stands for all of equal length."""
    domain = scenario.domain
    require_plain(domain, "the linear theory of waves that fit the habitat")
    most = round(2 * _MAX_MODES ** (1 / domain.dimensions))
    ranges, units = [], []
    for axis, (cells, edge) in enumerate(zip(domain.cells, domain.edges, strict=True)):
        top = min(cells // 2 if edge.wraps else cells - 1, most)
        ranges.append(np.arange(-top if edge.wraps and directed and axis else int(edge.absorbs), top + 1))
        units.append(domain.least_wavenumber(axis))
    numbers = np.stack(np.meshgrid(*ranges, indexing="ij"), axis=-1).reshape(-1, domain.dimensions)[::-1]
    lengths = np.round(np.linalg.norm(numbers * units, axis=1) / min(units), 9)
    order = (np.argsort(lengths, kind="stable") if directed else np.unique(lengths, return_index=True)[1])[:_MAX_MODES]
    return numbers[order], numbers[order] * units
