"""The spectrum in time that chance keeps up about the stable equilibrium of a well-mixed model: its quasi-cycles.

The densities form an Ornstein–Uhlenbeck process, with the Jacobian J and the noise matrix B. Its spectrum is

    S(ω) = (iω − J)⁻¹·B·(iω − J)⁻†,

scaled so that the variance is the integral of S/2π over all ω, negative and positive.
"""

from __future__ import annotations

import math

import numpy as np
import xarray as xr
from scipy import fft, linalg

from bridge.fluctuations.events import PURPOSE, event_noise, require_known_noise
from bridge.measurements.intervals import across_replicates, mean_of
from bridge.measurements.results import Result
from continuum.stability.dispersion import Dispersion
from ecomodel.errors import ScenarioError
from ecomodel.processes.hints import transition_hints
from ecomodel.scenario import Scenario
from ecomodel.uniform.conservation import conserved_totals
from ecomodel.uniform.states import require_space

COVERS = (
    "Each kind of event is a Poisson process that changes the counts by a fixed vector, so a change of class or a "
    "joint kill ties two species' noise together. Species that are fields add none. The measured spectrum is Welch's "
    "estimate from the saved times, and the prediction is what that same estimate should find, aliasing included. "
    "The variance is the integral of the spectrum over 2π, for negative and positive frequencies."
)
_FEWEST_SAMPLES = 16
_MEMORIES = 20  # The length of one of Welch's segments, in relaxation times.


def predicted_time_spectrum(scenario: Scenario) -> xr.Dataset:
    """Predict the fluctuations of a well-mixed model about its stable equilibrium, by the linear noise approximation.

    Args:
        scenario: A model with no [domain], or with one cell.

    Returns:
        A dataset with `power` [species, frequency], which is what `time_spectrum` should find from the scenario's saved
        times, and `continuous`, the spectrum of an endless and continuous record. `variance` [species] is that of each
        density, and `peak` the frequency at which its continuous spectrum is highest. Frequencies are in radians per
        unit time. The attributes are `relaxation_time` and `segment`, the number of saved times in a segment.

    Raises:
        ScenarioError: The approximation does not apply. The message gives the reason.
    """
    jacobian, noise, basis = _free_dynamics(scenario)
    eigenvalues, step = np.linalg.eigvals(jacobian), scenario.time.save_every
    relaxation = -1 / eigenvalues.real.max()
    samples = len(_even_late_times(scenario, scenario.time.saved_times()))
    segment = min(max(2 * math.ceil(_MEMORIES * relaxation / step / 2), 4 * _FEWEST_SAMPLES), samples)
    covariance, advance = linalg.solve_continuous_lyapunov(jacobian, -noise), linalg.expm(jacobian * step)
    lagged = np.empty((segment, len(basis)))
    for lag in range(segment):
        lagged[lag], covariance = np.diagonal(basis @ covariance @ basis.T), advance @ covariance
    window = _hann(segment)
    overlap = fft.irfft(np.abs(fft.rfft(window, 2 * segment)) ** 2)[:segment] / (window @ window)
    power = step * (2 * fft.rfft(lagged * overlap[:, None], axis=0).real - lagged[0])[1:]
    frequencies = math.tau * fft.rfftfreq(segment, step)[1:]

    def continuous(at: np.ndarray) -> np.ndarray:
        response = basis @ np.linalg.inv(1j * at[:, None, None] * np.eye(len(jacobian)) - jacobian)
        return np.einsum("wia,ab,wib->iw", response, noise, response.conj()).real

    search = np.r_[0, np.geomspace(1e-2 / relaxation, 3 * np.abs(eigenvalues).max(), 20_000)]
    curves = continuous(search)
    variables = {
        "power": (("species", "frequency"), power.T),
        "continuous": (("species", "frequency"), continuous(frequencies)),
        "variance": ("species", lagged[0]),
        "peak": ("species", search[np.argmax(curves, axis=1)]),
        "peak_over_slowest": ("species", curves.max(axis=1) / np.maximum(curves[:, 0], 1e-12 * curves.max())),
    }
    coordinates = {"species": list(scenario.species), "frequency": frequencies}
    return xr.Dataset(variables, coordinates, {"relaxation_time": float(relaxation), "segment": segment})


