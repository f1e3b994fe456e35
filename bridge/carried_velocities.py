"""Why pursuers that carry their own velocities need not follow the closure of a PDE, and which one they do follow."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from continuum.kinetic.pursuit.scope import beyond_kinetic
from ecomodel.scenario import Scenario


def closure_gaps(
    scenario: Scenario, solved: Scenario, agents: dict[str, Any] | None = None, *, found: bool = False
) -> Iterator[str]:
    """Explain where pursuers that carry their velocities do not follow the closure of a PDE.

    Args:
        scenario: That of the individuals.
        solved: That of the PDE.
        agents: The individuals' summary, if it is at hand.
        found: Whether a gap was measured. If not, a closure is only questioned if it cannot be their limit.
    """
    alignment = scenario.agents.alignment
    for name in scenario.agents.species if scenario.agents.velocity == "own" else ():
        pursuit = solved.species[name].pursuit
        if not pursuit or not scenario.species[name].pursuit:
            continue
        spread = agents["species"][name].get("velocity_spread") if agents else None
        scatter = f" Here neighbours' velocities differ by {spread:.3g} (rms about the local mean)." if spread else ""
        aligning, switch = "" if alignment else " --set agents.alignment=20", f"--set {pursuit.key}.closure="
        kinetic = f" The kinetic closure holds at any alignment: try {switch}kinetic"
        kinetic *= not beyond_kinetic(scenario, name)
        if pursuit.is_kinetic:
            if solved.agents.alignment != alignment:
                yield (
                    f"The individuals of {name} align at the rate {alignment:g}, but the kinetic closure was solved "
                    f"with agents.alignment = {solved.agents.alignment:g}."
                )
        elif pursuit.closure != "momentum":
            yield (
                f"Each individual of {name} carries its own velocity, and the PDE's {pursuit.closure} closure is not "
                "the limit of such individuals, however many there are. It gives everyone at a place one velocity, "
                f"which stays there; but individuals take their velocity along as they move.{scatter} When they align "
                f"strongly with their neighbours they follow the momentum closure ({switch}momentum{aligning})."
                f"{kinetic}"
            )
        elif aligning or found:
            habit = f"align with their neighbours only at the rate {alignment:g}" if alignment else "do not align"
            yield (
                f"The momentum closure gives every {name} at a place one velocity, and these individuals {habit}."
                f"{scatter} It holds only if alignment or friction keeps the spread of their velocities small"
                f"{f' ({aligning.strip()})' * bool(aligning)}.{kinetic}"
            )
