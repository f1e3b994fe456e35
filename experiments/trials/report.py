"""What fits of functional responses have to say."""

from __future__ import annotations

from typing import TYPE_CHECKING, cast

from bridge.trophic.forms import FORMS
from bridge.trophic.observations import Trials
from experiments.pages.report import Report
from experiments.trials.figures import fits_figure
from experiments.wording import estimate, number

if TYPE_CHECKING:
    from bridge.trophic.fitting import Ranking
    from bridge.trophic.trials import TrialFits

_MOST_FIGURES = 12
FITS_CAPTION = "The best forms, and their residuals."


def ranking_findings(ranking: Ranking, about: str) -> list[str]:
    best, summary = ranking.best, ranking.summary()
    weight = "" if best.weight is None or len(ranking.fits) < 2 else f", with an AICc weight of {best.weight:.2f}"
    findings = [f'{about}{best.form} fits best{weight}: response = "{best.response}"']
    design = ranking.observations.design
    if best.form in FORMS and "c" in best.parameters and (design.others != design.predators).any():
        findings.append(f"{about}The fit has c·(P − 1), for counted predators; that response has c·P, for densities.")
    if summary["m_form"]:
        findings.append(
            f"{about}The interference exponent m is {estimate(_rounded(summary), 'm', 3)}, by {summary['m_form']}."
        )
    return findings + [
        f"{about}In {fit.form}, {' '.join(fit.notes)}"
        for fit in ranking.fits
        if fit.unidentified or fit.notes[len(fit.on_bound) :]
    ]


def _rounded(summary: dict) -> dict:
    return summary | {"m": round(summary["m"], 6)}


def ranking_table(ranking: Ranking, heading: str = "form") -> list[list[str]]:
    rows = [[heading, "nll", "AICc", "weight", "parameters (95% intervals)"]]
    for fit in ranking.fits:
        values = fit.parameters | fit.scatter
        entry = {name: round(value, 6) if name == "m" and fit.exact else value for name, value in values.items()}
        described = [
            f"{name} = {estimate({'': entry[name], '_interval': fit.intervals[name]}, '')}"
            + " not identified" * (name in fit.unidentified)
            + " on its bound" * (name in fit.on_bound)
            for name in values
        ]
        aicc = "exact" if fit.exact else "–" if fit.aicc is None else f"{fit.aicc:.2f}"
        rows.append(
            [fit.form, f"{fit.nll:.3f}", aicc, "–" if fit.weight is None else f"{fit.weight:.3f}", ", ".join(described)]
        )
    return rows


def trials_report(found: TrialFits, overdispersed: bool, bootstrap: int) -> Report:
    taken = [
        f"{role} from '{column}'" if isinstance(column, str) else f"{role} as {number(column)} throughout"
        for role, column in found.columns.items()
    ]
    count = sum(cast(Trials, ranking.observations).trials for ranking in found.groups.values())
    findings, tables = [], []
    figures: list = []
    for group, ranking in found.groups.items():
        findings += ranking_findings(ranking, "" if group is None else f"{group}: ")
        tables.append(ranking_table(ranking, group or "form"))
        if len(figures) < _MOST_FIGURES:
            figures.append((fits_figure(ranking, group or ""), f"{FITS_CAPTION} Larger dots stand for several trials."))
    counts = (("binomial", "beta-binomial"), ("Poisson", "negative binomial"))[found.replaced][overdispersed]
    return Report(
        f"{count:,} trials, with prey {'replaced' if found.replaced else 'depleted'}",
        [*findings, f"Used {count:,} trials, taking {', '.join(taken)}.", *found.notes],
        found.warnings,
        figures,
        tables,
        f"Maximum likelihood, with {counts} counts. Intervals are from "
        f"{f'{bootstrap:,} bootstrap samples' if bootstrap else 'the profile likelihood'}. In a response, N and P are "
        "numbers per arena.",
    )
