"""Fits forms of functional response by maximum likelihood, and ranks them."""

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
    """One form of functional response, fitted to one set of observations.

    Attributes:
        form: The form's name, or the user's expression.
        parameters: The maximum-likelihood estimate of each parameter.
        intervals: The 95% interval of each parameter, and of each entry of `scatter`.
        scatter: The fitted extra variation, if any: the `dispersion` of overdispersed counts, or the `misfit` (a
            standard deviation of log g) of aggregated points.
        nll: The negative log likelihood at the estimate.
        aicc: Akaike's criterion, corrected for small samples. It is None if the fit is exact or observations are too
            few.
        weight: The Akaike weight among the forms that were fitted, or None where AICc means nothing.
        exact: Whether the form passes through aggregated points with no residual left to explain.
        unidentified: The parameters for which the data set no lower or no upper limit.
        on_bound: The parameters whose estimate is at the end of its allowed range.
        notes: Those two lists in words, and any other doubts about the fit.
        response: The fitted formula, which can be pasted into a scenario.
        shape: The `Form` itself, which can evaluate the response.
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
        """Whether the data limit every parameter."""
        return not self.unidentified

    def to_dict(self) -> dict[str, Any]:
        """Return the fit for JSON, with the parameters' intervals under `parameters_interval`."""
        plain = ("form", "parameters", "nll", "aicc", "weight", "exact", "identified", "unidentified", "on_bound")
        found = {key: getattr(self, key) for key in (*plain, "notes", "response")}
        found["parameters_interval"] = {name: self.intervals[name] for name in self.parameters}
        return found | self.scatter | {f"{name}_interval": self.intervals[name] for name in self.scatter}


@dataclasses.dataclass(frozen=True)
class Ranking:
    """The fits of several forms to the same observations. `ranking["holling2"]` looks one up by name.

    Attributes:
        fits: The fits, best first: exact ones, and then the others in order of AICc.
        warnings: Messages about forms that were left out, and about the limits of the data.
        observations: The data that were fitted.
    """

    fits: list[Fit]
    warnings: list[str]
    observations: Observations = dataclasses.field(repr=False)

    def __getitem__(self, form: str) -> Fit:
        return {fit.form: fit for fit in self.fits}[form]

    @property
    def best(self) -> Fit:
        """The fit that ranks first."""
        return self.fits[0]

    @property
    def _with_m(self) -> Fit | None:
        return next((fit for fit in self.fits if fit.form in FORMS and "m" in fit.parameters), None)

    @property
    def m(self) -> float | None:
        """The interference exponent, from the better of the two forms that have one. None if neither was fitted."""
        return fit.parameters["m"] if (fit := self._with_m) else None

    @property
    def m_interval(self) -> Interval | None:
        """The 95% interval of `m`, or None if there is no `m`."""
        return fit.intervals["m"] if (fit := self._with_m) else None

    def summary(self) -> dict[str, Any]:
        """Return the number of observations `n`, the `best` form and its `response`, and the interference.

        The interference is given as `m`, `m_interval`, and the form `m_form` that they come from.
        """
        interference = {"m": self.m, "m_interval": self.m_interval, "m_form": self._with_m and self._with_m.form}
        return {"n": self.observations.count, "best": self.best.form, "response": self.best.response, **interference}


@dataclasses.dataclass(frozen=True)
class Method:
    """The options of a fit, which are checked when it is made.

    Attributes:
        forms: Names of forms, or expressions in N and P. None means all the forms that the data can tell apart.
        start: Rough values for the parameters of an expression.
        bootstrap: The number of bootstrap samples, or 0 for profile-likelihood intervals.
    """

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
        """The `Form` objects that `forms` stands for."""
        return choose_forms(self.forms or "all")


def rank(observations: Observations, method: Method, names: tuple[str, str] = ("N", "P")) -> Ranking:
    """Fit each of the method's forms to the observations, and rank the fits by AICc.

    `names` are what the prey and the predator are called in each fit's `response`.
    """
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
    """Find the maximum-likelihood estimate, in the problem's coordinates.

    Returns:
        The best point, its cost, whether the search converged, the profile limits, and which of those limits were
        found.
    """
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
    """Fit one form, and work out the intervals and the notes for its parameters."""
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
    """Warn if the depletion of prey under a user's form could not be integrated accurately."""
    if not (isinstance(form, UserForm) and isinstance(observed, Trials) and not observed.replaced):
        return []
    with np.errstate(all="ignore"):
        coarse, fine = (-np.expm1(form.log_survival(values, observed.design, observed.time, n)) for n in (1, 64))
        error = np.nanmax(np.abs(coarse / fine - 1), initial=0)
    return [f"This form has a kink, so the numbers eaten are only integrated to {error:.1%}."] * bool(error > 1e-3)
