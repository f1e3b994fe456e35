"""A scenario's PDE, written out for people."""

from __future__ import annotations

from collections.abc import Iterator

import sympy as sp

from ecomodel.expressions import readable, symbol
from ecomodel.habitat.kernels import Kernel
from ecomodel.processes.rates import Rates
from ecomodel.scenario.parts import FITNESS, Pursuit, Species
from ecomodel.scenario.scenario import Scenario
from ecomodel.traits.rates import TraitRates


def equations(scenario: Scenario) -> list[str]:
    """A line for each species, then a line for each thing that those mention."""
    if scenario.domain.trait:
        return list(_trait_equations(scenario))
    rates = Rates(scenario)
    spelling: dict[sp.Expr, sp.Expr] = {}
    notes: list[str] = []
    for number, meal in enumerate(rates.meals, 1):
        if kernel := meal.feeding.kernel:
            spelling |= {meal.sensed: symbol(f"(Φ{number}∗{meal.feeding.prey})")}
            spelling |= {meal.loss: symbol(f"Φ{number}∗({readable(meal.pressure.xreplace(spelling))})")}
            notes.append(f"Φ{number}: {_describe(kernel)}")
    lines = []
    for name, species in scenario.species.items():
        growth = readable(rates.growth(name).xreplace(spelling))
        lines.append(f"∂{name}/∂t = {_right_side(species, growth)}")
        cues = [taxis.toward for taxis in species.taxis] + ([species.pursuit.toward] if species.pursuit else [])
        if any(cue.has(FITNESS) for cue in cues):
            notes.append(f"fitness[{name}] = {growth}")
        if species.pursuit:
            lines.append(_velocity(species, species.pursuit))
        if species.jumps:
            notes.append(f"Φ[{name}]: {_describe(species.jumps.kernel)}")
    return lines + notes


def _trait_equations(scenario: Scenario) -> Iterator[str]:
    rates = TraitRates(scenario)
    spelling = {part.symbol: symbol(f"∫({readable(part.formula)})·n[{part.over}] dx") for part in rates.integrals}
    for name, species in scenario.species.items():
        life = rates.lives[name]
        birth, loss = (rate.xreplace(spelling) for rate in (life.birth, life.loss))
        supply = f" + {_factor(species.supply)}" * (species.supply != 0)
        if species.birth_size is None:
            flows = [symbol(name) * rate.xreplace(spelling) for rate in (birth, life.death, *life.risks.values())]
            losses = "".join(f" − {readable(flow)}" for flow in flows[1:] if flow != 0)
            yield f"d{name}/dt = " + f"{readable(flows[0])}{supply}{losses}".removeprefix("0 + ")
            continue
        n = f"n[{name}]"
        yield f"∂{n}/∂t + ∂({_factor(species.growth)}·{n})/∂x = −{_factor(loss)}·{n}, and {name} = ∫{n} dx"
        yield f"Newborn {name} enter at x = {species.birth_size:g} at the rate ∫{_factor(birth)}·{n} dx{supply}"


def _factor(formula: sp.Expr, name: str = "") -> str:
    text = readable(formula.xreplace({FITNESS: symbol(f"fitness[{name}]")}))
    return f"({text})" if formula.is_Add or text.startswith("-") or "/" in text else text


def _gradient(strength: sp.Expr, toward: sp.Expr, name: str) -> str:
    cue = _factor(toward, name)
    return f"{_factor(strength)}·∇{cue if toward.is_Atom or cue.startswith('(') else f'({cue})'}"


def _right_side(species: Species, growth: str) -> str:
    name = species.name
    terms = [f"+ {name}·({growth})"] if growth != "0" else []
    if species.supply != 0:
        terms.append(f"+ {_factor(species.supply)}")
    if species.diffusion != 0:
        terms.append(f"+ ∆({_factor(species.diffusion)}·{name})")
    if species.drifts:
        terms.append(f"− ∇·({name}·[{', '.join(map(readable, species.drift))}])")
    terms += [f"− ∇·({name}·{_gradient(taxis.sensitivity, taxis.toward, name)})" for taxis in species.taxis]
    if species.pursuit:
        terms.append(f"− ∇·({name}·v[{name}])")
    if species.jumps:
        leaving = f"{_factor(species.jumps.rate)}·{name}"
        terms.append(f"+ Φ[{name}]∗({leaving}) − {leaving}")
    return " ".join(terms).removeprefix("+ ") or "0"


def _velocity(species: Species, pursuit: Pursuit) -> str:
    name, v = species.name, f"v[{species.name}]"
    right = _gradient(pursuit.acceleration, pursuit.toward, name)
    if pursuit.friction != 0:
        right += f" − {_factor(pursuit.friction)}·{v}"
    if pursuit.closure == "momentum":
        right += f" + ∇·({_factor(species.diffusion + pursuit.viscosity)}·{name}·∇{v})/{name}"
        right += f" − {_factor(species.supply)}·{v}/{name}" if species.supply != 0 else ""
        return f"∂{v}/∂t + (flux of {name})·∇{v}/{name} = {right}"
    if pursuit.viscosity != 0:
        right += f" + {_factor(pursuit.viscosity)}·∆{v}"
    return f"∂{v}/∂t{f' + {v}·∇{v}' if pursuit.closure == 'convective' else ''} = {right}"


def _describe(kernel: Kernel) -> str:
    exponent = f", exponent {kernel.exponent:g}" if kernel.exponent else ""
    return f"{kernel.shape} kernel with sd {kernel.sd:g}{exponent}"
