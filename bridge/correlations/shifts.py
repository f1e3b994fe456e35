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
    """

    flow: Flow
    kind: str
    carrier: str | None
    variable: sp.Symbol
    amount: float
    size: float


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
        mean = sensing.state[species]
        if carrier and (slope := slopes.get(variable)):
            own = covariances.own(carrier, probe)
            others = covariances.total(carrier, probe) - own
            yield Term(
                flow, KIN if species == name else OTHERS, name, variable, slope * others, others / density / mean
            )
            if own and sensing.counts_itself(variable) and not (probe.where == FELT and sensing.is_summed(variable)):
                yield Term(flow, OWN_SHARE, name, variable, slope * own, own / density / mean)
        curvatures = sensing.slopes(rate.diff(variable))
        amount = sum(curvatures.get(other.variable, 0) * covariances.total(probe, other) for other in read)
        yield Term(flow, CURVATURE, name, variable, density * amount / 2, covariances.total(probe, probe) / mean**2)


def shift_from(sensing: Sensing, terms: list[Term]) -> np.ndarray:
    """Return the shift of each species' mean density that some terms cause, at a scale of 1."""
    names, linear = list(sensing.state), sensing.linear
    push = np.zeros(len(names))
    for term in terms:
        for name, change in term.flow.changes.items():
            push[names.index(name)] += change * term.amount
    jacobian = linear.matrix(np.zeros(1), flow=False)[0, : len(names), : len(names)]
    return -np.linalg.solve(jacobian - linear.rate * sensing.totals.T @ sensing.totals, push)
