"""Further runs of the PDE, for a comparison that its single run leaves open."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Iterator

import numpy as np
import xarray as xr

from bridge.verdict.comparison import Comparison
from bridge.verdict.equivalence import UNDECIDED
from bridge.verdict.long_run import FEWEST_DISTURBED
from continuum import solve
from continuum.rerun import is_spectral
from ecomodel import AccuracyWarning, RunError, Scenario, ScenarioError, scenario_of
from ecomodel.runtime.results import layout_for
from experiments.comparison.budget import MOST_PDE_BYTES, affordable_solves

_WINDOW_SHARE = 0.2  # The PDE's own time mean is worth narrowing once it makes this share of an open variance.
_WINDOWS = 24  # in the longer run
_TO_SEE, _TO_AVERAGE = 6, 32  # disturbed runs: to see whether the start matters, and to narrow a time mean


class FurtherSolves:
    """Adds runs of the PDE as a comparison calls for them.

    Attributes:
        longer: The PDE through many more windows, once that has been solved.
        disturbed: The PDE from starts that carry the counting noise of the individuals.
    """

    def __init__(self, pde: xr.Dataset) -> None:
        self._scenario = scenario = scenario_of(pde)
        self._start = {name: pde[name].isel(time=0).values for name in scenario.species}
        self._most = affordable_solves(pde) if scenario.domain.size > 1 and not scenario.domain.trait else 0
        self._spectral, self._tried_longer, self._tried_disturbed = is_spectral(pde), False, 0
        self.longer: xr.Dataset | None = None
        self.disturbed: list[xr.Dataset] = []

    def add_for(self, comparison: Comparison, first_look: bool) -> bool:
        """Solve whatever might settle or explain this comparison, and return whether there was anything."""
        undecided = comparison.verdict == UNDECIDED
        rows = [row for row in comparison.differences if row.verdict == UNDECIDED]
        pde_in_doubt = undecided and any(row.window_share > _WINDOW_SHARE for row in rows)
        if pde_in_doubt and not self._tried_longer:
            self.longer, self._tried_longer = _longer_run(self._scenario), True
            return True
        other_patterns = any(row.statistic == "other_pattern" for row in comparison.differences)
        if not (other_patterns or (undecided and not first_look)):
            return False
        wanted = min(_TO_AVERAGE if pde_in_doubt else _TO_SEE, self._most)
        if wanted <= self._tried_disturbed or wanted < FEWEST_DISTURBED:
            return False
        found = self.disturbed.copy()
        with _quietly():  # If one run breaks down, the others are no fair sample, and none of the new ones is kept.
            for number in range(self._tried_disturbed, wanted):
                found.append(self._solve_from(disturbed_start(self._scenario, self._start, number)))
            self.disturbed = found
        self._tried_disturbed = wanted
        return True

    def _solve_from(self, start: dict[str, np.ndarray]) -> xr.Dataset:
        """Solve from a rough start by the first run's method if that can be done, so that no grid error parts them."""
        if self._spectral:
            with contextlib.suppress(ScenarioError, RunError):
                return solve(self._scenario.with_values({"solver.method": "spectral"}), start=start)
        return solve(self._scenario, start=start)


def disturbed_start(scenario: Scenario, start: dict[str, np.ndarray], number: int) -> dict[str, np.ndarray]:
    """Return the densities of individuals that are placed at random in proportion to `start`. Totals are kept."""
    random, found = np.random.default_rng([scenario.seed, number, 0xD15]), dict(start)
    for name in scenario.agents.species:
        total = float(start[name].sum())
        if count := round(total * scenario.domain.cell_volume * (scenario.agents.scale or 1.0)):
            placed = random.multinomial(count, start[name].ravel() / total).reshape(start[name].shape)
            found[name] = placed * (total / count)
    return found


def _longer_run(scenario: Scenario) -> xr.Dataset | None:
    """Solve the PDE through many more windows, as far as memory allows. Returns None if it cannot be done."""
    timing = scenario.time
    room = MOST_PDE_BYTES / layout_for(scenario).bytes * timing.end
    end = min(timing.discard + _WINDOWS * (timing.end - timing.discard + timing.save_every), room)
    times = {"time.end": end, "time.discard": timing.discard, "time.save_every": timing.save_every}
    with _quietly():
        return solve(scenario.with_values(times)) if end > 2 * timing.end else None
    return None


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    """Let a further run fail or warn in silence. The comparison stands without it, and has the first run's warnings."""
    with warnings.catch_warnings(), contextlib.suppress(ScenarioError, RunError):
        warnings.simplefilter("ignore", AccuracyWarning)
        yield
