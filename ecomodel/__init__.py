"""What a model is: scenarios, their formulas and the layout of results. Nothing here simulates."""

from ecomodel.errors import AccuracyWarning, RunError, ScenarioError
from ecomodel.loading import catalogue, load
from ecomodel.results import scenario_of
from ecomodel.scenario import Scenario

__all__ = ["AccuracyWarning", "RunError", "Scenario", "ScenarioError", "catalogue", "load", "scenario_of"]
