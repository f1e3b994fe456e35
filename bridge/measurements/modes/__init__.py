"""Means, smoothing, variances and counting noise of fields, in a plain box or in a habitat with borders."""

from bridge.measurements.modes.bordered import BorderedModes
from bridge.measurements.modes.box import Modes
from ecomodel.scenario import Scenario


def modes_of(scenario: Scenario) -> Modes:
    """Return what measures fields in a scenario's habitat."""
    return Modes(scenario.domain) if scenario.borders is None else BorderedModes(scenario.domain, scenario.borders)
