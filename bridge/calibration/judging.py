"""Judges a calibrated PDE by its forecasts of the data that were held out.

Individuals stray from any forecast by chance, so only a systematic error counts. Its form is learnt from the data that
were fitted, and its size is then measured in the data that were held out, where chance cannot have shaped it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist

from bridge.calibration.residuals import Residuals
from bridge.calibration.windows import Windows
from bridge.measurements.intervals import CONFIDENCE
from bridge.verdict.equivalence import AGREE, verdict_of
from ecomodel.habitat.domain import Domain
from ecomodel.scenario import Scenario

_ANALOGUES, _NOISE_SAMPLES = 5, 8  # the most similar forecasts, whose errors foretell the error of one, and its noise


@dataclass(frozen=True)
class Misfit:
    """How well one species is forecast in the data that were held out. Errors are shares of its rms density.

    Attributes:
        species: Its name.
        misfit: The rms systematic error, at the times at which there is most.
        interval: The 95% interval of `misfit`.
        verdict: "agree" if that lies within the tolerance, "differ" if beyond it, and otherwise "undecided".
        error: The whole rms error, with chance in it.
        error_without_model: That of the forecast that nothing changes.
        resembles: The kind of missing term that accounts for most of the systematic error, if one does.
    """

    species: str
    misfit: float
    interval: tuple[float, float]
    verdict: str
    error: float
    error_without_model: float
    resembles: str | None


@dataclass(frozen=True)
class Forecasts:
    """Forecasts over several windows, beside the data. Fields are [window, species, cells...], and smoothed alike.

    Attributes:
        windows: The windows, which say where each forecast starts and whether it was held out.
        times: The times of all the censuses.
        names: The observed species.
        domain: The data's grid.
        width: The sd of the smoothing.
        first, data: The censuses at the start and at the end of each window.
        forecast: The forecast of `data`.
        squared_errors: The mean squared relative error of each forecast that was held out.
        horizon: How far ahead the forecasts were judged.
    """

    windows: Windows
    times: np.ndarray
    names: list[str]
    domain: Domain
    width: float
    first: np.ndarray
    data: np.ndarray
    forecast: np.ndarray
    squared_errors: np.ndarray
    horizon: float


def judge(residuals: Residuals, scenario: Scenario, tolerance: float) -> tuple[list[Misfit], Forecasts]:
    """Forecast every stretch of the data from its own first census, and measure each species' systematic error."""
    censuses, windows, observer = residuals.censuses, residuals.windows, residuals.observer
    domain, width, forecaster = censuses.domain, residuals.typical_width, residuals.forecaster(scenario)
    widths = np.minimum(residuals.widths, censuses.widest_useful)
    smooth = censuses.smooth_each(residuals.first, widths)
    starts = np.maximum(observer.sharpen(smooth + censuses.smooth_each(residuals.first - smooth, widths)), 0.0)
    # The detail that smoothing took away goes in at half its size, and its effect is doubled. Unlike a linear response,
    # that stays bounded where a pattern grows out of the noise.
    detailed = np.maximum(starts + observer.sharpen(residuals.first), 0.0) / 2
    ends = 2 * forecaster.run_forecasts(detailed, windows) - forecaster.run_forecasts(starts, windows)
    earlier = residuals.foreseen_starts(scenario)
    first, data, forecast, origins, foreseen = (
        censuses.smooth(fields, width)
        for fields in (
            residuals.first,
            residuals.last,
            observer.observe(ends),
            observer.observe(earlier),
            observer.observe(forecaster.run_forecasts(earlier, windows)),
        )
    )
    opening = np.flatnonzero(windows.starts_forecast)
    before = np.roll(foreseen, 1, axis=0)
    before[opening] = origins[opening]
    overall = np.sqrt(domain.mean(data**2).mean(axis=0))
    units = np.maximum(np.sqrt(domain.mean(np.maximum(foreseen, before) ** 2)), 0.3 * overall + 1e-100)
    states = (domain.within(origins[opening]) / (overall[:, None] + 1e-100)).reshape(len(opening), -1)
    distances = cdist(states, states)

    def judged(stack: _Stack, row: int) -> Misfit:
        unit = units[:, row]
        errors = stack(data[:, row] - forecast[:, row], unit)
        terms = dict(_missing_terms(censuses.names, row, before, foreseen, stack, unit))
        expected, resembles = _learn(errors, terms, distances, stack)
        pattern = stack(foreseen[:, row] - domain.mean(foreseen[:, row]).mean(), unit)
        misfit, interval = _measure(errors, expected, pattern, distances, stack)
        unchanged = stack(data[:, row] - first[opening[windows.forecast], row], unit)
        sizes = stack.rms(errors[stack.held], stack.held), stack.rms(unchanged[stack.held], stack.held)
        verdict = verdict_of(*interval, tolerance)
        return Misfit(censuses.names[row], misfit, interval, verdict, *sizes, resembles if interval[0] > 0 else None)

    # Chance grows along a forecast. If it leaves the verdict open, and nothing speaks against the PDE, look less far.
    longest, rows = int(np.bincount(windows.forecast).max()), range(len(censuses.names))
    stack = whole = _Stack(windows, domain, longest)
    misfits = [judged(whole, row) for row in rows] if whole.held.any() else []
    doubtful = [one for one in misfits if one.verdict != AGREE]
    if doubtful and all(one.interval[0] == 0 and one.misfit < tolerance for one in doubtful):
        for leads in sorted({math.ceil(longest / 2), math.ceil(longest / 4)} - {longest}, reverse=True):
            shorter = _Stack(windows, domain, leads)
            again = [judged(shorter, row) for row in rows] if shorter.held.any() else []
            if {one.verdict for one in again} == {AGREE}:
                stack, misfits = shorter, again
                break
    ones, held = np.ones(len(windows)), whole.held
    squares = [whole(data[:, row] - forecast[:, row], ones * overall[row] + 1e-100)[held] ** 2 for row in rows]
    squared_errors = np.mean(squares, axis=(0, 3), dtype=float).sum(axis=1) / whole.used[held].sum(axis=1)
    ahead = censuses.times[windows.last] - censuses.times[windows.first[opening[windows.forecast]]]
    horizon = float(stack(np.multiply.outer(ahead, np.ones(domain.cells)), ones).max())
    fields = first, data, forecast
    return misfits, Forecasts(windows, censuses.times, censuses.names, domain, width, *fields, squared_errors, horizon)


