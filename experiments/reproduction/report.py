"""What a reproduction of the papers has to say."""

from __future__ import annotations

import collections
import math

from bridge.measurements.ladder import Estimate
from experiments.pages.report import Report
from experiments.reproduction.checks import AGENTS_TOLERANCE, Check
from experiments.reproduction.run import Reproduction
from experiments.wording import estimate, number


def row_of(check: Check) -> dict[str, str]:
    """A measured value shows one digit more than the expected one."""
    entry, (_, text, source, rounding) = check.to_dict(), check.expected
    decimals = max(-math.floor(math.log10(rounding)), 0) if rounding else 4
    return {
        "expected": f"{text} ({source})" if source else text,
        "measured": check.measured if isinstance(check.measured, str) else f"{check.measured.value:z.{decimals}f}",
        "tolerance": "" if check.tolerance is None else f"±{number(check.tolerance, 2)}",
        "tolerance_from": entry["tolerance_from"] or "",
        "verdict": "holds" if check.holds else "DOES NOT HOLD",
        "agents": estimate(entry, "agents") if isinstance(check.agents, Estimate) else check.agents or "",
        "agents_verdict": check.agents_verdict or "",
    }


def _failure(system: str, check: Check) -> str:
    row = row_of(check)
    within = f" {row['tolerance']}" * bool(row["tolerance"])
    found = f"expected {row['expected']}{within}, measured {row['measured']}."
    return f"Does not hold: {system}, {check.name}: {found} {check.reason or check.note}".rstrip()


def reproduction_report(found: Reproduction) -> Report:
    checks = found.checks
    failures = [_failure(system, check) for system, check in checks if not check.holds]
    verdicts = collections.Counter(check.agents_verdict for _, check in checks)
    headline = (
        f"{len(checks) - len(failures)} of {len(checks)} values hold. Of those also measured on individuals, "
        f"{verdicts['agree']} agree, {verdicts['differ']} differ and {verdicts['undecided']} are undecided."
    )
    tables = []
    for entry in found.systems:
        rows = [[entry.name, "expected", "measured", "tolerance", "", "individuals", ""]]
        for check in entry.checks:
            rows.append([check.name, *(text for key, text in row_of(check).items() if key != "tolerance_from")])
        tables.append(rows)
    return Report(
        "The papers, computed afresh",
        [headline, *failures],
        found.warnings,
        [],
        tables,
        "P marks a value that the paper prints, and R a reference value from separate solvers. A value holds if the "
        "PDE or its theory comes within the tolerance: half a unit of the last digit given, plus any known error of "
        "the measurement, which is named. Individuals agree if their whole 95% interval is within "
        f"{AGENTS_TOLERANCE:.0%} of the expected value, differ if none of it is, and are otherwise undecided.",
    )
