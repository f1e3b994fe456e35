"""Adding replicates until a comparison is decided, without letting the repeated looks raise its error rate."""

from __future__ import annotations

import contextlib
import functools
import math
import tempfile
import warnings
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import xarray as xr

from abm import simulate
from bridge import compare
from bridge.measurements.intervals import CONFIDENCE
from bridge.verdict.advice import GRID, TOLERANCE, WINDOW, obstacle
from bridge.verdict.comparison import Comparison, check_options
from bridge.verdict.equivalence import UNDECIDED
from continuum import solve
from ecomodel import AccuracyWarning, RunError, Scenario, ScenarioError, scenario_of
from ecomodel.runtime.results import layout_for
from ecomodel.scenario.limits import MAX_REPLICATES
from experiments.storage.checkpoints import CheckpointFolder

_FEWEST = 4  # Fewer replicates give no interval worth a look.
_MOST_DOUBLINGS, _MOST_BYTES = 7, 2e9
# Work is counted in moves of one individual, so that a budget is the same on any machine. This much takes about eight
# minutes on two cores. A step costs as much as so many moves before it has moved anybody, and a cell as much as two.
_BUDGET, _PER_STEP, _PER_CELL = 4e10, 8000, 2
_NARROW = 0.2  # An interval round the tolerance that is narrower than this share of it is not worth narrowing further.
# Once the PDE's own time mean makes this share of an open statistic's variance, the PDE is run for so many windows.
_WINDOW_SHARE, _WINDOWS, _MOST_PDE_BYTES = 0.2, 24, 1e9
BUDGET, DECIDED = "budget", "decided"


@dataclass(frozen=True)
class Decision:
    """The outcome of `compare_until_decided`.

    Attributes:
        comparison: The last comparison. Its intervals are widened to hold 95% over all the planned looks.
        agents: The result of all the replicates.
        looks: The number of replicates at each look that was taken.
        planned: The same for all the looks that the budget allowed.
        reason: Why it stopped. It is "decided"; "tolerance" if the true gap sits at the tolerance; "grid" or "window"
            if the PDE's grid or its own time mean is in the way; or "budget".
    """

    comparison: Comparison
    agents: xr.Dataset
    looks: list[int]
    planned: list[int]
    reason: str

    @property
    def description(self) -> str:
        """What was done and why it stopped, in a few sentences."""
        rows = [row for row in self.comparison.differences if row.verdict == UNDECIDED]
        gaps = "; ".join(f"the {row.label}, {row.interval_text}" for row in rows)
        outcome = {
            DECIDED: "It is decided",
            TOLERANCE: f"The true gap sits at the tolerance ({gaps}). It stopped",
            GRID: "More replicates cannot mend the PDE's grid. It stopped",
            WINDOW: "More replicates cannot narrow the PDE's own time mean. It stopped",
            BUDGET: f"The budget is spent (--max-replicates {4 * self.planned[-1]} raises it). It stopped",
        }[self.reason]
        return (
            f"{outcome} after {self.looks[-1]} replicates, at look {len(self.looks)} of {len(self.planned)}. Each look "
            f"uses {self.comparison.level} intervals, so that together they hold {CONFIDENCE:.0%}."
        )

    def to_dict(self) -> dict[str, Any]:
        """Return the block that stands under `until_decided` in the JSON."""
        return {key: getattr(self, key) for key in ("looks", "planned", "reason", "description")}


def first_look(scenario: Scenario, max_replicates: int | None) -> int:
    """Return the number of replicates to begin with, after checking the budget against it."""
    first = max(scenario.agents.replicates, _FEWEST)
    if max_replicates is not None and not first <= max_replicates <= MAX_REPLICATES:
        raise ScenarioError(
            f"max_replicates: must lie between the first batch, {first}, and {MAX_REPLICATES:,}, not {max_replicates}"
        )
    return first


def planned_looks(first: int, most: int) -> list[int]:
    """Return numbers of replicates that rise from `first` to `most` by a steady factor of about 2."""
    steps = max(round(math.log2(most / first)), int(most > first))
    return [round(first * (most / first) ** (step / max(steps, 1))) for step in range(steps + 1)]


def level_of_each_look(planned: list[int]) -> float:
    """Return the confidence level at which the planned looks hold 95% together, by Bonferroni's inequality."""
    return 1 - (1 - CONFIDENCE) / len(planned)


