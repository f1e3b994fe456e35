"""Fits and ranks functional responses, from a user's table of feeding trials."""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bridge.outside.tables.table import Source, UserTable
from bridge.trophic.fitting import Fit, Method, Ranking, rank
from bridge.trophic.observations import Trials
from ecomodel.errors import ScenarioError

# Each role has two lists of headings. Those in the first leave no doubt. Those in the second count only if none of the
# first is present and, except for the time, only if the column holds numbers.
_USUAL_HEADINGS = {
    "prey": (
        "nprey preyoffered offered ninitial initial n0 nstart initialprey preyinitial initialdensity preydensity "
        "preynumber numberofprey preycount preyabundance noffered offeredprey noprey numprey",
        "prey n density start resource resources",
    ),
    "predators": (
        "npredator npredators npred npreds predators predatordensity preddensity predatornumber numberofpredators "
        "predatorcount predatorabundance consumers nopredators numpredators noofpredators",
        "predator pred preds p consumer",
    ),
    "time": (
        "duration durationh trialduration exposure exposuretime trialtime",
        "time t tend hours days minutes timeh timehours timed timedays timemin",
    ),
    "eaten": (
        "eaten neaten consumed nconsumed preyeaten preyconsumed killed nkilled preykilled kills numbereaten "
        "numberconsumed numberkilled",
        "ne dead ndead",
    ),
}


