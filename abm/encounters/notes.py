"""What a user has to be told about the way in which individuals sense each other."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from abm.encounters.plan import Plan, reach_of, share_cut
from continuum.stencils.convolution import grid_transform
from ecomodel.errors import ScenarioError
from ecomodel.expressions import evaluate, names_in, readable
from ecomodel.habitat import Domain
from ecomodel.habitat.kernels import Kernel
from ecomodel.processes import Movement, Rates
from ecomodel.processes.movements.jumps import Jumps
from ecomodel.scenario import Scenario
from ecomodel.uniform.equilibria import coexistence
from ecomodel.uniform.states import uniform_values

_OF_THE_DENSITY, _OF_THE_RATES = 0.05, 0.01  # an own share matters if it is more than both of these


def read_from_grid(scenario: Scenario) -> dict[str, list[str]]:
    """Return each density of individuals that a run with pairs still reads from the grid, with the keys that do."""
    counted, found = scenario.agents.species, dict[str, list[str]]()
    near = {one.symbol.name: one for one in scenario.neighbourhoods if one.species in counted}
    # A field has only the grid to go by, and so have gradients and arrivals.
    on_grid = [one.key for one in scenario.processes if isinstance(one, Movement) and not isinstance(one, Jumps)]
    on_grid += [f"species.{name}." + "supply" * (name in counted) for name in scenario.species]
    on_grid += [f"{entry.key}." for entry in scenario.feeding if entry.predator not in counted]
    on_grid += [f"{entry.key}." for entry in scenario.transitions if entry.source not in counted]
    for entry in scenario.entries:
        names = names_in(entry.expression)
        meal = next((meal for meal in scenario.feeding if entry.key == f"{meal.key}.response"), None)
        if meal:
            summed = meal.predator in counted and meal.kernel and meal.kernel.sd
            names = names - {meal.prey} if summed else names | {meal.prey}
            names |= {meal.predator} if meal.prey not in counted or (meal.interference and not summed) else set()
        read = [name for name in (*counted, "fitness") if name in names]
        read += [
            readable(one.symbol)
            for name, one in near.items()
            if name in names and (entry.key.startswith(tuple(on_grid)) or not one.kernel.sd)
        ]
        for name in read:
            found.setdefault(name, []).append(entry.key)
    return found


def sensing_of(plan: Plan) -> dict[str, Any]:
    """Describe a run with pairs: what is `read_from_grid`, and where each of the `kernels` is cut."""
    kernels = [
        {"key": key, "of": one.source, "reach": reach_of(one.kernel), "share_cut": share_cut(one.kernel)}
        for one, key in plan.sums.items()
    ]
    return {"kind": "pairs", "read_from_grid": read_from_grid(plan.scenario), "kernels": kernels}


def pair_warnings(plan: Plan) -> Iterator[str]:
    """Yield the warnings of a run with pairs: about densities that it reads from the grid, and about long tails."""
    if read := read_from_grid(plan.scenario):
        listed = "; ".join(f"{name} in {', '.join(dict.fromkeys(keys))}" for name, keys in read.items())
        yield (
            f'With agents.sensing = "pairs", these are still read from the grid, and so depend on domain.cells: '
            f"{listed}. Only a feeding kernel, and near() in the rate of an individual's own event, are summed over "
            "pairs."
        )
    for one, key in plan.sums.items():
        if one.kernel.shape == "power":
            yield (
                f"{key}: the power kernel is cut at a distance of {reach_of(one.kernel):.3g}. "
                f"The {share_cut(one.kernel):.1%} of its weight that lies beyond is shared out among the nearer "
                "neighbours."
            )


def senses_itself_over_a_range(scenario: Scenario) -> bool:
    """Say whether a scenario has individuals that meet their own kind: through near(), or by feeding on them."""
    return bool(scenario.neighbourhoods) or any(entry.predator == entry.prey for entry in scenario.feeding)


def own_share_warnings(scenario: Scenario, densities: Mapping[str, float], settled: bool = False) -> Iterator[str]:
    """Warn for each species whose members, on the grid, sense so few that one more or less changes their rates.

    Args:
        scenario: The model.
        densities: Typical densities.
        settled: Whether to use the uniform equilibrium in their place, if there is one.
    """
    if scenario.agents.by_pairs or scenario.domain.trait or scenario.domain.size == 1:
        return
    with contextlib.suppress(ScenarioError):
        densities = coexistence(scenario, at_start=True) if settled else densities
    rates, domain = Rates(scenario), scenario.domain
    places = {
        axis: start + (np.arange(16) + 0.5) / 16 * length
        for axis, start, length in zip(domain.axes, domain.origin, domain.length, strict=True)
    }
    usual, each = (
        uniform_values(rates, {**densities, **places}),
        1 / ((scenario.agents.scale or 1.0) * domain.cell_volume),
    )
    for name in scenario.agents.species:
        flows = [flow.rate for flow in rates.befalling(name)]
        ranges: dict[str, Kernel | None] = {name: None}
        left_out = {
            near.symbol.name: near.kernel for near in scenario.neighbourhoods if near.own and near.species == name
        }
        ranges |= left_out
        shares = {leaf: each * _overlap(kernel, domain) for leaf, kernel in ranges.items() if leaf in names_in(*flows)}
        crowded = usual | {leaf: usual[leaf] + share for leaf, share in shares.items()}
        for meal in rates.feeding:
            if meal.feeding.kernel and meal.feeding.predator == meal.feeding.prey == name:
                shares[meal.sensed.name] = share = each * _overlap(meal.feeding.kernel, domain)
                crowded[meal.sensed.name] = usual[name] + share
                crowded[meal.loss.name] = evaluate(meal.pressure, crowded | {name: usual[name] + share})
        before, after = (np.array([np.mean(evaluate(rate, values)) for rate in flows]) for values in (usual, crowded))
        share = max(shares.values(), default=0.0)
        if (
            share > _OF_THE_DENSITY * densities[name] > 0
            and np.abs(after - before).sum() > _OF_THE_RATES * before.sum()
        ):
            size = f"Its own share is a density of {share:.3g}, beside a typical {densities[name]:.3g}"
            if any(own > _OF_THE_DENSITY * densities[name] for leaf, own in shares.items() if leaf not in left_out):
                yield (
                    f"On the grid, an individual of {name} is among those that it senses. {size}, and that changes its "
                    'rates. With agents.sensing = "pairs", near() and feeding kernels count only the others.'
                )
            else:
                yield (
                    f"An individual of {name} has few neighbours in near(). {size}. That is left out, but the grid "
                    "blurs each neighbour over a cell, so the result can depend on domain.cells. With agents.sensing = "
                    '"pairs" it does not.'
                )


def _overlap(kernel: Kernel | None, domain: Domain) -> float:
    """Return the mean share of an individual that it finds again through its cloud, a kernel and its cloud."""
    if kernel is None:
        return math.prod(2 / 3 if cells > 1 else 1.0 for cells in domain.cells)
    transform = grid_transform(kernel, domain)
    for axis, size in enumerate(domain.ring_sizes):
        transform = transform * domain.along(axis, (2 + np.cos(2 * np.pi * np.arange(size) / size)) / 3)
    return float(transform.mean())
