"""Why runners need not follow the diffusion closure: their runs are long, or their turns are few."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator

import numpy as np
import sympy as sp

from bridge.measurements.results import Result
from continuum.inspection import Inspector
from continuum.kinetic.scope import beyond_kinetic
from continuum.stability.dispersion import Dispersion
from ecomodel.errors import ScenarioError
from ecomodel.expressions import evaluate
from ecomodel.habitat import Domain
from ecomodel.processes import Rates
from ecomodel.processes.movements.runs import Runs
from ecomodel.scenario import Scenario

_NOTICEABLE = 0.01  # the relative error of the closure from which a cause is named
_FAINT = 1e-3  # a density whose sd is below this share of its mean has no pattern
_LOOKS = 8  # the saved times at which the PDE is looked at


def long_runs(scenario: Scenario, solved: Result) -> Iterator[str]:
    """Explain where a `scenario`'s runners are far from the diffusion limit, at the `solved` PDE's densities."""
    for name in scenario.agents.species:
        runs, closed = scenario.species[name].runs, solved.scenario.species[name].runs
        if runs and not (closed and closed.is_kinetic) and (causes := list(_causes(scenario, runs, solved))):
            if not beyond_kinetic(scenario, runs):
                causes.append(f"The kinetic closure holds for any runs: try --set {runs.key}.closure=kinetic")
            yield " ".join(
                [f"{name} moves in runs, which diffusion only describes if they are short and quick.", *causes]
            )


def _causes(scenario: Scenario, runs: Runs, solved: Result) -> Iterator[str]:
    name, domain, rates, late = runs.species, scenario.domain, Rates(scenario), solved.late()
    looks = late[:: math.ceil(len(late) / _LOOKS)]
    fields, inspector = {other: solved.read(other, 0, looks) for other in scenario.species}, Inspector(rates)
    states = [inspector.values({n: u[at] for n, u in fields.items()}, solved.times[i]) for at, i in enumerate(looks)]
    if not (weights := domain.within(fields[name])).any():
        return

    def on_grid(formula: sp.Expr) -> np.ndarray:
        return np.array([np.broadcast_to(evaluate(formula, state), domain.cells) for state in states])

    def mean(values: np.ndarray) -> float:
        return float(np.average(np.nan_to_num(domain.within(values)), weights=weights))

    speed, turning = mean(on_grid(runs.speed)), mean(on_grid(runs.turning))
    if not (forgetting := turning * (1 - runs.persistence)):
        yield "It never turns."
        return
    length, wavelength = speed / forgetting, _wavelength(fields[name], domain) or _predicted_wavelength(solved.scenario)
    # A hostile edge is felt a run length further out, which is an error of first order.
    if wavelength and (math.tau * length / wavelength) ** (1 if domain.absorbs else 2) > _NOTICEABLE:
        yield (
            f"Its run length, the distance over which it keeps its heading, is {length:.3g}. That is "
            f"{length / wavelength:.2g} times the pattern's wavelength of about {wavelength:.3g}."
        )
    allowing = f" ({forgetting:.3g}, allowing for persistence)" * bool(runs.persistence)
    growth = max(mean(on_grid(rates.births(name))), mean(on_grid(rates.deaths(name))))
    if growth > _NOTICEABLE * forgetting:
        yield (
            f"Its turning rate of {turning:.3g}{allowing} is {forgetting / growth:.2g} times its growth rate of "
            f"{growth:.3g}, which is that of its births or deaths per head."
        )
    elif (turns := forgetting * solved.times[-1]) * _NOTICEABLE < 1:
        yield f"At its turning rate of {turning:.3g}{allowing}, it loses its heading only {turns:.2g} times in all."
    if runs.taxis:
        slopes = _squared_slopes(on_grid(rates.cue(name, runs.toward)), domain)
        if (share := mean(1.0 * (on_grid(runs.bias) ** 2 * slopes > 1))) > _NOTICEABLE:
            yield (
                f"For {share:.0%} of them the bias times the gradient is above 1, so they climb it without turning, "
                "and still more slowly than the closure's taxis."
            )


def _squared_slopes(fields: np.ndarray, domain: Domain) -> np.ndarray:
    """Return the square of the gradient of fields [time, cells], which is taken as 0 across a shore."""
    total, fields = np.zeros(fields.shape), domain.masked(fields, np.nan)
    for axis, (cells, width) in enumerate(zip(domain.cells, domain.spacing, strict=True), 1):
        total += np.nan_to_num(np.gradient(fields, width, axis=axis) ** 2) if cells > 1 else 0.0
    return total


def _wavelength(fields: np.ndarray, domain: Domain) -> float | None:
    """Return the length of the wave that is as steep, for its height, as the fields [time, cells] are."""
    variance, slope = domain.within(fields).var(axis=-1).mean(), domain.mean(_squared_slopes(fields, domain)).mean()
    return math.tau * math.sqrt(variance / slope) if slope and variance > (_FAINT * fields.mean()) ** 2 else None


def _predicted_wavelength(scenario: Scenario) -> float | None:
    with contextlib.suppress(ScenarioError):
        return next((wave.wavelength for wave in Dispersion(scenario).peaks), None)
    return None