class _Stack:
    """Lays out fields [window, cells...] as [forecast, lead, cell of the habitat], with 0 in any window not used.

    Only the first so many `leads` of each forecast are used.

    Attributes:
        used: Whether each [forecast, lead] is used.
        held, fitted: Whether each forecast was held out, or fitted.
    """

    def __init__(self, windows: Windows, domain: Domain, leads: int) -> None:
        opening = np.flatnonzero(windows.starts_forecast)
        self.domain, self._at = domain, (windows.forecast, np.arange(len(windows)) - opening[windows.forecast])
        self.used = np.zeros((len(opening), self._at[1].max() + 1), bool)
        self.used[self._at] = windows.used & (self._at[1] < leads)
        self.held, self.fitted = (self.used.any(axis=1) & (windows.held[opening] == held) for held in (True, False))

    def __call__(self, fields: np.ndarray, units: np.ndarray, summed: bool = False) -> np.ndarray:
        """With `summed`, each lead has the sum over the windows of its forecast so far."""
        found = np.zeros((*self.used.shape, self.domain.habitat_cells))
        found[self._at] = self.domain.within(fields)
        found = found.cumsum(axis=1) if summed else found
        found[self._at] /= units[:, None]
        return (found * self.used[..., None]).astype(np.float32)

    def rms(self, stacked: np.ndarray, forecasts: np.ndarray) -> float:
        return float(np.sqrt((stacked**2).mean(axis=2).sum() / self.used[forecasts].sum()))


