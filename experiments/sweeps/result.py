"""The result of a finished sweep."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pandas as pd

from experiments.sweeps.plan import SweepPlan


@dataclass(frozen=True)
class SweepResult:
    plan: SweepPlan
    table: pd.DataFrame
    summary: dict[str, Any]
    measured: list[dict[str, Any] | None]  # for each row, what the plan's measure gave
    computed: int  # runs that were not stored before

    @property
    def version_warnings(self) -> list[str]:
        """Say which of the runs were stored by another version of ecobridge."""
        return [
            f"{count:,} of these runs come from ecobridge {version}, and this is "
            f"{self.summary['versions']['ecobridge']}. To have them done again, use a new folder."
            for version, count in self.summary["reused_from_versions"].items()
        ]
