"""What a calibration has to say beside its numbers."""

from __future__ import annotations

from collections.abc import Iterator

from bridge.calibration.censuses import Censuses
from bridge.calibration.judging import Misfit
from bridge.calibration.residuals import Residuals
from bridge.calibration.result import Estimate, listed
from bridge.verdict.equivalence import AGREE, DIFFER
from continuum.kinetic.pursuit.scope import flags_for_cells
from ecomodel.scenario import Scenario

_REAL = 0.02  # A smaller systematic error may come from the grid, or from the estimates' own errors.


def on_the_fit(misfits: list[Misfit]) -> Iterator[str]:
    """Say where the PDE is measurably wrong, and what it seems to lack."""
    for one in misfits:
        if one.verdict == AGREE and one.interval[0] > _REAL:
            yield (
                f"The systematic error in {one.species}, {one.misfit:.1%}, is small but real. The estimates are "
                "those of a PDE that is not quite the individuals' own."
            )
        if one.resembles and (one.verdict == DIFFER or one.interval[0] > _REAL):
            yield f"The error in {one.species} looks most like a missing or wrong term: {one.resembles}."


def on_identification(estimates: dict[str, Estimate], groups: list[list[str]]) -> Iterator[str]:
    """Say what the data leave open. The parameters in each of the `groups` make up for each other."""
    for group in groups:
        if len(group) == 1:
            yield f"The data say nothing of {group[0]}: it has no effect on the forecasts from one census to the next."
        else:
            yield f"The data cannot tell {listed(group)} apart: a change in one makes up for the rest. Fix one of them."
    named = {name for group in groups for name in group}
    if vague := [name for name, one in estimates.items() if not one.identified and name not in named]:
        yield f"The data hardly identify {listed(vague)}. More individuals would help, or a start further from rest."
    for name, one in estimates.items():
        if one.on_bound and one.identified:
            yield f"The best value of {name} is 0, which is its bound. If it may be negative, start it below 0."


def doubts(
    estimates: dict[str, Estimate], scenario: Scenario, censuses: Censuses, training: Residuals, tolerance: float
) -> Iterator[str]:
    """Yield each reason to distrust the estimates that their intervals do not show."""
    coarse = {
        name: one.grid_error / abs(one.value)
        for name, one in estimates.items()
        if one.grid_error
        and one.interval[0] * one.interval[1] > 0
        and abs(one.grid_error) > tolerance / 2 * abs(one.value)
    }
    if coarse:
        shares = listed([f"{name} by {share:+.0%}" for name, share in coarse.items()])
        finer = [2 * cells if cells > 1 else 1 for cells in scenario.domain.cells]
        remedy = (
            "Gather the data on more cells." if scenario.domain.shape else f"Add {flags_for_cells(scenario, finer)}."
        )
        yield f"The PDE's grid shifts the estimate of {shares}. The intervals allow for that. {remedy}"
    if unobserved := [name for name in scenario.species if name not in censuses.names]:
        yield (
            f"The data lack {listed(unobserved)}. What they lack is taken from [initial] at the first census, and then "
            "solved for. The estimates rest on that start."
        )
    if censuses.times[0] > 0 and any(species.pursuit for species in scenario.species.values()):
        yield f"The estimates take pursuers to be at rest at the first census, t = {censuses.times[0]:g}."
    if censuses.left_out:
        yield f"The data's {listed(censuses.left_out)} played no part, since a scenario lacks that species."
    scale = censuses.result.scenario.agents.scale
    if scenario.agents.scale not in (None, scale) and "quadrats" not in censuses.result.dataset.attrs:
        yield f"The data's densities are in units of their own agents.scale, {scale:g}, and not of the scenario's."
    if training.windows.opens[training.windows.fitted].all() and censuses.result.replicates == 1:
        yield "With two censuses and one replicate, any errors of sampling bias the estimates."
