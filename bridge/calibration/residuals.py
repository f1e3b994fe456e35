"""What a PDE fails to forecast over each window, and the instruments with which those residuals are weighed."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable

import numpy as np

from bridge.calibration.censuses import Censuses
from bridge.calibration.forecasts import Forecaster, Observer
from bridge.calibration.windows import Windows
from continuum.stability.posedness import require_well_posed
from ecomodel.errors import RunError, ScenarioError
from ecomodel.scenario import Scenario

_NUDGE = 0.1  # the share of a census's fine detail that is run through the PDE, to find the linear response to it
_MOST_WORK = 200  # times the work at the starting values
_LEAST_NOISE = 0.03  # of a species' change. Even a field with no noise is not forecast better than the grid allows.


class Residuals:
    """The residuals of one scenario in some windows. Arrays are [window, species, cells...] on the data's grid.

    A forecast is the PDE's run from the smoothed census, plus its linear response to what smoothing took away. So no
    detail is lost, and yet counting noise is never squared in a rate, as it would be in a run from the raw census.

    Args:
        censuses: The data.
        windows: The windows.
        scenario: The PDE at the starting values.
        tick: Called after every run through the windows.

    Attributes:
        first, last: The censuses at the two ends of each window.
        widths: The smoothing of each [window, species].
        typical_width: A width at which most censuses show more than noise.
    """

    def __init__(self, censuses: Censuses, windows: Windows, scenario: Scenario, tick: Callable[[], None]) -> None:
        self.censuses, self.windows, self._tick, self._most_work = censuses, windows, tick, math.inf
        self.first = censuses.read(windows.replicate, windows.first)
        self.last = censuses.read(windows.replicate, windows.last)
        self.widths = censuses.best_widths(self.first)
        capped = np.minimum(self.widths, censuses.widest_useful)
        self.typical_width = float(np.quantile(capped, 0.25, axis=0, method="lower").max())
        self._smooth = censuses.smooth_each(self.first, self.widths)
        self._blurred = censuses.smooth_each(self.first, np.minimum(1.5 * self.widths, censuses.widest_useful))
        self.observer, self._trust = Observer(censuses, scenario.domain), censuses.trust(scenario.domain)
        self._starts = self._two_starts(self.observer)

    def _two_starts(self, observer: Observer) -> tuple[np.ndarray, np.ndarray]:
        smooth = observer.spread(self._smooth)
        return smooth, np.maximum(smooth + _NUDGE * (observer.sharpen(self.first) - smooth), 0.0)

    def of_replicates(self, flags: np.ndarray) -> Residuals:
        """Return the same for the flagged windows only, which must make up whole replicates."""
        part = copy.copy(self)
        part.windows, part._starts = self.windows.only(flags), (self._starts[0][flags], self._starts[1][flags])
        for name in ("first", "last", "widths", "_smooth", "_blurred"):
            setattr(part, name, getattr(self, name)[flags])
        return part

    def check_start(self, scenario: Scenario) -> None:
        """Refuse starting values at which the PDE cannot be run, and limit the work that other values may take."""
        forecaster, start = self.forecaster(scenario), self._starts[0]
        try:
            require_well_posed(scenario, forecaster.start_from(start[0], float(self.censuses.times[0])))
            forecaster.run(start, self.windows)
            forecaster.run(self._starts[1], self.windows)
        except RunError as error:
            raise ScenarioError(
                f"With the scenario's own values, the PDE cannot be run from the data. {error} Give starting values "
                "that are nearer with --set."
            ) from None
        self._most_work = _MOST_WORK * max(forecaster.work, 20 * len(self.windows))

    def forecaster(self, scenario: Scenario) -> Forecaster:
        """Compile the PDE of a scenario."""
        return Forecaster(scenario, self.censuses, self._most_work)

    def run(self, forecaster: Forecaster, starts: np.ndarray) -> np.ndarray:
        """Run every window from `starts`, which like the result are on the PDE's grid."""
        ends = forecaster.run(starts, self.windows)
        self._tick()
        return ends

    def of(self, scenario: Scenario, on_another_grid: bool = False) -> np.ndarray:
        """Return each window's last census less the forecast of it."""
        observer = Observer(self.censuses, scenario.domain) if on_another_grid else self.observer
        forecaster = Forecaster(scenario, self.censuses) if on_another_grid else self.forecaster(scenario)
        starts = self._two_starts(observer) if on_another_grid else self._starts
        smooth, nudged = (self.run(forecaster, start) - start for start in starts)
        return self.last - self.first - observer.observe(smooth + (nudged - smooth) / _NUDGE)

    def foreseen_starts(self, scenario: Scenario) -> np.ndarray:
        """Return each window's first state as it is forecast from the census before, on the PDE's grid.

        It knows nothing of the noise in either of the window's own censuses. A window with none before it takes the
        other replicates' mean if they started alike, and else has to make do with its own census, well smoothed.
        """
        censuses, windows, own = self.censuses, self.windows, self._blurred
        starts = np.roll(self.run(self.forecaster(scenario), self.observer.spread(own)), 1, axis=0)
        for index in np.flatnonzero(windows.opens):
            others = (windows.first == windows.first[index]) & (windows.replicate != windows.replicate[index])
            found = own[index]
            if others.any():
                mean = own[others].mean(axis=0)
                gaps = censuses.domain.mean((mean - found) ** 2)
                noise = [censuses.counting_variance(u, row, self.typical_width) for row, u in enumerate(found)]
                spread = censuses.domain.within(found).var(axis=-1)
                found = mean if (gaps <= np.maximum(8 * np.array(noise), 0.2 * spread)).all() else found
            starts[index] = self.observer.spread(found[None])[0]
        return starts

    def weights(self, expected: np.ndarray, residuals: np.ndarray) -> np.ndarray:
        """Return one over the sd of each residual, up to a common factor, with 0 outside the windows that are fitted.

        The variance is taken to grow with the `expected` density. Its level for each species comes from `residuals`.
        """
        censuses, fitted = self.censuses, self.windows.fitted
        grid = (1,) * censuses.domain.dimensions
        means = censuses.domain.mean(expected)
        floor = 0.1 * means + 0.01 * censuses.domain.mean(self.first + self.last).mean(axis=0) + 1e-100
        lengths = censuses.times[self.windows.last] - censuses.times[self.windows.first]
        variance = (expected + floor.reshape(*floor.shape, *grid)) * np.maximum(
            lengths / np.median(lengths), 1
        ).reshape(-1, 1, *grid)

        def level(fields: np.ndarray) -> np.ndarray:
            squares = censuses.smooth(fields[fitted], self.typical_width) ** 2 / variance[fitted]
            return censuses.domain.mean(squares).mean(axis=0)

        # A species that never changes still needs a finite weight.
        least = _LEAST_NOISE**2 * level(self.last - self.first) + 1e-10 * level(self.first) + 1e-200
        variance = variance * np.maximum(level(residuals), least).reshape(-1, *grid)
        return censuses.domain.masked(fitted.reshape(-1, 1, *grid) * self._trust / np.sqrt(variance))
