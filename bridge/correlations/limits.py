"""The reasons to doubt a first-order correction."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from scipy import linalg

from bridge.correlations.sensing import Sensing
from bridge.correlations.shifts import CURVATURE, Term, allowance_for_triplets, carrier_and_rate, next_order, shift_from
from ecomodel.errors import ScenarioError
from ecomodel.expressions import evaluate
from ecomodel.uniform.states import uniform_values

LARGE_SHIFT = 0.15  # of a mean density
LARGE_ERROR = 0.4  # the estimate of what first order leaves out, against the correction
LARGE_CORRELATION = 0.3  # of what an individual senses, against the mean
LARGE_SWINGS = 0.3  # the sd in time of a mean density, against that mean
NEAR_INSTABILITY = 0.05  # the relative change in the linearised rates that could make the state unstable
_LEFT_OUT, _SLIGHT = 0.25, 0.002  # the shift from beyond a rate's curvature, against the correction and the mean


def expected_errors(sensing: Sensing, terms: list[Term], fineness: float) -> np.ndarray:
    """Estimate the size of what first order leaves out of each mean density, as a share of the PDE's.

    Args:
        sensing: The model.
        terms: The second-order terms of its flows.
        fineness: That with which they were worked out.
    """
    try:
        size = np.abs(next_order(sensing, terms, fineness)) + allowance_for_triplets(sensing, terms)
    except ScenarioError:  # The least shift of the means makes the state unstable.
        return np.full(len(sensing.state), np.inf)
    return size / sensing.linear.densities / (sensing.scenario.agents.scale or 1.0) ** 2


def errors_of_pairs(excess: np.ndarray, share: float) -> np.ndarray:
    """Return a rough size for what first order leaves out of the pair correlations.

    The next order is made of products of the first-order curves, of any species, and so reaches twice as far as they
    do. The first ring is kept out of those, since it can hold young that are still in their parent's very place.

    Args:
        excess: The predicted g − 1, as [pair, ring].
        share: What first order leaves out of the means, against their correction.
    """
    strongest, rings = np.abs(excess).max(axis=0), excess.shape[1]
    nearby = [strongest[max(ring // 2, min(rings - 1, 1)) :].max() for ring in range(rings)]
    return min(share, 1.0) * np.maximum(np.abs(excess), nearby)


def doubts(sensing: Sensing, terms: list[Term], habitat: np.ndarray, errors: np.ndarray) -> list[str]:
    """Return a sentence for each reason not to rely on the correction.

    Args:
        sensing: The model.
        terms: The second-order terms of its flows.
        habitat: The covariance in time of the mean densities, at a scale of 1.
        errors: From `expected_errors`.
    """
    scale, names = sensing.scenario.agents.scale or 1.0, list(sensing.state)
    densities = np.array(list(sensing.state.values()))
    shifts, found = shift_from(sensing, terms) / densities / scale, []
    largest = int(np.argmax(np.abs(shifts)))
    strongest = max((term for term in terms if term.kind != CURVATURE), key=lambda term: abs(term.size), default=None)
    if abs(shifts[largest]) > LARGE_SHIFT:
        found.append(
            f"The correction to {names[largest]} is {shifts[largest]:+.0%}, which is not small: first order is to be "
            f"trusted up to {LARGE_SHIFT:.0%}, and can be far off beyond that."
        )
    elif strongest and abs(strongest.size) > LARGE_CORRELATION * scale:
        found.append(
            f"The density of {sensing.readings[strongest.variable].species} that {strongest.carrier} senses is "
            f"{strongest.size / scale:+.0%} off the mean, which is not small, even if the effects on the means cancel."
        )
    elif errors.max() > max(LARGE_ERROR * abs(shifts[largest]), _SLIGHT):
        worst = int(np.argmax(errors))
        found.append(
            f"The next order may move {names[worst]} by {errors[worst]:.1%}, which is not small beside the correction "
            f"of {shifts[worst]:+.1%}."
        )
    swings = np.sqrt(np.maximum(np.diag(habitat), 0) / scale) / densities
    if swings.max() > LARGE_SWINGS:
        found.append(
            f"The total of {names[int(np.argmax(swings))]} is predicted to swing by {swings.max():.0%} (sd), so it may "
            "die out, which this theory does not foresee."
        )
    if (margin := _margin_of_stability(sensing))[0] < NEAR_INSTABILITY:
        where = f"waves with k = {margin[1]:.3g}" if margin[1] else "the mean densities"
        found.append(
            f"The state is near an instability of {where}: a change of {margin[0]:.1%} in the rates' slopes could "
            "set it off. Fluctuations there are large and slow, and soon stop being linear."
        )
    for term, beyond in _beyond_curvature(sensing, terms, scale):
        if not np.abs(beyond / densities).max() <= max(_LEFT_OUT * abs(shifts[largest]), _SLIGHT):
            found.append(
                f"What individuals sense for {term.flow.event.key} varies by {math.sqrt(term.size / scale):.0%} (sd), "
                "and over that range the rate is not close to a parabola."
            )
    return list(dict.fromkeys(found))


def _margin_of_stability(sensing: Sensing) -> tuple[float, float]:
    """Return a bound on the least relative change in the entries of A that makes a wave grow, and its wavenumber.

    Unlike the slowest rate of decay, this does not take a species that merely lives slowly for an instability.
    """
    linear, domain, count = sensing.linear, sensing.scenario.domain, len(sensing.state)
    uniform = linear.matrix(np.zeros(1), flow=False)[0, :count, :count]
    matrices = [(0.0, uniform - linear.rate * sensing.totals.T @ sensing.totals)]
    longest = min(map(domain.least_wavenumber, range(domain.dimensions)))
    for wave in () if sensing.well_mixed else sensing.dispersion.peaks:
        if wave.k > longest / 2 and (wave.k < math.pi / min(domain.spacing) or sensing.sums_pairs):
            matrices.append((wave.k, linear.matrix(wave.k * np.array([wave.direction]))[0]))
    margins = []
    for k, matrix in matrices:
        for value in np.linalg.eigvals(matrix):
            if value.real >= 0:
                return 0.0, k
            response = np.abs(np.linalg.inv(matrix - 1j * value.imag * np.eye(len(matrix)))) @ np.abs(matrix)
            margins.append((float(1 / np.abs(np.linalg.eigvals(response)).max()), k))
    return min(margins)


def _beyond_curvature(sensing: Sensing, terms: list[Term], scale: float) -> Iterator[tuple[Term, np.ndarray]]:
    """Yield the shift that each rate's higher derivatives and kinks would add, were what it reads gamma distributed."""
    values = uniform_values(sensing.linear.rates, sensing.state)
    for term in terms:
        if term.kind == CURVATURE and (variance := term.size / scale) > 1e-12:
            rate, name, order = carrier_and_rate(term.flow)[1], term.variable.name, np.arange(24)
            # Gauss's rule for a gamma distribution with a mean of 1 and this variance.
            beside = np.sqrt(order[1:] * variance * (1 + order[:-1] * variance))
            nodes, vectors = linalg.eigh_tridiagonal(1 + 2 * order * variance, beside)
            mean = np.sum(vectors[0] ** 2 * evaluate(rate, values | {name: values[name] * nodes}))
            curvature = sensing.slopes(rate.diff(term.variable)).get(term.variable, 0.0)
            excess = mean - sensing.linear.value(rate) - curvature * variance * values[name] ** 2 / 2
            yield term, shift_from(sensing, [term._replace(amount=excess * sensing.state.get(term.carrier or "", 1.0))])
