"""The two kinds of data that a form is fitted to, and the likelihood of each."""

from __future__ import annotations

import abc
import math
from typing import Any

import numpy as np
from scipy import special

from bridge.trophic.forms import Design, Form, Values

LEAST_ERROR = 1e-3  # the least standard error of log g: a steady run has no scatter, but still has the solver's error


class Observations(abc.ABC):
    """Data that a form can be fitted to. Identical rows are kept once, with their count in `weights`.

    Wherever a method takes parameter values, each may be a column of values, so that many are tried at once.
    """

    design: Design
    weights: np.ndarray
    rates: np.ndarray  # roughly what one predator ate per unit time, for each row of the design
    scatter: tuple[str, float] | None = None  # the name and natural size of a parameter for extra variance

    @property
    def count(self) -> int:
        """The number of observations, including repeated ones."""
        return round(self.weights.sum())

    @property
    def predators_vary(self) -> bool:
        """Whether the predators vary by more than about 2%, without which interference cannot be fitted."""
        return bool(np.ptp(np.log(self.design.predators)) > 0.02)

    @abc.abstractmethod
    def losses(self, form: Form, values: Values) -> np.ndarray:
        """Return each row's negative log likelihood, including its constant terms."""


class Trials(Observations):
    """The numbers of prey eaten in feeding trials.

    The counts are Poisson if prey are replaced, and otherwise binomial. If they are overdispersed, they are negative
    binomial or beta-binomial instead.

    Args:
        rows: An array with a row for each trial, and the columns prey, predators, time and eaten.
        replaced: Whether eaten prey were replaced.
        overdispersed: Whether to fit a parameter for extra variance.
        counted: Whether the predators are a count, so that each meets P − 1 others, rather than a density.
        weights: How many trials each row stands for. By default it is one.
        pooled: For rows that hold the total eaten in several like trials, the number of those trials.

    Attributes:
        totals: The treatments' totals, if the rows only stand in for trials whose means and spreads are known.
    """

    def __init__(
        self,
        rows: np.ndarray,
        replaced: bool,
        overdispersed: bool,
        counted: bool,
        weights: np.ndarray | None = None,
        pooled: np.ndarray | None = None,
    ) -> None:
        self.replaced = replaced
        self.totals: Trials | None = None
        distinct, which = _distinct_rows(np.c_[rows, np.ones(len(rows)) if pooled is None else pooled])
        settings, self.setting = _distinct_rows(distinct[:, :3])
        prey, predators, self.time = settings.T
        self.design, self.weights = Design(prey, predators, predators - counted), np.bincount(which, weights)
        self.offered, self.eaten, self.pooled = distinct[:, [0, 3, 4]].T
        eaten, trials = (np.bincount(self.setting, self.weights * each) for each in (self.eaten, self.pooled))
        self.rates = np.maximum(eaten / trials, 0.1) / (predators * self.time)
        if overdispersed:
            typical = np.mean(self.eaten / self.pooled if replaced else self.offered)
            self.scatter = "dispersion", 1 / max(float(typical), 1)
        self._at_risk = self.offered * self.pooled
        self._constant = special.gammaln(self.eaten + 1)
        if not replaced:
            self._constant += special.gammaln(self._at_risk - self.eaten + 1) - special.gammaln(self._at_risk + 1)

    @property
    def trials(self) -> int:
        """The number of trials, including those that are pooled."""
        return round(self.weights @ self.pooled)

    @property
    def count(self) -> int:
        """The number of trials or, if a variance has to be fitted to totals, the number of those totals."""
        return super().count if self.scatter else self.trials

    def _dispersion_of_rows(self, dispersion: Any) -> Any:
        """Return the dispersion that gives each row's total the variance of a sum of its trials."""
        if (self.pooled == 1).all():
            return np.maximum(dispersion, 1e-30)
        if self.replaced:
            return np.maximum(dispersion / self.pooled, 1e-30)
        diluted = np.where(self.pooled == 1, 1, (self.offered - 1) / np.maximum(self._at_risk - 1, 1))
        return np.maximum(dispersion * diluted / (1 + dispersion * (1 - diluted)), 1e-30)

    def expected(self, form: Form, values: Values, at: Design, time: np.ndarray) -> np.ndarray:
        """Return the expected number of prey eaten in trials with these conditions and durations."""
        with np.errstate(all="ignore"):
            if self.replaced:
                return form.rate(values, at) * at.predators * time
            return -at.prey * np.expm1(form.log_survival(values, at, time))

    def losses(self, form: Form, values: Values) -> np.ndarray:
        eaten, extra = self.eaten, values.get("dispersion")
        if self.replaced:
            mean = self.expected(form, values, self.design, self.time)[..., self.setting] * self.pooled
            mean = np.where(mean >= 0, mean, np.nan)
            if extra is None:
                return self._constant + mean - special.xlogy(eaten, mean)
            extra = self._dispersion_of_rows(extra)
            spread = (eaten + 1 / extra) * np.log1p(extra * mean) - _log_rising(1.0, eaten, extra)
            return self._constant + spread - special.xlogy(eaten, mean)
        spared, left = form.log_survival(values, self.design, self.time)[..., self.setting], self._at_risk - eaten
        if extra is None:
            return self._constant - special.xlogy(eaten, -np.expm1(spared)) - left * spared
        extra = self._dispersion_of_rows(extra)
        chances = _log_rising(-np.expm1(spared), eaten, extra) + _log_rising(np.exp(spared), left, extra)
        return self._constant - chances + _log_rising(1.0, self._at_risk, extra)

    def residuals(self, form: Form, values: Values) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's expected number eaten in a trial, and its departure from that in standard deviations."""
        mean, extra = self.expected(form, values, self.design, self.time)[self.setting], values.get("dispersion", 0.0)
        variance = mean * (1 + extra * mean)
        if not self.replaced:
            variance = mean * (1 - mean / self.offered) * (1 + extra * self.offered) / (1 + extra)
        return mean, (self.eaten / self.pooled - mean) / np.sqrt(np.maximum(variance, 1e-12) / self.pooled)