def _affordable(agents: xr.Dataset) -> int:
    """Return how many replicates the default budget buys, judged by the work that a first batch took."""
    scenario, first = scenario_of(agents), agents.sizes["replicate"]
    moves = float(agents["individuals"].sum("species").mean()) + _PER_CELL * scenario.domain.size * len(
        scenario.species
    )
    work = scenario.time.end / agents.attrs["mean_dt"] * (_PER_STEP * len(scenario.agents.species) + moves)
    most = min(_BUDGET / work, _MOST_BYTES / layout_for(scenario, 1).bytes, first * 2**_MOST_DOUBLINGS, MAX_REPLICATES)
    return max(int(most), first)


def _reason_to_stop(comparison: Comparison, last: bool) -> str | None:
    if comparison.verdict != UNDECIDED:
        return DECIDED
    rows = [row for row in comparison.differences if row.verdict == UNDECIDED]
    obstacles = {obstacle(row, comparison.tolerance, *[] if last else [_NARROW]) for row in rows}
    if GRID in obstacles or None not in obstacles:
        return next(reason for reason in (GRID, WINDOW, TOLERANCE) if reason in obstacles)
    return BUDGET if last else None


def _needs_longer_pde(comparison: Comparison) -> bool:
    rows = [row for row in comparison.differences if row.verdict == UNDECIDED]
    return comparison.verdict == UNDECIDED and any(row.window_share > _WINDOW_SHARE for row in rows)


def _longer_pde(scenario: Scenario) -> xr.Dataset | None:
    """Solve the PDE through many more windows, as far as memory allows. Returns None if it cannot be done."""
    timing = scenario.time
    room = _MOST_PDE_BYTES / layout_for(scenario).bytes * timing.end
    end = min(timing.discard + _WINDOWS * (timing.end - timing.discard + timing.save_every), room)
    times = {"time.end": end, "time.discard": timing.discard, "time.save_every": timing.save_every}
    with warnings.catch_warnings(), contextlib.suppress(ScenarioError, RunError):
        warnings.simplefilter("ignore", AccuracyWarning)  # The first run has given any that bear on the window.
        return solve(scenario.with_values(times)) if end > 2 * timing.end else None
    return None


def decide(
    scenario: Scenario,
    pde: xr.Dataset,
    run: Callable[[int], xr.Dataset],
    tolerance: float,
    smoothing: float | None,
    max_replicates: int | None,
) -> Decision:
    """Look at ever more replicates, which `run` gives by their number. The looks share the 5% of error equally."""
    agents = run(first := first_look(scenario, max_replicates))
    planned = planned_looks(first, max_replicates or _affordable(agents))
    confidence, look = level_of_each_look(planned), 1
    look_at = functools.partial(compare, tolerance=tolerance, smoothing=smoothing, confidence=confidence)
    longer, extended = None, False
    while True:
        comparison = look_at(agents, pde, longer=longer)
        if not extended and _needs_longer_pde(comparison):
            longer, extended = _longer_pde(scenario), True
            comparison = look_at(agents, pde, longer=longer)
        if reason := _reason_to_stop(comparison, look == len(planned)):
            return Decision(comparison, agents, planned[:look], planned, reason)
        agents.close()
        agents, look = run(planned[look]), look + 1


def compare_until_decided(
    scenario: Scenario,
    *,
    tolerance: float = 0.05,
    smoothing: float | None = None,
    max_replicates: int | None = None,
    checkpoints: CheckpointFolder | None = None,
    executor: Executor | None = None,
) -> Decision:
    """Compare individuals with their PDE, doubling the replicates until the verdict is "agree" or "differ".

    Finished replicates are reused, and one seed gives one result.

    Args:
        scenario: The model. The first batch has its `agents.replicates`, and at least 4.
        tolerance: As for `bridge.compare`.
        smoothing: As for `bridge.compare`.
        max_replicates: The budget. By default, as many as take about eight minutes on two cores, counted in steps.
        checkpoints: Where the replicates are kept between looks. By default, a temporary folder.
        executor: Runs replicates side by side, to the same result.

    Returns:
        The last comparison, the replicates, and why it stopped.

    Raises:
        ScenarioError: An option is out of range, or the problem cannot be posed.
        RunError: A run broke down.
    """
    check_options(tolerance, smoothing)
    first_look(scenario, max_replicates)
    with contextlib.ExitStack() as stack:
        kept = checkpoints or CheckpointFolder(stack.enter_context(tempfile.TemporaryDirectory()), math.inf)

        def run(replicates: int) -> xr.Dataset:
            return simulate(
                scenario.with_values({"agents.replicates": replicates}), checkpoints=kept, executor=executor
            )

        return decide(scenario, solve(scenario), run, tolerance, smoothing, max_replicates)
