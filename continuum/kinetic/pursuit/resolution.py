"""Whether the classes of velocity resolve a run of the kinetic closure of pursuit."""

from __future__ import annotations

import numpy as np

from continuum.kinetic.pursuit.acceleration import SCARCE
from ecomodel.runtime.runs import State
from ecomodel.scenario import Scenario

_FAINT = 1e-3  # A density whose sd is below this share of its mean has no pattern to spoil.
_FEW_CLASSES = 3.0  # from rest to a typical speed
_SMEARED = 0.02  # the share of a pattern's height that a false spread of velocities may take
_STREAKED = 0.1  # the share of that height which may come from classes that have drifted apart
_HELD = 0.05  # the share of a cell that may be in the two outermost classes


class VelocityWatch:
    """Looks at the classes of the species `name` at each saved time, and keeps the worst that it has seen."""

    def __init__(self, scenario: Scenario, name: str) -> None:
        self._scenario, self._name = scenario, name
        self._seen = dict.fromkeys(("classes", "speed", "step", "smeared", "streaks", "height", "held"), 0.0)

    def see(self, classes: np.ndarray, top: float, friction: np.ndarray, diffusion: np.ndarray, t: float) -> None:
        """Look at the densities [class, cell] at the time t, given the top speed and two rates in each cell."""
        density, speeds = classes.sum(axis=0), np.abs(np.linspace(-top, top, len(classes)))
        if not (t > 0 and (moving := float(speeds @ classes.sum(axis=1))) > 0):
            return
        step, counted = 2 * top / (len(classes) - 1), density > SCARCE * density.max()
        now = {"classes": len(classes), "step": step, "speed": speeds**2 @ classes.sum(axis=1) / moving}
        now["held"] = ((classes[0] + classes[-1])[counted] / density[counted]).max()
        if density.std() > _FAINT * density.mean():
            relative = density / density.max()
            k = np.sqrt(np.mean(np.diff(relative) ** 2) / relative.var()) / self._scenario.domain.spacing[0]
            mixing = 1 / t + np.average(diffusion, weights=relative) * k**2
            # For this long an individual keeps both its place in the pattern and its velocity among its neighbours'.
            memory = 1 / (mixing + np.average(friction, weights=relative) + self._scenario.agents.alignment)
            # A pattern that alternates from one class to the next shows in their sum once they have drifted apart by
            # half a wavelength, if it lasts that long. Velocities that were not in classes would have no such pattern.
            alternating = (-1.0) ** np.arange(len(classes)) @ classes
            now["streaks"] = alternating.std() * np.exp(-np.pi / (k * step * memory))
            now["height"] = density.std()
            now["smeared"] = k**2 * step * min(moving / density.sum(), step) * memory / mixing
        self._seen |= {key: max(float(value), self._seen[key]) for key, value in now.items()}

    def warnings(self) -> list[str]:
        """Return a message if the classes were too few, and one if their range was too narrow."""
        seen, name, found, cause = self._seen, self._name, [], ""
        if seen["streaks"] > _STREAKED * seen["height"]:
            cause = (
                "so little evens out their velocities that neighbouring classes drift apart, and show as separate "
                "streams"
            )
        elif seen["smeared"] > _SMEARED and seen["speed"] < _FEW_CLASSES * seen["step"]:
            cause = f"their typical speed is only {seen['speed'] / seen['step']:.2g} times the gap between two classes"
        if cause:
            found.append(
                f"{seen['classes']:.0f} classes do not resolve the velocities of {name}: {cause}. Run again with "
                f"solver.velocities={2 * seen['classes'] - 1:.0f}, and see whether the results hold."
            )
        if seen["held"] > _HELD:
            found.append(
                f"The range of the velocities of {name} ran out: in some place {seen['held']:.0%} of them were held at "
                "the top speed. Look for a cue that is very steep where they are scarce."
            )
        return found

    def snapshot(self) -> State:
        """Return what has been seen so far, for a checkpoint."""
        return dict(self._seen)

    def restore(self, state: State) -> None:
        """Take up again from what `snapshot` returned."""
        self._seen = dict(state)
