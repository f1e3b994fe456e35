"""How short the step has to be when events are exact, and only their interplay with movement is not."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
import sympy as sp

from abm.encounters import layout as at
from abm.encounters.engine import Encounters
from abm.encounters.plan import PairSum, Plan
from abm.kernels.rows import NONE
from abm.populations.arrays import Population
from abm.senses import Senses
from ecomodel.expressions import evaluate, names_in
from ecomodel.processes import TINY_DENSITY, Movement, Rates
from ecomodel.processes.movements.jumps import Jumps
from ecomodel.processes.movements.pursuit import Pursuit
from ecomodel.uniform.states import uniform_values

_WALK, _RUN = 0.5, 0.4  # how far two individuals may move apart in a step, as a share of their kernel's sd
_CLOSE_WALK = 0.04  # the same where one meeting is all but certain to be the last
_EVENTS = 0.2  # that an individual may have in a step, where movement or the grid has to keep up with them


def follows_densities_on_grid(plan: Plan) -> bool:
    """Say whether any density on the grid bears on the run, or only the individuals' own places do."""
    scenario = plan.scenario
    given = {"t", *scenario.domain.axes, *scenario.parameters}
    movements = [one for one in scenario.processes if isinstance(one, Movement) and not isinstance(one, Jumps)]
    keys = (*(one.key for one in movements), *(f"species.{name}.supply" for name in scenario.species))
    sensing = any(names_in(entry.expression) - given for entry in scenario.entries if entry.key.startswith(keys))
    sharing = any(isinstance(one, Pursuit) for one in movements)
    return bool(plan.reads or plan.objects or sensing or sharing or len(plan.names) < len(scenario.species))


def steps_per_time(encounters: Encounters, densities: Mapping[str, np.ndarray], t: float) -> tuple[float, float]:
    """Return the steps per unit time that resolve the kernels, and those that keep up with the events.

    On the way, the watch on the workload is told how many passes over the pairs are to come.
    """
    plan, senses = encounters.plan, encounters.senses
    motion = {one.name: _motion(one, senses, densities[one.name], t) for one in encounters.populations}
    domain, means = plan.scenario.domain, {name: plan.scenario.amount(name, u) for name, u in densities.items()}
    values = uniform_values(Rates(plan.scenario), {"t": t} | means)
    values |= {
        axis: np.linspace(low, high, 9)[1::2]
        for axis, low, high in zip(domain.axes, domain.origin, domain.far_corner, strict=True)
    }
    values |= domain.random_places(np.random.default_rng(0), 64) if domain.shape else {}
    resolving = 0.0
    for name in plan.names:
        for leaf, pair in plan.meetings[name].items():
            (diffusion, speed), width = np.add(motion[name], motion[pair.source]), pair.kernel.sd
            walking, close = (2 * diffusion / (share * width) ** 2 for share in (_WALK, _CLOSE_WALK))
            contact = _rate_at_contact(plan, leaf, pair, values) / _EVENTS if diffusion else 0.0
            resolving = max(resolving, walking, min(contact, close), speed / (_RUN * width))
    left = plan.scenario.time.end - t
    step = plan.scenario.agents.dt or 1 / max(resolving, 1 / plan.scenario.time.save_every)
    per_head = [
        sum(_typical(one.rate, values) for one in plan.channels[name] if not one.meeting) for name in plan.names
    ]
    encounters.workload.passes = max(left * (1 / step + 3 * max(per_head)), 1.0)
    totals, counts = encounters.total_rates(t), {one.name: max(one.count, 1) for one in encounters.populations}
    on_grid, turnover = follows_densities_on_grid(plan), dict.fromkeys(plan.names, 0.0)
    for row, name in enumerate(plan.names):
        for index, channel in enumerate(plan.channels[name]):
            summed = channel.meeting and channel.meeting.symbol in plan.meetings[name]
            if channel.action != at.QUARREL and not summed:
                loser = channel.meeting.species if channel.meeting and channel.action == at.HUNT else name
                turnover[loser] += totals[row, index] / counts[loser]
    moving = any(any(parts) for parts in motion.values())
    arriving = any(one.sensed.supply != NONE for one in encounters.populations)
    if arriving and plan.sums:  # Arrivals come in a batch before and after the events, which must not matter to them.
        resolving = max(resolving, *(totals[row].sum() / counts[name] / _EVENTS for row, name in enumerate(plan.names)))
    keeping_up = max(*turnover.values(), *per_head) / _EVENTS if on_grid or moving or arriving else 0.0
    return float(resolving), float(keeping_up)


def _motion(population: Population, senses: Senses, density: np.ndarray, t: float) -> tuple[float, float]:
    """Return the highest diffusion and speed among a population's members."""
    sensed, axes, occupied = population.sensed, density.ndim, density > 0
    diffusion, speed = population.uniform_diffusion(t), 0.0
    if sensed.rows.diffusion != NONE:
        diffusion = senses.current(sensed, sensed.rows.diffusion)[occupied].max(initial=0)
    if sensed.rows.velocity != NONE:
        parts = [senses.current(sensed, sensed.rows.velocity + axis)[occupied] for axis in range(axes)]
        speed = np.linalg.norm(parts, axis=0).max(initial=0)
    if (velocities := population.velocities) is not None:
        speed += np.linalg.norm(velocities, axis=1).max(initial=0)
    return float(diffusion), float(speed)


def _typical(formula: sp.Expr, values: Mapping[str, float]) -> float:
    """Return a formula's value at the mean densities, or 0 if it has no sensible one there."""
    value = float(np.max(evaluate(formula, values)))
    return value if math.isfinite(value) and value < 1e30 else 0.0


def _rate_at_contact(plan: Plan, leaf: sp.Expr, pair: PairSum, values: Mapping[str, float]) -> float:
    """Return the most that a single neighbour adds to any one rate."""
    known = {other.name: values[one.source] for other, one in plan.meetings[pair.viewer].items()} | dict(values)
    alone, met = (known | {leaf.name: density} for density in (TINY_DENSITY, plan.weight_of_one(pair.kernel)))
    rates = [channel for channel in plan.channels[pair.viewer] if channel.rate.has(leaf)]
    return max(
        (abs(_typical(one.rate, met) - (0 if one.meeting else _typical(one.rate, alone))) for one in rates), default=0.0
    )
