"""Which part of the gap between individuals and the PDE is to blame, and what to change."""

from __future__ import annotations

import math
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from bridge.measurements.ladder import Estimate
from continuum.kinetic.pursuit.scope import classes_in_step
from ecomodel import Scenario

CAUSES = {
    "sampling_noise": "sampling noise",
    "finite_population": "finite-population bias",
    "sensing_width": "sensing width",
    "time_step": "time step",
    "grid": "the PDE's grid",
    "remainder": "remainder",
}
_LASTING = {  # the causes that more individuals do not shrink
    "sensing_width": "the width over which individuals sense each other, which is one cell",
    "time_step": "the individuals' time step",
    "grid": "the PDE's own grid error",
}
_OTHERS = {
    "sampling_noise": "The gap is mostly sampling noise, which more individuals shrink, and no closure gap shows.",
    "finite_population": "The gap is mostly a bias of small numbers, which only more individuals shrink.",
    "closure": "There is a closure gap: part of the error does not shrink with more individuals, a finer grid or a "
    "shorter step, so the PDE is not the limit of these individuals.",
}


@dataclass(frozen=True)
class Remedies:
    """Works out the changes to a study that would shrink a part of its gap, or settle a doubt.

    Attributes:
        scenario: The scenario that was run.
        scales: The ladder.
        step: The individuals' mean time step.
        parts: The size of each cause.
        tolerance: The error that is aimed at.
    """

    scenario: Scenario
    scales: Sequence[float]
    step: float
    parts: Mapping[str, Estimate]
    tolerance: float

    def values_for(self, cause: str) -> dict[str, Any]:
        """Return the scenario values that bring a lasting cause well within the tolerance, with any other that is not.

        The errors of the grid, the sensing width and the step are all of second order.
        """
        if cause not in _LASTING:
            return {}
        aim, values = self.tolerance / 3, dict[str, Any]()
        of_cells, of_step = self.parts["sensing_width"].value + self.parts["grid"].value, self.parts["time_step"]
        if cause != "time_step" or of_cells > aim:
            finer = max(math.sqrt(of_cells / aim), 2)
            values["domain.cells"] = [math.ceil(cells * finer) for cells in self.scenario.domain.cells]
            values |= classes_in_step(self.scenario, values["domain.cells"])
        if cause == "time_step" or of_step.interval[0] > aim:
            values["agents.dt"] = float(f"{self.step / max(math.sqrt(of_step.value / aim), 2):.2g}")
        return values

    def flags_for(self, cause: str) -> str:
        """Return those values as they are given on the command line."""
        return " ".join(f"--set {shlex.quote(f'{key}={value}')}" for key, value in self.values_for(cause).items())

    @property
    def larger_scales(self) -> str:
        """The flag for a ladder with four times as many individuals."""
        return f"--scales {','.join(f'{4 * scale:g}' for scale in self.scales)}"

    @property
    def more_replicates(self) -> str:
        """The flag for four times as many replicates."""
        return f"--set agents.replicates={4 * self.scenario.agents.replicates}"


def diagnose(
    parts: Mapping[str, Estimate], share_at_top: float, sure_remainder: float, small_numbers: bool, remedies: Remedies
) -> tuple[str, list[str]]:
    """Return "closure" or the largest part, with a warning if a remainder is in doubt.

    The other parts are estimated to leading order only, so a remainder must stand clear of them to count.
    """
    explained = sum(parts[name].value for name in _LASTING)
    explained += share_at_top * parts["finite_population"].value + 1e-4
    sizes = {name: part.interval[0] for name, part in parts.items() if name != "remainder"}
    sizes["sampling_noise"] = parts["sampling_noise"].value  # which is there for certain, however roughly it is known
    largest = max(sizes, key=sizes.__getitem__)
    if parts["remainder"].interval[0] <= explained:
        return largest, []
    doubt = f"A remainder of {100 * parts['remainder'].value:.2g}% may be a closure gap"
    if small_numbers:
        cause = "finite_population" if parts["remainder"].value > sizes[largest] else largest
        return cause, [f"{doubt}, or only fade slowly. To tell, use {remedies.larger_scales}"]
    if sure_remainder <= explained:
        return largest, [f"{doubt}, or chance. To tell, use {remedies.more_replicates}"]
    return "closure", []


def cause_of_floor(parts: Mapping[str, Estimate], floor: Estimate, tolerance: float) -> str | None:
    """Return the part that keeps the error of infinitely many individuals above the tolerance, if one surely does."""
    sizes = {name: parts[name].interval[0] for name in (*_LASTING, "remainder")}
    known, explained = max(_LASTING, key=sizes.__getitem__), sum(sizes[name] for name in _LASTING)
    if floor.value < tolerance or max(floor.interval[0], 2 * explained) < tolerance:
        return None
    return known if explained > max(sizes["remainder"], floor.interval[0] / 4) else "remainder"


def headline_for(diagnosis: str, lasting: str | None, floor: Estimate, remedies: Remedies) -> str:
    """Return the report's first sentences. `lasting` is what sets a floor above the tolerance, if anything does."""
    stays = f"However many individuals there are, an error of {100 * floor.value:.3g}% stays."
    if lasting == "remainder":
        return (
            f"{stays} The grid, the sensing width and the time step do not explain it. To see whether it is a closure "
            f"gap, use {remedies.larger_scales} {remedies.more_replicates}"
        )
    if diagnosis in _LASTING:
        subject = f"{stays} It" if lasting else "The gap"
        return f"{subject} comes mostly from {_LASTING[diagnosis]}. To shrink it, use {remedies.flags_for(diagnosis)}"
    return _OTHERS[diagnosis]


def saturation(individuals: int, scatter: float, remedies: Remedies) -> list[str]:
    """Return a warning if the runs on the lowest rung scatter too much to follow a power law."""
    if scatter < 0.5:
        return []
    return [
        f"Runs with {individuals:,} individuals scatter by {scatter:.0%}, too much to follow a power law, which "
        f"flattens the slope and blurs the parts. Use {remedies.larger_scales}"
    ]
