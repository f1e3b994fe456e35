"""What a comparison can afford. Work is counted and never timed, so that a budget is the same on any machine."""

from __future__ import annotations

import math

import xarray as xr

from ecomodel import scenario_of
from ecomodel.expressions import evaluate, names_in
from ecomodel.runtime.results import layout_for
from ecomodel.scenario.limits import MAX_REPLICATES

# Each cost is in nanoseconds on a typical core. The budget takes two such cores about seven and a half minutes.
_BUDGET = 9e11
_PER_STEP, _PER_CELL = 100_000, 120  # in each step: for each species of individuals, and for each species in each cell
_PER_MOVE, _PER_AXIS, _PER_PAIRED_MOVE = 12, 5, 60  # for each individual in each step
_PER_EVENT = 150
_PER_SPECTRAL_STEP = 20  # what its transforms add to a step, in evaluations on the grid
_PER_CELL_AND_EVALUATION = 10  # for each species of the PDE
_PDE_SHARE = 0.1  # of the budget, for runs of the PDE from disturbed starts
_MOST_DOUBLINGS, _MOST_BYTES, MOST_PDE_BYTES = 7, 2e9, 1e9


def work_of_a_replicate(agents: xr.Dataset) -> float:
    """Return the mean cost of one of these replicates."""
    scenario, last = scenario_of(agents), agents.isel(time=-1)
    counts = agents["individuals"].mean(["replicate", "time"])
    events = math.fsum(
        float(last[key].sum()) for key in ("births", "deaths", "arrivals", "kills", "transitions") if key in last
    )
    events /= agents.sizes["replicate"]
    for name in scenario.agents.species:
        if (jumps := scenario.species[name].jumps) and names_in(jumps.rate) <= scenario.parameters.keys():
            per_head = float(evaluate(jumps.rate, scenario.parameters)) * scenario.time.end
            events += per_head * float(counts.sel(species=name))
    per_move = _PER_PAIRED_MOVE if scenario.agents.by_pairs else _PER_MOVE + _PER_AXIS * scenario.domain.dimensions
    per_step: float = _PER_STEP * len(scenario.agents.species) + _PER_CELL * scenario.domain.size * len(
        scenario.species
    )
    per_step += per_move * float(counts.sum())
    return scenario.time.end / agents.attrs["mean_dt"] * per_step + _PER_EVENT * events


def affordable_replicates(agents: xr.Dataset) -> int:
    """Return how many replicates the default budget buys, judged by the work that a first batch took."""
    first, room = agents.sizes["replicate"], _MOST_BYTES / layout_for(scenario_of(agents), 1).bytes
    return max(int(min(_BUDGET / work_of_a_replicate(agents), room, first * 2**_MOST_DOUBLINGS, MAX_REPLICATES)), first)


def affordable_solves(pde: xr.Dataset) -> int:
    """Return how many more runs of this PDE fit into their share of the budget, and into memory."""
    scenario = scenario_of(pde)
    per_evaluation = _PER_CELL_AND_EVALUATION * scenario.domain.size * len(scenario.species)
    evaluations = pde.attrs.get("evaluations", 0) + _PER_SPECTRAL_STEP * pde.attrs.get("steps_spectral", 0)
    work = 1 + evaluations * per_evaluation
    return int(min(_PDE_SHARE * _BUDGET / work, MOST_PDE_BYTES / layout_for(scenario).bytes))
