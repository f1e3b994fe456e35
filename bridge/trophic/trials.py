"""Fits and ranks functional responses, from a user's table of feeding trials."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bridge.outside.tables.table import Source, UserTable
from bridge.trophic.columns import Chosen, choose_columns, overlooked_columns, usual_headings
from bridge.trophic.fitting import Fit, Method, Ranking, rank
from bridge.trophic.means import spread_is_known, trials_from_means
from bridge.trophic.observations import Trials
from ecomodel.errors import ScenarioError

_MEANS_NOTE = (
    "Each row is a mean of several trials. The nll and AICc may differ from those of the trials themselves by a "
    "constant, which leaves the ranking as it is."
)


@dataclass(frozen=True)
class TrialFits:
    """The outcome of `fit_trials`.

    Attributes:
        groups: A `Ranking` for each value of the column `by`. Without `by` there is one ranking, under None.
        columns: The heading, or the constant, that each of prey, predators, time and eaten was taken from. A table
            of means also has replicates, and perhaps se or sd.
        by: The column that the trials were grouped by, if any.
        replaced: Whether eaten prey were taken to be replaced.
        notes: Messages about how the table was read, such as which rows were skipped.
        warnings: Doubts about the fits, and the reason why any group could not be fitted.
    """

    groups: dict[str | None, Ranking]
    columns: dict[str, str | float]
    by: str | None
    replaced: bool
    notes: list[str]
    warnings: list[str]

    @property
    def fits(self) -> list[Fit]:
        """All the fits, group by group, with the best of each group first."""
        return [fit for ranking in self.groups.values() for fit in ranking.fits]

    def to_dict(self) -> dict[str, Any]:
        """Return every fit, a summary of each group, and the other attributes, for JSON."""
        groups = self.groups.items()
        return {
            "fits": [{"group": group, **fit.to_dict()} for group, ranking in groups for fit in ranking.fits],
            **(self.groups[None].summary() if None in self.groups else {}),
            "groups": [{"group": group, **ranking.summary()} for group, ranking in groups],
            **{key: getattr(self, key) for key in ("columns", "by", "replaced", "notes", "warnings")},
        }


def fit_trials(
    source: Source,
    *,
    replaced: bool,
    prey: str | None = None,
    eaten: str | None = None,
    predators: str | float | None = None,
    time: str | float | None = None,
    replicates: str | float | None = None,
    se: str | None = None,
    sd: str | None = None,
    time_factor: float = 1.0,
    by: str | None = None,
    forms: Sequence[str] | None = None,
    start: Mapping[str, float] | None = None,
    overdispersed: bool = False,
    bootstrap: int = 0,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> TrialFits:
    """Fit functional responses to feeding trials by maximum likelihood, and rank them by AICc.

    Args:
        source: A DataFrame, or the path of a delimited text file or an .xlsx workbook, with a row for each trial or
            for each treatment's mean.
        replaced: Whether eaten prey were replaced. If they were not, the fits allow for their depletion.
        prey: The column of prey offered. By default it is found by its usual names, as are the next three.
        eaten: The column of prey eaten.
        predators: The column of predators, or one number for all trials. It is 1 if no column is found.
        time: The column of durations, or one number for all trials, such as "40/24". It is 1 if no column is found.
        replicates: For a table of means, the column that says how many trials each is of, or one number for all. By
            default it is found by its usual names, as are the next two.
        se: The column of the means' standard errors.
        sd: The column of the standard deviations among trials, in place of `se`.
        time_factor: A factor that multiplies the times, to change their unit.
        by: A column that splits the trials into groups, which are fitted separately.
        forms: Names of forms, "all", or expressions in N, P and parameters. The default is all the forms that the data
            can tell apart.
        start: Rough values for the parameters of an expression.
        overdispersed: Whether to fit extra variance, with negative binomial or beta-binomial counts.
        bootstrap: The number of bootstrap samples for percentile intervals, from 100 to 100,000. With 0, intervals come
            from the profile likelihood.
        sheet: The sheet of a workbook to read. By default it is the one that has these columns.
        encoding: The encoding of a text file. By default it is detected.
        decimal: The decimal mark, "." or ",". By default it is inferred from the numbers.

    Returns:
        A `TrialFits`, with the ranked fits of each group. A group that cannot be fitted is left out, with a warning.

    Raises:
        ScenarioError: If an option is invalid, the table cannot be read, a column cannot be identified, a row holds
            impossible numbers, or no group can be fitted.
    """
    method = Method(forms, start, bootstrap)
    if not 0 < time_factor < math.inf:
        raise ScenarioError(f"time-factor: must be a positive number, not {time_factor:g}")
    given = {"prey": prey, "predators": predators, "time": time, "eaten": eaten}
    given |= {"replicates": replicates, "se": se, "sd": sd}
    named = [name for name in (*given.values(), by) if isinstance(name, str)]
    table = UserTable(source, usual_headings() + named, sheet, encoding, decimal)
    chosen, grouping = choose_columns(table, given), None if by is None else table.column(by)
    rows, labels = _usable_rows(table, chosen, grouping, replaced)
    rows[:, 2] *= time_factor
    counted = bool((rows[:, 1] % 1 == 0).all())
    notes = table.notes + ["Predators are not whole numbers, so they count as a density: P in place of P − 1."] * (
        not counted
    )
    groups, warnings = {}, overlooked_columns(table, given, chosen, grouping)
    if means := "replicates" in chosen:
        notes.append(_MEANS_NOTE)
    for label in dict.fromkeys(labels):
        about = "" if label is None else f"{label}: "
        try:
            if not rows[labels == label, 3].any():
                raise ScenarioError("no prey were eaten, so there is nothing to fit")
            own = rows[labels == label]
            if means:
                warnings += [about + warning for warning in _without_spread(own, replaced, overdispersed, bootstrap)]
                trials = trials_from_means(own, replaced, overdispersed, counted)
            else:
                trials = Trials(own[:, :4], replaced, overdispersed, counted)
            groups[label] = ranking = rank(trials, method)
            warnings += [about + warning for warning in ranking.warnings + _overdispersion(trials, ranking.best)]
        except ScenarioError as error:
            warnings.append(f"{about}{error}")
    if not groups:
        raise ScenarioError(f"{table.origin}: {warnings[-1]}")
    if len({str(label).casefold() for label in groups}) < len(groups):
        warnings.append(f"Some values of {by} differ only in letter case, and were kept apart.")
    columns = {role: table.headings[found] if isinstance(found, int) else found for role, found in chosen.items()}
    return TrialFits(groups, columns, by, replaced, notes, warnings)


def _without_spread(rows: np.ndarray, replaced: bool, overdispersed: bool, bootstrap: int) -> list[str]:
    """Say what is assumed of means that do not all have a spread, and refuse to resample them."""
    if spread_is_known(rows):
        return []
    if bootstrap:
        raise ScenarioError("bootstrap: needs the trials themselves, or an SE or SD for every mean. Leave it out.")
    lack = "The means have no SE or SD" if np.isnan(rows[:, 5]).all() else "Some means have no SE or SD"
    if overdispersed:
        return [
            f"{lack}, so the dispersion is judged from the scatter of the {len(rows)} means about each form, and AICc "
            "counts means, not trials."
        ]
    return [
        f"{lack}, so the trials are assumed to vary as {'Poisson' if replaced else 'binomial'} counts do. If they "
        "varied more, the intervals are too narrow; --overdispersed allows for that."
    ]


def _usable_rows(table: UserTable, chosen: Chosen, by: int | None, replaced: bool) -> tuple[np.ndarray, np.ndarray]:
    """Check the rows, and return those that can be fitted, with their groups.

    The columns are prey, predators, time, eaten, replicates and the standard deviation, which is nan if unknown.
    """
    columns = [found for found in chosen.values() if isinstance(found, int)]
    values = {
        role: table.numbers(found) if isinstance(found, int) else np.full(len(table), found)
        for role, found in ({"replicates": 1.0, "sd": math.nan} | chosen).items()
    }
    prey, predators, time, eaten, replicates = (values[r] for r in ("prey", "predators", "time", "eaten", "replicates"))
    deviation = values["se"] * np.sqrt(np.abs(replicates)) if "se" in values else values["sd"]
    rows = np.column_stack([prey, predators, time, eaten, replicates, deviation])
    labels = np.full(len(table), None) if by is None else table.labels(by)
    for column in (by, chosen["prey"], chosen["predators"], chosen["time"]):
        if isinstance(column, int):
            table.require_filled_down(column)
    table.refuse((rows < 0).any(axis=1), "a negative number", columns)
    table.refuse((replicates % 1 > 0) | (replicates == 0), "a number of replicates that is 0 or not whole", columns)
    advice = "if it is a mean, give its number of trials in a column n, or with --replicates"
    table.refuse(
        (eaten % 1 > 0) & ("replicates" not in chosen), f"a number eaten that is not whole ({advice})", columns
    )
    if not replaced:
        table.refuse(prey % 1 > 0, "a number of prey that is not whole, which depletion needs", columns)
        table.refuse(eaten > prey, "more prey eaten than offered (if prey were replaced, say --replaced)", columns)
    table.refuse((eaten > 0) & ((prey == 0) | (time == 0)), "prey eaten with none offered, or in no time", columns)
    # The spread is widest when one trial has all the kills or, with depletion, each has all of its prey eaten or none.
    mean = eaten + 0.05  # published means and spreads are rounded
    widest = mean**2 * replicates
    if not replaced:
        widest = np.minimum(widest, mean * (prey - eaten + 0.05) * replicates / np.maximum(replicates - 1, 1))
    too_wide = deviation > 1.1 * np.sqrt(widest) + 0.05 * np.sqrt(replicates)
    table.refuse(too_wide, "a spread that counts with that mean cannot have (is an SD given as an SE?)", columns)
    missing = np.isnan(rows[:, :5]).any(axis=1) | (pd.isna(labels) & (by is not None))
    idle = ~missing & (prey * predators * time == 0)
    table.note_dropped(missing, "with a missing value")
    table.note_dropped(idle, "with no prey, predators or time")
    if lost := (eaten * replicates)[idle].sum():
        table.notes.append(f"In those with no predators {lost:g} prey were lost, which the fits do not allow for.")
    if (missing | idle).all():
        raise ScenarioError(f"{table.origin} has no usable row. {' '.join(table.notes)}")
    return rows[~missing & ~idle], labels[~missing & ~idle]


def _overdispersion(trials: Trials, fit: Fit) -> list[str]:
    """Warn if the counts vary more about this fit than its likelihood allows, by Pearson's χ²."""
    freedom = round(trials.weights.sum()) - len(fit.parameters)
    if trials.scatter or freedom < 1:
        return []
    squares = float(trials.weights @ trials.residuals(fit.shape, fit.parameters)[1] ** 2)
    if squares < max(1.3 * freedom, special.chdtri(freedom, 0.01)):
        return []
    return [
        f"The counts have {squares / freedom:.2g} times the variance that even the best form allows, so the intervals "
        "are too narrow and AICc favours complex forms. Add --overdispersed."
    ]
