"""How long a run lasts, and which of its times are saved."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Timing:
    """The [time] table of a scenario.

    Attributes:
        end: The time at which a run ends.
        save_every: The interval between saved times.
        discard: The time from which long-run averages are taken.
        discard_moved: Whether the given `discard` lay past the end, so that the second half of the run is used.
        forcing_period: The period of a forcing, if it is given and not left to be read off the formulas.
    """

    end: float
    save_every: float
    discard: float
    discard_moved: bool = False
    forcing_period: float | None = None

    @property
    def saves(self) -> int:
        """The number of saved times, with 0 and the end."""
        return max(1, math.ceil(self.end / self.save_every - 1e-9)) + 1

    def saved_times(self) -> np.ndarray:
        """The saved times in order, from 0 to the end."""
        return np.append(np.arange(self.saves - 1) * self.save_every, self.end)