def _free_dynamics(scenario: Scenario) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return J and B in the directions that no conserved total fixes, and those directions as columns."""
    require_space(scenario, "the spectrum of fluctuations")
    require_known_noise(scenario)
    if scenario.domain.size > 1:
        raise ScenarioError("domain.cells: the spectrum in time is for a well-mixed model. Leave out the [domain].")
    dispersion, count, totals = Dispersion(scenario), len(scenario.species), conserved_totals(scenario)
    noise = event_noise(dispersion.linear, np.zeros(1), np.ones(1))[0, :count, :count]
    if not len(dispersion.uniform_eigenvalues) or not noise.any():
        raise ScenarioError(f"{PURPOSE} does not apply: no event changes the counts, so nothing fluctuates")
    if dispersion.uniform.growth > -dispersion.negligible:
        raise ScenarioError(
            f"{PURPOSE} needs an equilibrium that damps every disturbance, and this one does not. "
            "`ecobridge stability --threshold` finds the stable side."
        )
    if np.abs(totals @ noise @ totals.T).max(initial=0) > 1e-9 * np.abs(noise).max():
        raise ScenarioError(
            f"{PURPOSE} does not apply: a total that the PDE conserves wanders by chance among the individuals, so "
            "they never settle. "
            + (" ".join(transition_hints(scenario, scenario.agents.species)) or "Add its classes to agents.species.")
        )
    basis = linalg.null_space(totals) if len(totals) else np.eye(count)
    jacobian = dispersion.linear.matrix(np.zeros(1), flow=False)[0, :count, :count]
    individuals = (scenario.agents.scale or 1.0) * scenario.domain.volume
    return basis.T @ jacobian @ basis, basis.T @ noise @ basis / individuals, basis


def _hann(length: int) -> np.ndarray:
    """The periodic Hann window. scipy.signal has it too, but would add half a second of imports to every comparison."""
    return np.hanning(length + 1)[:-1]


def _even_late_times(scenario: Scenario, times: np.ndarray) -> np.ndarray:
    """Return the indices of the evenly spaced saved times from `time.discard` on."""
    late = np.flatnonzero(times >= scenario.time.discard * (1 - 1e-12))
    if len(late) > 2 and not math.isclose(*np.diff(times[late[-3:]]), rel_tol=1e-6):
        late = late[:-1]
    if len(late) < _FEWEST_SAMPLES:
        raise ScenarioError(
            f"time.save_every: a spectrum in time needs at least {_FEWEST_SAMPLES} saved times after time.discard, and "
            f"there are {len(late)}. Lower it, or raise time.end."
        )
    return late


def time_spectrum(result: xr.Dataset, segment: int = 256) -> xr.Dataset:
    """Measure the spectrum in time of each species' mean density, from `time.discard` on, by Welch's method.

    Args:
        result: A result of either engine.
        segment: The number of saved times in each segment, if there are so many. More resolve the frequencies more
            finely, and fewer narrow the intervals.

    Returns:
        A dataset with `power` [species, frequency] and `variance` [species], scaled as in `predicted_time_spectrum`.
        `half_width` and `variance_half_width` give their 95% intervals, across replicates or, with only one, across
        segments.

    Raises:
        ScenarioError: The result is not complete, or it has too few saved times.
    """
    opened = Result(result)
    late, names = _even_late_times(opened.scenario, opened.times), list(opened.scenario.species)
    if segment < _FEWEST_SAMPLES:
        raise ScenarioError(f"segment: must be at least {_FEWEST_SAMPLES} saved times, not {segment}")
    step, segment = opened.times[late[1]] - opened.times[late[0]], min(segment, len(late))
    series = np.array([[opened.amounts(name, row)[late] for row in range(opened.replicates)] for name in names])
    series -= series.mean(axis=(1, 2), keepdims=True)
    window = _hann(segment)
    segments = np.lib.stride_tricks.sliding_window_view(series, segment, axis=2)[:, :, :: segment // 2]
    powers = step * np.abs(fft.rfft(segments * window)[..., 1:]) ** 2 / (window @ window)
    samples = np.moveaxis(powers.mean(axis=2) if opened.replicates > 1 else powers[:, 0], 1, 2)
    variances = [mean_of(deviations**2, opened.times[late]) for deviations in series]
    variables = {
        "power": (("species", "frequency"), samples.mean(axis=2)),
        "half_width": (("species", "frequency"), [[across_replicates(at).half_width for at in one] for one in samples]),
        "variance": ("species", [variance for variance, _ in variances]),
        "variance_half_width": ("species", [spread.half_width for _, spread in variances]),
    }
    return xr.Dataset(variables, {"species": names, "frequency": math.tau * fft.rfftfreq(segment, step)[1:]})
