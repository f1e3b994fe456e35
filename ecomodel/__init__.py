"""What a model is: scenarios, their formulas and the layout of results. Nothing here simulates."""

from typing import TYPE_CHECKING

from ecomodel.runtime.lazy import on_first_use

if TYPE_CHECKING:
    from ecomodel.errors import AccuracyWarning, RunError, ScenarioError
    from ecomodel.runtime.results import scenario_of
    from ecomodel.scenario import Scenario
    from ecomodel.scenario.loading import catalogue, load

__all__ = ["AccuracyWarning", "RunError", "Scenario", "ScenarioError", "catalogue", "load", "scenario_of"]
__getattr__ = on_first_use(
    __name__,
    {
        "errors": "AccuracyWarning RunError ScenarioError",
        "scenario.loading": "catalogue load",
        "runtime.results": "scenario_of",
        "scenario": "Scenario",
    },
)
