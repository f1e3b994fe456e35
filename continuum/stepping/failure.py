"""Explains to the user why no time step could be taken."""

from __future__ import annotations

import numpy as np

from continuum.stepping import control
from ecomodel.errors import RunError


def explain_stall(reason: int, name: str, t: float, values: np.ndarray) -> RunError:
    """Return the error to raise when the field `name`, which has these `values`, stopped the solver at time t.

    `reason` is one of the statuses in `control`.
    """
    lowest, highest = float(values.min()), float(np.abs(values).max())
    if reason == control.NEGATIVE_DENSITY and highest < 1e9:
        return RunError(
            f"At t = {t:.6g}, {name} is being driven below zero (its lowest density is {lowest:.3g}). Something "
            f"removes {name} even where there is none: make each response and loss vanish in proportion to it."
        )
    if reason == control.NOT_FINITE or highest > 1e9:
        return RunError(
            f"At t = {t:.6g}, {name} blew up (it had reached {highest:.3g}). Add something that limits it, such "
            "as density-dependent death or diffusion, or stop earlier with time.end."
        )
    return RunError(
        f"At t = {t:.6g}, {name} changes too fast for any workable time step (it ranges from {lowest:.3g} to "
        f"{highest:.3g}). Look for a blow-up, for a rate that divides by a vanishing density, or for a speed or "
        "rate far out of scale with time.end."
    )