def _distinct_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct rows, and each row's index among them."""
    distinct, which = np.unique(rows, axis=0, return_inverse=True)
    return distinct, which.ravel()  # NumPy 2.0.0 gives the indices as a column


def _log_rising(base: np.ndarray | float, count: np.ndarray, step: np.ndarray) -> np.ndarray:
    """Return Σ ln(base + j·step) for j below `count`, by Stirling's series where log gammas would cancel."""
    z = np.maximum(base, 1e-250) / step
    exact = special.gammaln(z + count) - special.gammaln(z) - count * np.log(z)
    series = (z + count - 0.5) * np.log1p(count / z) - count + (1 / (z + count) - 1 / z) / 12
    return special.xlogy(count, np.maximum(base, 1e-250)) + np.where(z > 1e3, series, exact)


class Points(Observations):
    """Responses g that were aggregated from simulations, with their standard errors.

    Log g is taken as normal. Its variance is that of its standard error plus a fitted variance, `misfit`.
    """

    scatter = "misfit", LEAST_ERROR**2

    def __init__(self, prey: np.ndarray, predators: np.ndarray, g: np.ndarray, errors: np.ndarray) -> None:
        self.design, self.rates, self.weights = Design(prey, predators, predators), g, np.ones(len(g))
        self._variances = (errors / g) ** 2 + LEAST_ERROR**2

    def log_residuals(self, form: Form, values: Values) -> np.ndarray:
        """Return ln(observed g/predicted g) for each point."""
        return np.log(self.rates / form.rate(values, self.design))

    def losses(self, form: Form, values: Values) -> np.ndarray:
        variance = self._variances + values["misfit"]
        return (np.log(math.tau * variance) + self.log_residuals(form, values) ** 2 / variance) / 2
