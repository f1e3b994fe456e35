"""A scenario's PDE, written out for people."""

from __future__ import annotations

from collections.abc import Iterator

import sympy as sp

from ecomodel.expressions import FITNESS, as_factor, readable, symbol
from ecomodel.processes import Model, Rates
from ecomodel.processes.tables import describe_kernel
from ecomodel.traits.rates import TraitRates


def equations(scenario: Model) -> list[str]:
    """A line of text for each species' equation, then a line for each symbol that those introduce."""
    if scenario.domain.trait:
        return list(_trait_equations(scenario))
    rates = Rates(scenario)
    spelling: dict[sp.Expr, sp.Expr] = {}
    ranges = {readable(near.symbol): near for near in scenario.neighbourhoods}
    notes = [f"{text}: Φ∗{near.species}, for a {describe_kernel(near.kernel)}" for text, near in ranges.items()]
    for number, entry in enumerate(rates.feeding, 1):
        if entry.feeding.kernel:
            spelling |= {entry.sensed: symbol(f"(Φ{number}∗{entry.feeding.prey})")}
    for number, entry in enumerate(rates.feeding, 1):
        if kernel := entry.feeding.kernel:
            spelling |= {entry.loss: symbol(f"Φ{number}∗({readable(entry.pressure.xreplace(spelling))})")}
            notes.append(f"Φ{number}: {describe_kernel(kernel)}")
        if entry.feeding.has_pauses:
            who = f"{entry.feeding.predator} on {entry.feeding.prey}"
            notes.append(f"Response of {who}, with its pauses: {readable(entry.response.xreplace(spelling))}")
    lines = []
    for name, species in scenario.species.items():
        landing, arrivals = rates.dispersing(name), rates.arrivals(name)
        in_place = rates.growth(name) - sp.Add(*(flow.rate for flow in landing if flow.subject == name))
        growth = readable(in_place.xreplace(spelling))
        terms = [f"+ {name}·({growth})"] if growth != "0" else []
        terms += [f"+ {as_factor(flow.per_volume.xreplace(spelling))}" for flow in arrivals if not flow.dispersal]
        terms += [f"+ Ψ[{flow.subject}]∗({readable(flow.per_volume.xreplace(spelling))})" for flow in landing]
        if species.dispersal:
            notes.append(f"Ψ[{name}]: dispersal of the young, by a {describe_kernel(species.dispersal)}")
        terms += [movement.equation_term() for movement in species.movements]
        left = f"d{name}/dt" if scenario.domain.well_mixed else f"∂{name}/∂t"
        lines.append(f"{left} = {' '.join(terms).removeprefix('+ ') or '0'}")
        if any(cue.has(FITNESS) for movement in species.movements for cue in movement.cues()):
            notes.append(f"fitness[{name}] = {readable(rates.fitness(name).xreplace(spelling))}")
        for movement in species.movements:
            lines += movement.further_equations(scenario.processes, arrivals)
            notes += movement.equation_notes()
    for entry in rates.feeding:  # The equations of a movement may mention the sensed prey too.
        lines = [line.replace(entry.sensed.name, str(spelling.get(entry.sensed, entry.sensed))) for line in lines]
    return lines + notes


def _trait_equations(scenario: Model) -> Iterator[str]:
    rates = TraitRates(scenario)
    spelling = {part.symbol: symbol(f"∫({readable(part.formula)})·n[{part.over}] dx") for part in rates.integrals}
    for name, species in scenario.species.items():
        life = rates.lives[name]
        birth, loss = (rate.xreplace(spelling) for rate in (life.birth, life.loss))
        supply = f" + {as_factor(life.supply)}" * (life.supply != 0)
        if species.birth_size is None:
            flows = [symbol(name) * rate.xreplace(spelling) for rate in (birth, life.death, *life.risks.values())]
            losses = "".join(f" − {readable(flow)}" for flow in flows[1:] if flow != 0)
            yield f"d{name}/dt = " + f"{readable(flows[0])}{supply}{losses}".removeprefix("0 + ")
            continue
        n = f"n[{name}]"
        yield f"∂{n}/∂t + ∂({as_factor(life.growth)}·{n})/∂x = −{as_factor(loss)}·{n}, and {name} = ∫{n} dx"
        yield f"Newborn {name} enter at x = {species.birth_size:g} at the rate ∫{as_factor(birth)}·{n} dx{supply}"
