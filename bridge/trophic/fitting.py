"""Fitting forms by maximum likelihood, and ranking them."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bridge.trophic.forms import FORMS, Form, UserForm, choose_forms
from bridge.trophic.newton import minimise
from bridge.trophic.observations import Observations, Points, Trials
from bridge.trophic.problem import Problem
from bridge.trophic.uncertainty import bootstrap_limits, profile_limits
from ecomodel.errors import ScenarioError

Interval = tuple[float, float]
_STARTS = 6
_EXACT = 1e-5  # the rms of log residuals below which there is nothing left to explain
_MOST_SAMPLES = 100_000


@dataclasses.dataclass(frozen=True)
class Fit:
    """`intervals` are 95%. `unidentified` and `on_bound` name parameters, and `notes` say the same in words.

    `scatter` is the fitted `dispersion` of overdispersed counts, or the `misfit` (an sd of log g) of aggregated points.
    `response` can be pasted into a scenario. `aicc` and `weight` are None where they mean nothing.
    """

    form: str
    parameters: dict[str, float]
    intervals: dict[str, Interval]
    scatter: dict[str, float]
    nll: float
    aicc: float | None
    weight: float | None
    exact: bool
    unidentified: list[str]
    on_bound: list[str]
    notes: list[str]
    response: str
    shape: Form = dataclasses.field(repr=False)

    @property
    def identified(self) -> bool:
        return not self.unidentified

    def to_dict(self) -> dict[str, Any]:
        plain = ("form", "parameters", "nll", "aicc", "weight", "exact", "identified", "unidentified", "on_bound")
        found = {key: getattr(self, key) for key in (*plain, "notes", "response")}
        found["parameters_interval"] = {name: self.intervals[name] for name in self.parameters}
        return found | self.scatter | {f"{name}_interval": self.intervals[name] for name in self.scatter}


@dataclasses.dataclass(frozen=True)
class Ranking:
    """`fits` has the best first, and `ranking["holling2"]` finds one.

    `m` is the interference exponent, from the better of the two forms that have one.
    """

    fits: list[Fit]
    warnings: list[str]
    observations: Observations = dataclasses.field(repr=False)

    def __getitem__(self, form: str) -> Fit:
        return {fit.form: fit for fit in self.fits}[form]

    @property
    def best(self) -> Fit:
        return self.fits[0]

    @property
    def _with_m(self) -> Fit | None:
        return next((fit for fit in self.fits if fit.form in FORMS and "m" in fit.parameters), None)

    @property
    def m(self) -> float | None:
        return fit.parameters["m"] if (fit := self._with_m) else None

    @property
    def m_interval(self) -> Interval | None:
        return fit.intervals["m"] if (fit := self._with_m) else None

    def summary(self) -> dict[str, Any]:
        interference = {"m": self.m, "m_interval": self.m_interval, "m_form": self._with_m and self._with_m.form}
        return {"n": self.observations.count, "best": self.best.form, "response": self.best.response, **interference}


@dataclasses.dataclass(frozen=True)
class Method:
    """What to fit and how. With no `forms`, all that the data can tell apart."""

    forms: Sequence[str] | None = None
    start: Mapping[str, float] | None = None
    bootstrap: int = 0

    def __post_init__(self) -> None:
        own = {name for form in self.chosen if isinstance(form, UserForm) for name in form.parameters}
        for name, value in (self.start or {}).items():
            if (
                name not in own
                or isinstance(value, bool)
                or not isinstance(value, int | float)
                or not math.isfinite(value)
            ):
                raise ScenarioError(f"start: needs a number for a parameter of your own form, not {name} = {value}")
        if self.bootstrap and not 100 <= self.bootstrap <= _MOST_SAMPLES:
            raise ScenarioError(f"bootstrap: needs 100 to {_MOST_SAMPLES:,} samples, not {self.bootstrap}")

    @property
    def chosen(self) -> list[Form]:
        return choose_forms(self.forms or "all")


def rank(observations: Observations, method: Method, names: tuple[str, str] = ("N", "P")) -> Ranking:
    """`names` are those of the prey and the predator in each `response`."""
    forms, warnings = method.chosen, []
    if not observations.predators_vary and (not method.forms or "all" in method.forms):
        forms = [form for form in forms if isinstance(form, UserForm) or not form.depends_on_predators]
        warnings.append("The number of predators does not vary, so forms with interference were left out.")
    if np.ptp(np.log(observations.design.prey)) < 0.02:
        warnings.append("The prey do not vary, so these data say nothing of how the response depends on them.")
    room = observations.count - bool(observations.scatter)
    if too_complex := [form.name for form in forms if len(form.parameters) > room]:
        if len(too_complex) == len(forms):
            raise ScenarioError(f"{observations.count} observation(s) are too few to fit {forms[0].name}")
        warnings.append(f"There are too few observations for {', '.join(too_complex)}.")
    fits = [
        _fit(Problem(form, observations, method.start or {}), method.bootstrap, names)
        for form in forms
        if form.name not in too_complex
    ]
    fits.sort(key=lambda fit: (not fit.exact, math.inf if fit.aicc is None else fit.aicc, len(fit.parameters)))
    if fits[0].exact:
        exact = ", ".join(fit.form for fit in fits if fit.exact)
        warnings.append(
            f"The fit is exact for {exact}, so AICc and its weights mean nothing. The simplest comes first."
        )
    elif fits[0].aicc is not None:
        shares = [0.0 if fit.aicc is None else math.exp((fits[0].aicc - fit.aicc) / 2) for fit in fits]
        fits = [
            fit if fit.aicc is None else dataclasses.replace(fit, weight=share / sum(shares))
            for fit, share in zip(fits, shares, strict=True)
        ]
    if unranked := [fit.form for fit in fits if fit.aicc is None and not fit.exact]:
        warnings.append(f"There are too few observations for the AICc of {', '.join(unranked)}.")
    return Ranking(fits, warnings, observations)


def _optimum(problem: Problem) -> tuple[np.ndarray, float, bool, np.ndarray, np.ndarray]:
    """The best point, its cost, whether the search settled, and its profile limits with which of them were found."""
    starts, squared = problem.starts(_STARTS), [each.kind == "from zero" for each in problem.coordinates]
    for _ in range(6):  # a profile may come upon a better point
        ends, costs, settled = minimise(problem.cost, starts, problem.bounds)
        if not np.isfinite(costs.min()):
            raise ScenarioError(
                f"form: '{problem.form.name}' is negative, undefined or 0 where prey were eaten, at every starting "
                "value that was tried. Check it, or give rough values with --start NAME=VALUE."
            )
        best = np.where(squared, np.abs(ends[costs.argmin()]), ends[costs.argmin()])
        for index in np.flatnonzero(squared):
            at_zero = np.where(np.arange(len(best)) == index, 0.0, best)
            best = at_zero if problem.cost(at_zero) < costs.min() + 1e-7 else best
        limits, found, better = profile_limits(problem, best, least := float(problem.cost(best)))
        if better is best:
            return best, least, bool(settled[costs.argmin()]), limits, found
        starts = better[None]
    return best, least, False, limits, found


def _fit(problem: Problem, bootstrap: int, names: tuple[str, str]) -> Fit:
    form, observed = problem.form, problem.observations
    best, nll, settled, limits, found = _optimum(problem)
    resampled = bootstrap_limits(problem, best, bootstrap) if bootstrap else None
    values = {name: float(value[0]) for name, value in problem.values(best).items()}
    intervals, unidentified, on_bound, notes = {}, [], [], []
    for index, each in enumerate(problem.coordinates):
        name, floor = each.name, 0.0 if each.kind in ("positive", "from zero") else -math.inf
        widest = each.bounds if each.kind == "plain" else (floor, math.inf)
        low, high = np.where(found[index], each.value(limits[index]), widest).tolist()
        open_ends = ["lower"] * (each.kind != "from zero" and not found[index, 0]) + ["upper"] * (not found[index, 1])
        intervals[name] = (low, high) if resampled is None or open_ends else tuple(resampled[index].tolist())
        if name not in form.parameters:
            continue
        if open_ends:
            unidentified.append(name)
            notes.append(f"{name} is not identified: the data set it no {' or '.join(open_ends)} limit.")
        elif (each.kind == "from zero" and best[index] == 0) or best[index] in each.bounds:
            on_bound.append(name)
            notes.append(f"{name} sits on its bound of {values[name]:g}.")
    notes += ["The search for the best fit had not settled, so this may not be it."] * (not settled)
    notes += _quadrature_warnings(form, observed, values)
    parameters = {name: values.pop(name) for name in form.parameters}
    if "misfit" in values:
        values["misfit"], intervals["misfit"] = values["misfit"] ** 0.5, tuple(end**0.5 for end in intervals["misfit"])
    size, spare = len(best), observed.count - len(best) - 1
    exact = isinstance(observed, Points) and float(np.mean(observed.log_residuals(form, parameters) ** 2)) < _EXACT**2
    aicc = 2 * nll + 2 * size * (1 + (size + 1) / spare) if spare > 0 and not exact else None
    response = form.response(parameters, *names)
    return Fit(
        form.name, parameters, intervals, values, nll, aicc, None, exact, unidentified, on_bound, notes, response, form
    )


def _quadrature_warnings(form: Form, observed: Observations, values: Mapping[str, float]) -> list[str]:
    if not (isinstance(form, UserForm) and isinstance(observed, Trials) and not observed.replaced):
        return []
    with np.errstate(all="ignore"):
        coarse, fine = (-np.expm1(form.log_survival(values, observed.design, observed.time, n)) for n in (1, 64))
        error = np.nanmax(np.abs(coarse / fine - 1), initial=0)
    return [f"This form has a kink, so the numbers eaten are only integrated to {error:.1%}."] * bool(error > 1e-3)
