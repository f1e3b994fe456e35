"""Which problems the spectral method can take on. The rest are solved by finite volumes."""

from __future__ import annotations

from ecomodel.errors import ScenarioError
from ecomodel.processes import PAUSES, require_handled
from ecomodel.processes.handlers import LOCAL_EVENTS, RANGES
from ecomodel.scenario import Scenario

_MOVEMENTS = ("diffusion", "preference", "drift", "taxis", "pursuit", "jumps", "runs")
_CLOSURES = ("linear", "convective", "momentum")


class NotSmooth(Exception):
    """The problem, or its solution from here on, is not a sum of a few waves. The message says why."""


def require_smooth_model(scenario: Scenario) -> None:
    """Raise `NotSmooth` unless the spectral method covers the scenario's habitat and every kind of process in it."""
    domain = scenario.domain
    if not domain.is_plain or domain.absorbs:
        raise NotSmooth("the habitat has a shore, or an edge that is neither periodic nor closed")
    try:
        require_handled(scenario.processes, "it", (*LOCAL_EVENTS, *PAUSES, *RANGES, *_MOVEMENTS))
    except ScenarioError as refusal:
        raise NotSmooth(str(refusal).rstrip(".")) from None
    for name, species in scenario.species.items():
        if any(speed != 0 and edge.reflects for speed, edge in zip(species.drift, domain.edges, strict=True)):
            raise NotSmooth(f"species.{name}.drift runs into a wall")
        if species.runs and not species.runs.walk:
            raise NotSmooth(f"the runs of {name} never turn")
        if species.pursuit and species.pursuit.closure not in _CLOSURES:
            raise NotSmooth(f"it does not cover the {species.pursuit.closure} closure of the pursuit of {name}")
