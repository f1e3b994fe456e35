"""Reading and checking a scenario: the one description of a model that every engine starts from."""

from ecomodel.scenario.scenario import Scenario
