"""The report on whether a population persists."""

from __future__ import annotations

import math

from continuum.persistence.invasion import EIGENVALUE, FLOQUET, LONG_RUN
from experiments.pages.report import Report
from experiments.persistence.figures import growth_figure, profile_figure
from experiments.persistence.run import Persistence
from experiments.wording import number

_METHODS = {
    EIGENVALUE: "The growth rate is the principal eigenvalue of the PDE for a population that is too rare to crowd.",
    FLOQUET: "The growth rate is the logarithm of the factor by which a rare population grows in a period, per time.",
    LONG_RUN: "The residents keep changing, so the growth rate is a mean over a long time.",
}
_MOMENTS = {EIGENVALUE: "", FLOQUET: " at the start of a period", LONG_RUN: " at one moment"}


def persistence_report(found: Persistence) -> Report:
    """Report the growth rate, the profile, and any threshold and founding groups."""
    invasion, domain = found.invasion, found.invasion.scenario.domain
    findings = [found.description, *(part.description for part in (found.threshold, found.establishment) if part)]
    if others := [name for name in found.scenario.species if name not in found.fate.classes]:
        findings.append(f"To ask about another species, add --species {' or '.join(others)}.")
    rows = [["Growth when rare", number(found.growth, 6)], ["Method", invasion.method]]
    if invasion.period:
        rows.append(["Period", number(invasion.period, 6)])
    if found.growth and math.isfinite(found.growth):
        rows.append([f"Time to {'double' if found.growth > 0 else 'halve'}", number(math.log(2) / abs(found.growth))])
    if not domain.well_mixed:
        rows.append(["Cells", " × ".join(map(str, domain.cells))])
        rows.append(["Centre of the profile", ", ".join(f"{axis} = {x:.7g}" for axis, x in found.centre.items())])
    if second := found.second_grid:
        other = f"{number(second['growth'], 6)} on {' × '.join(map(str, second['cells']))} cells"
        rows.append(["Grid error", f"{number(found.grid_error, 2)}, from {other}"])
    caption = f"Where the population lives while it is rare{_MOMENTS[invasion.method]}. Its mean density is set to 1."
    figures = [(profile_figure(found), caption + " The means are over z." * (domain.dimensions == 3))]
    if found.threshold:
        figures.append((growth_figure(found.threshold), "The growth rate on the scenario's own grid."))
    return Report("Persistence in the habitat", findings, found.warnings, figures, [rows], _METHODS[invasion.method])
