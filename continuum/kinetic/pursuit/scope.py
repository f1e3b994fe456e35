"""Which models the kinetic closure of pursuit covers, and how many classes of velocity it takes for them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from continuum.roles import Roles
from ecomodel.errors import ScenarioError
from ecomodel.processes import Flow, Rates
from ecomodel.processes.base import KINETIC
from ecomodel.processes.movements.pursuit import Pursuit
from ecomodel.scenario import Scenario
from ecomodel.scenario.limits import FEWEST_VELOCITIES, MAX_VELOCITIES

_FEWEST, _MOST = 16, 64  # classes on each side of rest


def kinetic_pursuers(scenario: Scenario) -> list[Pursuit]:
    """Return each pursuit that has the kinetic closure."""
    return [species.pursuit for species in scenario.species.values() if species.pursuit and species.pursuit.is_kinetic]


def exchanges(scenario: Scenario, name: str) -> Iterator[tuple[Flow, str]]:
    """Yield each flow that takes a velocity between a species and another pursuer, with the name of that other."""
    for flow in Rates(scenario).flows:
        if flow.crosses and flow.rate != 0 and name in (flow.subject, flow.adds):
            other = str(flow.adds if flow.subject == name else flow.subject)
            if scenario.species[other].pursuit:
                yield flow, other


def beyond_kinetic(scenario: Scenario, name: str) -> str | None:
    """Name whatever in a pursuer's habitat or movement keeps the kinetic closure from covering it, or return None."""
    domain = scenario.domain
    if domain.dimensions > 1:
        return f"pursuit in {'two' if domain.dimensions == 2 else 'three'} dimensions"
    if domain.shape:
        return "pursuit in a habitat with a shore (domain.inside)"
    for end in domain.ends[0]:
        if end.drains or end.leak or end.held(name):
            return f"pursuit by an edge that is {end.description} (domain.boundary)"
    for feature in (feature for movement in scenario.species[name].movements for feature in movement.features()):
        if feature.kind not in ("pursuit", KINETIC, "diffusion"):
            return f"pursuit together with {feature.kind} ({feature.key})"
    if landing := Rates(scenario).dispersing(name):
        return f"pursuit together with dispersal (species.{landing[0].subject}.dispersal)"
    return None


def require_covered(scenario: Scenario) -> None:
    """Refuse any pursuit whose kinetic closure does not cover the model."""
    pursuers = kinetic_pursuers(scenario)
    for pursuit in pursuers:
        _require_covered(scenario, pursuit)


def _require_covered(scenario: Scenario, pursuit: Pursuit) -> None:
    if reason := beyond_kinetic(scenario, pursuit.species):
        raise ScenarioError(f"{pursuit.key}.closure: {KINETIC} does not cover {reason}. Use another closure.")
    kinetic = [one.species for one in kinetic_pursuers(scenario)]
    for flow, other in exchanges(scenario, pursuit.species):
        if other not in kinetic:
            raise ScenarioError(
                f"{flow.event.key}: passes velocities between {pursuit.species}, which has {KINETIC}, and {other}, "
                f"which has not. Use --set species.{other}.pursuit.closure=kinetic"
            )


def require_solvable(scenario: Scenario, pursuit: Pursuit, roles: Roles) -> None:
    """Refuse a pursuit with the kinetic closure that is not carried by individuals, and cannot be solved either."""
    name = pursuit.species
    if name in roles.given:
        raise ScenarioError(
            f"{pursuit.key}.closure: {KINETIC} has no velocity field for individuals to share. It is the limit of "
            "individuals that carry their own: use --set agents.velocity=own"
        )
    _require_covered(scenario, pursuit)
    for flow, other in exchanges(scenario, name):
        if other in roles.given:
            raise ScenarioError(
                f"{flow.event.key}: {KINETIC} does not cover velocities that pass between a field and individuals. Add "
                f"{name} to agents.species."
            )
    if scenario.solver.method not in ("auto", "finite-volume", "explicit"):
        raise ScenarioError(
            f'solver.method: the {scenario.solver.method} method does not cover {KINETIC} of pursuit. Use "auto".'
        )


def class_count(scenario: Scenario) -> int:
    """Return the number of classes of velocity. It is odd, so that one class is at rest."""
    return 2 * _on_each_side(scenario.solver.velocities, scenario.domain.cells[0]) + 1


def _on_each_side(given: int | None, cells: int) -> int:
    return given // 2 if given else min(max(cells // 4, _FEWEST), _MOST)


def classes_in_step(scenario: Scenario, cells: Sequence[int]) -> dict[str, int]:
    """Return any scenario value that is needed to keep the classes of velocity in proportion to other `cells`.

    A check on a second grid then takes in the error of the classes, and a finer grid shrinks it.
    """
    if not kinetic_pursuers(scenario):
        return {}
    wanted = round(class_count(scenario) // 2 * cells[0] / scenario.domain.cells[0])
    wanted = min(max(wanted, FEWEST_VELOCITIES // 2), MAX_VELOCITIES // 2)
    return (
        {} if wanted == _on_each_side(scenario.solver.velocities, cells[0]) else {"solver.velocities": 2 * wanted + 1}
    )


def flags_for_cells(scenario: Scenario, cells: Sequence[int]) -> str:
    """Return the flags that put a scenario on other `cells`, with any classes of velocity in proportion."""
    more = "".join(f" --set {key}={value}" for key, value in classes_in_step(scenario, cells).items())
    return f"--set 'domain.cells={list(cells)}'{more}"
