"""How far the PDE's statistics are from those of an infinitely fine grid, judged from a second grid."""

from __future__ import annotations

import hashlib
import math
from dataclasses import dataclass

import numpy as np

from bridge.measurements.results import Result
from continuum.rerun import averaged_on, by_volumes, is_repeatable, is_spectral, solve_on
from ecomodel.errors import RunError, ScenarioError
from ecomodel.runtime.results import warnings_of

FAILED = "The run failed on the second grid"
_FAR = 0.07  # the share of the mean density from which a gap to an unresolved grid is not taken on trust
_MOST_REFINED = 150_000  # cells of a habitat with a shape, up to which its careful check is on a finer grid
_MARGIN, _LEAST_REFINEMENT, _MOST_REFINEMENT = 1.25, 1.5, 16


@dataclass(frozen=True)
class SecondGrid:
    """A run of the PDE repeated on another grid, which is nearly always coarser.

    Attributes:
        result: The run on the other grid, which has the same saved times.
        cells: The cells of the run's own grid.
        order: The power of the cells' width to which errors are taken to be proportional.
    """

    result: Result
    cells: tuple[int, ...]
    order: int = 2

    def error(self, own: float, other: float) -> float:
        """Estimate a statistic on the run's own grid less its converged value, by Richardson's rule.

        Args:
            own: The statistic on the run's own grid.
            other: The same statistic of `result`.

        Returns:
            The signed error of `own`.
        """
        if self.result.scenario.domain.cells == self.cells:  # See `on_the_same_cells`.
            return own - other
        ratio = max(self.cells) / max(self.result.scenario.domain.cells)
        return (other - own) / (ratio**self.order - 1)

    def cells_for(self, error: float, allowed: float) -> list[int]:
        """Return the cells along each axis that should bring an `error` down to the size `allowed`, with a margin."""
        factor = _MARGIN * (abs(error) / allowed) ** (1 / self.order) if allowed > 0 else math.inf
        factor = min(max(_LEAST_REFINEMENT, factor), _MOST_REFINEMENT)
        return [math.ceil(factor * 2) * cells // 2 if cells > 1 else 1 for cells in self.cells]


_latest: dict[tuple[bytes, bool | None], SecondGrid | str] = {}


def second_grid_or_reason(solved: Result, careful: bool = False) -> SecondGrid | str:
    """Repeat a run of the PDE on another grid. Asking again about the same run costs nothing.

    Args:
        solved: A result of the PDE.
        careful: Whether to keep the run's own `solver.tolerance`. A looser one halves the cost, but can add to the gap
            of a sensitive model, so an error that matters should be confirmed with this.

    Returns:
        The second grid or, if `solver.grid_check` is off or there can be none, a sentence that says why.
    """
    scenario = solved.scenario
    if not scenario.solver.grid_check:
        return "solver.grid_check is off."
    if scenario.domain.size == 1:
        return "There is only one cell."
    if solved.from_individuals or not is_repeatable(solved.dataset, scenario):
        return "This is not a whole run of the PDE from rest, so it cannot be repeated."
    if solved.dataset.attrs.get("blow_up"):
        return "The solution blows up, so there is no converged value."
    start, key = _start_and_key(solved)
    if careful and (key, careful) not in _latest and scenario.domain.shape and scenario.domain.size <= _MOST_REFINED:
        # A coarser grid can lose barriers and inlets that the run's own grid has, which is no error of that one.
        _latest[key, careful] = _on_other_cells(solved, start, [2 * count for count in scenario.domain.cells], False)
    if (key, careful) not in _latest:
        found = _on_fewer_cells(solved, start, 1 / 2, careful)
        _latest[key, careful] = _on_fewer_cells(solved, start, 3 / 4, True) if _is_misleading(found, solved) else found
    return _latest[key, careful]


def on_the_same_cells(solved: Result) -> SecondGrid | None:
    """Repeat a run of the spectral method by finite volumes on its own grid, or return None if it is not such a run.

    Individuals sense through that grid, and any fields among them are solved on it. So they can be off by about as much
    as this repeat is, however right the spectral method is.
    """
    scenario = solved.scenario
    if not (is_spectral(solved.dataset) and scenario.solver.grid_check and is_repeatable(solved.dataset, scenario)):
        return None
    (start, key), cells = _start_and_key(solved), scenario.domain.cells
    if (key, None) not in _latest:
        try:
            _latest[key, None] = SecondGrid(Result(solve_on(by_volumes(scenario), start, cells, True)), cells)
        except (RunError, ScenarioError):
            _latest[key, None] = FAILED
    return found if isinstance(found := _latest[key, None], SecondGrid) else None


def _start_and_key(solved: Result) -> tuple[dict[str, np.ndarray], bytes]:
    """Return a run's first densities and a name for the run. The repeats of any other run are forgotten."""
    scenario = solved.scenario
    start = {name: solved.dataset[name].isel(time=0).values for name in scenario.species}
    parts = [f"{is_spectral(solved.dataset)} {scenario.to_toml()}".encode(), *(u.tobytes() for u in start.values())]
    key = hashlib.sha256(b"".join(parts)).digest()
    if all(key != known for known, _ in _latest):
        _latest.clear()
    return start, key


def _on_fewer_cells(solved: Result, start: dict[str, np.ndarray], share: float, careful: bool) -> SecondGrid | str:
    own = solved.scenario.domain.cells
    cells = [max(1, min(math.ceil(share * count), count - 1)) for count in own]
    return _on_other_cells(solved, start, cells, careful)


def _on_other_cells(solved: Result, start: dict[str, np.ndarray], cells: list[int], careful: bool) -> SecondGrid | str:
    domain = solved.scenario.domain
    try:
        # The grid misplaces a shore, or a feature narrower than a cell, by a share of a cell: an error of first order.
        order = 1 if solved.dataset.attrs.get("narrow_features") or domain.shape else 2
        if is_spectral(solved.dataset):  # What is left is the error of measuring a pattern from the means of cells.
            return SecondGrid(Result(averaged_on(solved.scenario, solved.dataset, cells)), domain.cells)
        scenario = solved.scenario if "spectral_until" in solved.dataset.attrs else by_volumes(solved.scenario)
        return SecondGrid(Result(solve_on(scenario, start, cells, careful)), domain.cells, order)
    except (RunError, ScenarioError) as error:
        return f"{FAILED}, domain.cells={cells}: {error}"


def _is_misleading(second: SecondGrid | str, solved: Result) -> bool:
    """Say whether a second grid failed, or broke down where the run's own holds, so that its gap says little."""
    if isinstance(second, str):
        return True
    other = second.result
    if warnings_of(solved.dataset) or not other.dataset.attrs["rough"]:
        return False
    late = solved.late()
    some = late[:: max(1, len(late) // 32)]
    for name in solved.scenario.species:
        ours, theirs = (run.scenario.domain.within(run.read(name, 0, some)) for run in (solved, other))
        if max(abs(ours.mean() - theirs.mean()), abs(ours.std() - theirs.std())) > _FAR * ours.mean():
            return True
    return False
