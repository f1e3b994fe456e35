"""From the covariances to the shifts of the means, term by term.

A flow's mean is that of its carriers' density n times a rate f(v) of what they read. To second order that is

    q·f  +  Σ ∂f/∂v·cov(n, v)  +  ½·q·Σ ∂²f/∂v∂w·cov(v, w).

The terms beyond the first push the means, which then shift by −A(0)⁻¹ times the push. Movements change no mean.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import sympy as sp

from bridge.correlations.covariances import CARRIER, FELT, GRID, Covariances, Probe, waves_for_rates
from bridge.correlations.sensing import Sensing
from ecomodel.expressions import symbol
from ecomodel.processes import Flow
from ecomodel.processes.events.feeding import Feeding, feeding_rates

KIN, OTHERS, OWN_SHARE, CURVATURE = "kin", "other species", "own share", "curvature"
_NUDGE = 1e-5  # The relative change in the densities with which derivatives are taken.


class Term(NamedTuple):
    """One second-order term of one flow, at a scale of 1.

    Attributes:
        flow: The flow.
        kind: KIN or OTHERS for the covariance of its carriers with the others that they read; OWN_SHARE for that with
            themselves; CURVATURE for the variance of what they read.
        carrier: The species whose individuals work out the rate, or None for a supply.
        variable: What they read.
        amount: The events that it adds per volume and time.
        size: The covariance, over the product of the two means.
        patchiness: The variance of what they read, less that among randomly placed individuals, over its mean squared.
    """

    flow: Flow
    kind: str
    carrier: str | None
    variable: sp.Symbol
    amount: float
    size: float
    patchiness: float


def carrier_and_rate(flow: Flow) -> tuple[str | None, sp.Expr]:
    """Return who works out a flow's rate, and that rate per head. Kills are counted on the predators' side."""
    if flow.cause == "kill" and isinstance(flow.event, Feeding):
        return flow.event.predator, feeding_rates(flow.event).response
    return flow.subject, flow.rate


def second_order_terms(sensing: Sensing, fineness: float) -> list[Term]:
    """Return the second-order terms of every flow, with the sums over waves made at some `fineness`."""
    flows = [(flow, *_probes(sensing, flow)) for flow in sensing.linear.rates.flows]
    probes = [probe for _, carrier, read in flows for probe in (carrier, *read) if probe]
    covariances = Covariances(sensing, probes, waves_for_rates(sensing, fineness))
    return [term for flow, carrier, read in flows for term in _terms(sensing, covariances, flow, carrier, read)]


def _probes(sensing: Sensing, flow: Flow) -> tuple[Probe | None, list[Probe]]:
    """Each individual works out a rate that has a sum over pairs, or is a hunt's. The grid works out the others."""
    name, rate = carrier_and_rate(flow)
    variables = sensing.read_by(rate)
    hunting = isinstance(flow.event, Feeding) and sensing.hunts(flow.event)
    among_individuals = name in sensing.counted and any(changed in sensing.counted for changed in flow.changes)
    alone = among_individuals and (hunting or any(map(sensing.is_summed, variables)))
    carrier = Probe(symbol(name), CARRIER if alone else GRID) if name else None
    return carrier, [Probe(variable, FELT if alone else GRID) for variable in variables]


def _terms(
    sensing: Sensing, covariances: Covariances, flow: Flow, carrier: Probe | None, read: list[Probe]
) -> Iterator[Term]:
    name, rate = carrier_and_rate(flow)
    density, slopes = sensing.state[name] if name else 1.0, sensing.slopes(rate)
    for probe in read:
        variable, species = probe.variable, sensing.readings[probe.variable].species
        mean, variance = sensing.state[species], covariances.total(probe, probe)
        parts = []
        if carrier and (slope := slopes.get(variable)):
            own = covariances.own(carrier, probe)
            others = covariances.total(carrier, probe) - own
            parts.append((KIN if species == name else OTHERS, slope * others, others / density / mean))
            if own and sensing.counts_itself(variable) and not (probe.where == FELT and sensing.is_summed(variable)):
                parts.append((OWN_SHARE, slope * own, own / density / mean))
        curvatures = sensing.slopes(rate.diff(variable))
        bent = sum(curvatures.get(other.variable, 0) * covariances.total(probe, other) for other in read)
        parts.append((CURVATURE, density * bent / 2, variance / mean**2))
        patchiness = (variance - covariances.own(probe, probe)) / mean**2
        yield from (Term(flow, kind, name, variable, amount, size, patchiness) for kind, amount, size in parts)


def shift_from(sensing: Sensing, terms: list[Term]) -> np.ndarray:
    """Return the shift of each species' mean density that some terms cause, at a scale of 1."""
    return _balancing(sensing, _push(sensing, terms))


def next_order(sensing: Sensing, terms: list[Term], fineness: float) -> np.ndarray:
    """Estimate the next term of each mean density's series in 1/scale, at a scale of 1.

    The shifted means have correlations and slopes of their own, which shift the means again. That is the next order of
    the usual closure of the moment equations at pairs. The true one also has a part from triplets.

    Args:
        sensing: The model.
        terms: Its second-order terms.
        fineness: That with which they were worked out.
    """
    shift = shift_from(sensing, terms)
    if not shift.any():
        return shift
    step = _NUDGE / np.abs(shift / sensing.linear.densities).max()
    moved = sensing.moved_by(step * shift)
    stronger = _push(moved, second_order_terms(moved, fineness)) - _push(sensing, terms)
    bent = (_jacobian(moved) - _jacobian(sensing)) @ shift / 2
    return _balancing(sensing, (stronger + bent) / step)


def allowance_for_triplets(sensing: Sensing, terms: list[Term]) -> np.ndarray:
    """Return the size to expect of the part that `next_order` lacks, for each mean density, at a scale of 1.

    In a clumped pattern the third cumulant is of the order of the square of the second. So triplets change each term by
    a share that is of the order of the patchiness of what it reads.
    """
    return np.abs(shift_from(sensing, [term._replace(amount=term.amount * abs(term.patchiness)) for term in terms]))


def _push(sensing: Sensing, terms: list[Term]) -> np.ndarray:
    """Return what some terms add to the rate of change of each mean density."""
    return np.array(
        [sum(term.flow.changes.get(name, 0) * term.amount for term in terms) for name in sensing.state], dtype=float
    )


def _jacobian(sensing: Sensing) -> np.ndarray:
    count = len(sensing.state)
    return sensing.linear.matrix(np.zeros(1), flow=False)[0, :count, :count]


def _balancing(sensing: Sensing, push: np.ndarray) -> np.ndarray:
    """Return the shift of the means at which the linear terms balance a push, with every conserved total unchanged."""
    return -np.linalg.solve(_jacobian(sensing) - sensing.linear.rate * sensing.totals.T @ sensing.totals, push)
