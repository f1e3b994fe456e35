"""What a reproduction of the papers has to say."""

from __future__ import annotations

import collections
import math

from bridge.measurements.ladder import Estimate
from experiments.pages.report import Report
from experiments.reproduction.checks import AGENTS_TOLERANCE, GRID_ALLOWANCE, Check, Measured
from experiments.reproduction.run import Reproduction
from experiments.wording import estimate, number

_VERDICTS = {"holds": "holds", "refuted": "REFUTED", "missed": "DOES NOT HOLD"}


def _figure(check: Check, measured: Measured | str) -> str:
    """A measured value shows one digit more than the expected one."""
    rounding = check.expected.rounding
    decimals = max(-math.floor(math.log10(rounding)), 0) if rounding else 4
    return measured if isinstance(measured, str) else f"{measured.value:z.{decimals}f}"


def second_of(check: Check) -> str:
    """What a second method gave, with its name, or nothing."""
    return f"{_figure(check, check.second.measured)} by {check.second.method}" if check.second else ""


def row_of(check: Check) -> dict[str, str]:
    """The texts of a check's row in a table."""
    entry, (_, text, source, _) = check.to_dict(), check.expected
    return {
        "expected": f"{text} ({source})" if source else text,
        "measured": _figure(check, check.measured),
        "tolerance": "" if check.tolerance is None else f"±{number(check.tolerance, 2)}",
        "tolerance_from": entry["tolerance_from"] or "",
        "verdict": _VERDICTS[check.verdict],
        "agents": estimate(entry, "agents") if isinstance(check.agents, Estimate) else check.agents or "",
        "agents_verdict": check.agents_verdict or "",
    }


def _failure(system: str, check: Check) -> str:
    row = row_of(check)
    within = f" {row['tolerance']}" * bool(row["tolerance"])
    found = f"expected {row['expected']}{within}, measured {row['measured']}"
    found += f" by {check.method}, and {second_of(check)}." if check.second else "."
    label = "Refuted" if check.refuted else "Does not hold"
    return f"{label}: {system}, {check.name}: {found} {check.reason or check.note}".rstrip()


def reproduction_report(found: Reproduction) -> Report:
    checks = found.checks
    missed, refuted = (
        [_failure(system, check) for system, check in checks if check.verdict == verdict]
        for verdict in ("missed", "refuted")
    )
    others = f" Two independent methods refute {len(refuted)}, and we miss {len(missed)}." * bool(refuted)
    verdicts = collections.Counter(check.agents_verdict for _, check in checks)
    headline = (
        f"{len(checks) - len(missed) - len(refuted)} of {len(checks)} values hold.{others} "
        "Of those also measured on individuals, "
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
        [headline, *missed, *refuted],
        found.warnings,
        [],
        tables,
        "P marks a value that the paper prints, and R a reference value from separate solvers. A value holds if the "
        "PDE or its theory comes within the tolerance: half a unit of the last digit given, plus any known error of "
        f"the measurement, which is named. Our own grid adds at most {GRID_ALLOWANCE:.2%} of the value. A value is "
        "refuted if two independent methods agree with each other and both rule it out. "
        "Individuals agree if their whole 95% interval is within "
        f"{AGENTS_TOLERANCE:.0%} of the expected value, differ if none of it is, and are otherwise undecided.",
    )