@dataclass(frozen=True)
class TrialFits:
    """The outcome of `fit_trials`.

    Attributes:
        groups: A `Ranking` for each value of the column `by`. Without `by` there is one ranking, under None.
        columns: The heading, or the constant, that each of prey, predators, time and eaten was taken from.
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
        source: A DataFrame, or the path of a delimited text file or an .xlsx workbook, with a row for each trial.
        replaced: Whether eaten prey were replaced. If they were not, the fits allow for their depletion.
        prey: The column of prey offered. By default it is found by its usual names, as are the next three.
        eaten: The column of prey eaten.
        predators: The column of predators, or one number for all trials. It is 1 if no column is found.
        time: The column of durations, or one number for all trials. It is 1 if no column is found.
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
    expected = [name for names in _USUAL_HEADINGS.values() for name in " ".join(names).split()]
    table = UserTable(
        source, expected + [name for name in (*given.values(), by) if isinstance(name, str)], sheet, encoding, decimal
    )
    chosen = _choose_columns(table, given)
    rows, labels = _usable_rows(table, chosen, None if by is None else table.column(by), replaced)
    rows[:, 2] *= time_factor
    counted = bool((rows[:, 1] % 1 == 0).all())
    notes = table.notes + ["Predators are not whole numbers, so they count as a density: P in place of P − 1."] * (
        not counted
    )
    groups, warnings = {}, _overlooked_columns(table, given, chosen, by)
    for label in dict.fromkeys(labels):
        about = "" if label is None else f"{label}: "
        try:
            if not rows[labels == label, 3].any():
                raise ScenarioError("no prey were eaten, so there is nothing to fit")
            trials = Trials(rows[labels == label], replaced, overdispersed, counted)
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


def _choose_columns(table: UserTable, given: Mapping[str, str | float | None]) -> dict[str, int | float]:
    """Return, for each role, the index of its column (an int) or its constant value (a float)."""
    chosen: dict[str, Any] = {}
    for role, name in given.items():
        if role in ("predators", "time") and name is not None and not table.matching([str(name)]):
            with contextlib.suppress(ValueError):
                chosen[role] = float(name)
        if name is not None and role not in chosen:
            chosen[role] = table.column(str(name))
    named = [column for column in chosen.values() if isinstance(column, int)]
    if len(set(named)) < len(named):
        raise ScenarioError("one column was named for two of --prey, --predators, --time and --eaten")
    for role in (role for role in given if role not in chosen):
        sure, likely = (
            [column for column in table.matching(names.split()) if column not in named]
            for names in _USUAL_HEADINGS[role]
        )
        found = sure or [column for column in likely if role == "time" or not table.is_text(column)]
        if len(found) > 1 or (not found and role in ("prey", "eaten")):
            problem = f"could be any of {', '.join(table.headings[c] for c in found)}" if found else "has no usual name"
            raise ScenarioError(
                f"{table.origin}: the column for {role} {problem}. Name it with --{role}. The columns are: "
                f"{', '.join(filter(None, table.headings))}."
            )
        chosen[role] = found[0] if found else 1.0
    return {role: chosen[role] for role in given}


def _overlooked_columns(
    table: UserTable, given: Mapping[str, str | float | None], chosen: Mapping[str, int | float], by: str | None
) -> list[str]:
    """Warn if predators or time defaulted to 1, although an unused column has a heading that suggests them."""
    warnings, used = [], [column for column in chosen.values() if isinstance(column, int)]
    for role, sound in (("predators", "pred|consumer"), ("time", "time|durat|hour|expos")):
        alike = [
            heading
            for column, heading in enumerate(table.headings)
            if re.search(sound, heading.casefold())
            and column not in used
            and heading != by
            and not table.is_text(column)
        ]
        if alike and given[role] is None and isinstance(chosen[role], float):
            warnings.append(f"Took {role} as 1. If '{alike[0]}' is that column, name it with --{role}.")
    return warnings


def _usable_rows(
    table: UserTable, chosen: Mapping[str, int | float], by: int | None, replaced: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Check the trials, and return those that can be fitted as [prey, predators, time, eaten], with their groups."""
    for role, found in chosen.items():
        if isinstance(found, float) and not 0 < found < math.inf:
            raise ScenarioError(f"--{role}: must be a column or a positive number, not {found:g}")
    columns = [found for found in chosen.values() if isinstance(found, int)]
    rows = np.column_stack(
        [table.numbers(c) if isinstance(c, int) else np.full(len(table), c) for c in chosen.values()]
    )
    labels = np.full(len(table), None) if by is None else table.labels(by)
    prey, predators, time, eaten = rows.T
    table.refuse((rows < 0).any(axis=1), "a negative number", columns)
    table.refuse(eaten % 1 > 0, "a number eaten that is not whole (give each trial's count, not a mean)", columns)
    if not replaced:
        table.refuse(prey % 1 > 0, "a number of prey that is not whole, which depletion needs", columns)
        table.refuse(eaten > prey, "more prey eaten than offered (if prey were replaced, say --replaced)", columns)
    table.refuse((eaten > 0) & ((prey == 0) | (time == 0)), "prey eaten with none offered, or in no time", columns)
    missing = np.isnan(rows).any(axis=1) | (pd.isna(labels) & (by is not None))
    idle = ~missing & (prey * predators * time == 0)
    table.note_dropped(missing, "with a missing value")
    table.note_dropped(idle, "with no prey, predators or time")
    if lost := eaten[idle].sum():
        table.notes.append(f"In those with no predators {lost:g} prey were lost, which the fits do not allow for.")
    if (missing | idle).all():
        raise ScenarioError(f"{table.origin} has no usable row. {' '.join(table.notes)}")
    return rows[~missing & ~idle], labels[~missing & ~idle]


def _overdispersion(trials: Trials, fit: Fit) -> list[str]:
    """Warn if the counts vary more about this fit than its likelihood allows, by Pearson's χ²."""
    freedom = trials.count - len(fit.parameters)
    if trials.scatter or freedom < 1:
        return []
    squares = float(trials.weights @ trials.residuals(fit.shape, fit.parameters)[1] ** 2)
    if squares < max(1.3 * freedom, special.chdtri(freedom, 0.01)):
        return []
    return [
        f"The counts have {squares / freedom:.2g} times the variance that even the best form allows, so the intervals "
        "are too narrow and AICc favours complex forms. Add --overdispersed."
    ]
