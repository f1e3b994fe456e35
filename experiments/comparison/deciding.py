"""Adding replicates until a comparison is decided, without letting the repeated looks raise its error rate."""

from __future__ import annotations

import contextlib
import functools
import math
import tempfile
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import xarray as xr

from abm import simulate
from bridge import compare
from bridge.measurements.intervals import CONFIDENCE
from bridge.verdict.advice import GRID, TOLERANCE, WINDOW, obstacle, sits_at_tolerance
from bridge.verdict.comparison import Comparison, check_options
from bridge.verdict.equivalence import UNDECIDED, Difference
from continuum import solve
from ecomodel import Scenario, ScenarioError
from ecomodel.scenario.limits import MAX_REPLICATES
from experiments.comparison.budget import affordable_replicates
from experiments.comparison.further_solves import FurtherSolves
from experiments.storage.checkpoints import CheckpointFolder

_FEWEST = 4  # Fewer replicates give no interval worth a look.
_LAST_SHARE = 0.6  # of the allowed error, for the last look
_NARROW = 0.2  # An interval round the tolerance that is narrower than this share of it is not worth narrowing further.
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
        longer_pde: Whether the PDE was also solved through many more windows.
        disturbed_pdes: From how many disturbed starts it was also solved.
    """

    comparison: Comparison
    agents: xr.Dataset
    looks: list[int]
    planned: list[int]
    reason: str
    longer_pde: bool = False
    disturbed_pdes: int = 0

    @property
    def description(self) -> str:
        """What was done and why it stopped, in a few sentences."""
        gaps = "; ".join(f"the {row.label}, {row.interval_text}" for row in _at_tolerance(self.comparison))
        outcome = {
            DECIDED: "It is decided",
            TOLERANCE: f"The true gap sits at the tolerance ({gaps}). It stopped",
            GRID: "More replicates cannot mend the PDE's grid. It stopped",
            WINDOW: "More replicates cannot narrow the PDE's own time mean. It stopped",
            BUDGET: f"The budget is spent (--max-replicates {4 * self.planned[-1]} raises it). It stopped",
        }[self.reason]
        further = ["for longer"] * self.longer_pde
        further += [f"from {self.disturbed_pdes} disturbed starts"] * bool(self.disturbed_pdes)
        also = f" The PDE was also solved {' and '.join(further)}, to check its own means."
        return (
            f"{outcome} after {self.looks[-1]} replicates, at look {len(self.looks)} of {len(self.planned)}. This look "
            f"uses {self.comparison.level} intervals, so that all of them together hold {CONFIDENCE:.0%}."
            f"{also if further else ''}"
        )

    def to_dict(self) -> dict[str, Any]:
        """Return the block that stands under `until_decided` in the JSON."""
        keys = ("looks", "planned", "reason", "longer_pde", "disturbed_pdes", "description")
        return {key: getattr(self, key) for key in keys}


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


def levels_of_looks(planned: list[int]) -> list[float]:
    """Return a confidence level for each look, such that they hold 95% together by Bonferroni's inequality.

    The last look gets most of the allowed error, since after it there is no other way to a decision.
    """
    error, earlier = 1 - CONFIDENCE, len(planned) - 1
    if not earlier:
        return [CONFIDENCE]
    return [1 - error * (1 - _LAST_SHARE) / earlier] * earlier + [1 - error * _LAST_SHARE]


def _at_tolerance(comparison: Comparison) -> list[Difference]:
    """Return the open statistics that sit at the tolerance, or none if another open one lies beyond it."""
    rows = [row for row in comparison.differences if row.verdict == UNDECIDED]
    sitting = [row for row in rows if sits_at_tolerance(row, comparison.tolerance)]
    return sitting if all(row in sitting or abs(row.difference) < comparison.tolerance for row in rows) else []


def _out_of_reach(row: Difference, tolerance: float, spent: float) -> bool:
    """Say whether a gap is so close to the tolerance that the rest of the budget is most unlikely to decide it."""
    final_half_width = (row.interval[1] - row.interval[0]) / 2 * math.sqrt(spent)
    return spent == 1 or abs(abs(row.difference) - tolerance) < final_half_width / 2


def _reason_to_stop(comparison: Comparison, spent: float) -> str | None:
    """Return why to stop, or None to go on. `spent` is the share of the budget's replicates that have been run."""
    if comparison.verdict != UNDECIDED:
        return DECIDED
    rows, last = [row for row in comparison.differences if row.verdict == UNDECIDED], spent == 1
    # A gap that sits at the tolerance rules out "agree", and only a larger one could still give "differ".
    sitting = [] if any(row.grid_limited for row in rows) else _at_tolerance(comparison)
    if sitting and all(_out_of_reach(row, comparison.tolerance, spent) for row in sitting):
        return TOLERANCE
    obstacles = {obstacle(row, comparison.tolerance, *[] if last else [_NARROW]) for row in rows}
    if GRID in obstacles or None not in obstacles:
        return next(reason for reason in (GRID, WINDOW, TOLERANCE) if reason in obstacles)
    return BUDGET if last else None


def decide(
    scenario: Scenario,
    pde: xr.Dataset,
    run: Callable[[int], xr.Dataset],
    tolerance: float,
    smoothing: float | None,
    max_replicates: int | None,
) -> Decision:
    """Look at ever more replicates, which `run` gives by their number. The looks share the 5% of error."""
    agents = run(first := first_look(scenario, max_replicates))
    planned = planned_looks(first, max_replicates or affordable_replicates(agents))
    further, look = FurtherSolves(pde), 1
    look_at = functools.partial(compare, continuum=pde, tolerance=tolerance, smoothing=smoothing)
    while True:
        confidence, last = levels_of_looks(planned)[look - 1], look == len(planned)
        comparison = look_at(agents, confidence=confidence, longer=further.longer, disturbed=further.disturbed)
        if further.add_for(comparison, first_look=look == 1 and not last):
            continue
        if reason := _reason_to_stop(comparison, planned[look - 1] / planned[-1]):
            extras = further.longer is not None, len(further.disturbed)
            return Decision(comparison, agents, planned[:look], planned, reason, *extras)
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