def _missing_terms(
    names: list[str], row: int, before: np.ndarray, after: np.ndarray, stack: _Stack, unit: np.ndarray
) -> Iterator[tuple[str, list[np.ndarray]]]:
    """Yield each kind of term that a species' equation might lack, with the forms that its error could take."""
    domain, middle = stack.domain, (before + after) / 2
    own = middle[:, row]

    def outflow(axis: int, cue: np.ndarray | None, carried: np.ndarray) -> np.ndarray:
        """The divergence of a flux along one axis, up the gradient of a cue if there is one. None crosses an edge."""
        along = axis - domain.dimensions
        open_face = domain.inside & np.roll(domain.inside, 1, along)
        open_face = open_face & (domain.along(axis, np.arange(domain.cells[axis]) > 0) | domain.edges[axis].wraps)
        velocity = 1.0 if cue is None else (cue - np.roll(cue, 1, along)) / domain.spacing[axis]
        flux = open_face * velocity * (carried + np.roll(carried, 1, along))
        return (np.roll(flux, -1, along) - flux) / domain.spacing[axis]

    axes = [axis for axis in range(domain.dimensions) if domain.cells[axis] > 1]
    terms = {"a supply": np.ones_like(own), "births or deaths": own, "a change of pace": after[:, row] - before[:, row]}
    terms |= {f"a drift along {domain.axes[axis]}": outflow(axis, None, own) for axis in axes}
    terms |= {"diffusion": np.sum([outflow(axis, own, np.ones_like(own)) for axis in axes], axis=0)} if axes else {}
    for name, other in zip(names, np.moveaxis(middle, 1, 0), strict=True):
        terms["crowding" if name == names[row] else f"an encounter with {name}"] = own * other
        terms |= {} if name == names[row] else {f"a gain from {name}": other}
        if axes:
            terms[f"a movement toward or away from {name}"] = np.sum(
                [outflow(axis, other, own) for axis in axes], axis=0
            )
    for kind, term in terms.items():
        yield kind, [stack(term, unit, summed=True), stack(term, unit)]


def _learn(
    errors: np.ndarray, terms: dict[str, list[np.ndarray]], distances: np.ndarray, stack: _Stack
) -> tuple[np.ndarray, str | None]:
    """Foretell each forecast's error from those that were fitted, and name the one term that does most of that.

    Beside the terms stands the mean error of the fitted forecasts that began most alike, which may have any form.
    """
    analogues = np.zeros_like(errors)
    for index, apart in enumerate(distances):
        nearest = [other for other in np.argsort(apart) if stack.fitted[other] and abs(other - index) > 1][:_ANALOGUES]
        analogues[index] = errors[nearest].sum(axis=0) / max(len(nearest), 1) * stack.used[index, :, None]
    forms = [*(form for pair in terms.values() for form in pair), analogues]
    table = np.array([form[stack.fitted].ravel() for form in forms], float)
    sizes = np.maximum(np.linalg.norm(table, axis=1), 1e-100)
    table /= sizes[:, None]
    gram, overlaps = table @ table.T + 1e-4 * np.eye(len(forms)), table @ errors[stack.fitted].ravel()
    weights = np.linalg.solve(gram, overlaps)
    pairs = {kind: slice(2 * index, 2 * index + 2) for index, kind in enumerate(terms)}
    explained = {kind: overlaps[at] @ np.linalg.solve(gram[at, at], overlaps[at]) for kind, at in pairs.items()}
    # Of the terms that do about equally well, the first is the simplest.
    best = next(kind for kind, share in explained.items() if share >= 0.9 * max(explained.values()))
    expected = np.zeros(errors.shape)
    for weight, form in zip(weights / sizes, forms, strict=True):
        expected += weight * form.astype(float)
    return expected, best if explained[best] > 0.6 * overlaps @ weights else None


def _measure(
    errors: np.ndarray, expected: np.ndarray, pattern: np.ndarray, distances: np.ndarray, stack: _Stack
) -> tuple[float, tuple[float, float]]:
    """Return the size of the held-out errors in the direction that was `expected`, with its interval."""
    held, noise = np.flatnonzero(stack.held), errors - expected

    def size(stacked: np.ndarray) -> np.ndarray:
        return np.sqrt((stacked[held].astype(float) ** 2).mean(axis=2))

    weights, cells = size(expected), errors.shape[2]
    if not weights.sum() > 1e-12:  # Nothing was learnt, so the whole error is the only bound.
        return 0.0, (0.0, float(size(errors).max()))
    direction = expected / (weights.sum() * cells)
    misfit, variance = float((direction[held] * errors[held]).sum()), 0.0
    samples = np.flatnonzero(stack.held | stack.fitted)
    for index in held:
        alike = samples[np.argsort(distances[index, samples])[:_NOISE_SAMPLES]]
        variance += float(np.mean(np.tensordot(noise[alike], direction[index], 2) ** 2))
    half = np.sqrt(variance) * special.stdtrit(max(min(len(samples), _NOISE_SAMPLES) - 1, 1), (1 + CONFIDENCE) / 2)
    # Where chance shifts a pattern, even a right forecast shows more of it than the individuals do on average.
    amplitude = np.maximum(size(pattern), 1e-100)
    fading = (np.minimum(size(noise) ** 2 / (2 * amplitude), amplitude) * weights).sum() / weights.sum()
    misfit = max(misfit, 0.0)
    return misfit, (max(float(misfit - half - fading), 0.0), float(misfit + half))
