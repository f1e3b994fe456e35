"""The noise that the events of individuals make, as linear noise theory counts it."""

from __future__ import annotations

import numpy as np

from continuum.linearisation import Linearisation
from ecomodel.errors import ScenarioError
from ecomodel.processes import LOCAL_EVENTS, RANGES, require_handled
from ecomodel.scenario import Scenario
from ecomodel.uniform.states import require_plain

PURPOSE = "the linear noise approximation"
_HANDLED = (*LOCAL_EVENTS, *RANGES, "diffusion", "drift", "taxis", "pursuit", "jumps")


def require_known_noise(scenario: Scenario) -> None:
    """Refuse a scenario with no individuals, with edges that lose them, or with a process whose noise is not known."""
    require_handled(scenario.processes, PURPOSE, _HANDLED)
    if scenario.agents.scale is None or not scenario.agents.species:
        raise ScenarioError(f"{PURPOSE} does not apply: it needs agents.scale and agents.species")
    require_plain(scenario.domain, PURPOSE)
    if scenario.domain.absorbs:
        raise ScenarioError(f"{PURPOSE} does not apply: it does not cover hostile edges")


def event_noise(linear: Linearisation, wavenumbers: np.ndarray, cloud: np.ndarray) -> np.ndarray:
    """Return the events' part of the noise matrix, at a scale of 1, as an array [wave, unknown, unknown].

    An event with the rate ρ per volume, which changes the counts by the vector s, adds ρ·s·sᵀ. Where it changes two
    individuals that met, they lie apart by the feeding kernel and by both their clouds.

    Args:
        linear: The model at its equilibrium.
        wavenumbers: The wavenumber of each wave.
        cloud: The factor by which one individual's cloud damps each wave.
    """
    noise = np.zeros((len(wavenumbers), linear.size, linear.size))
    for event in linear.rates.events:
        for term in event.noise(linear.value, linear.scenario.agents.species):
            overlap = cloud**2 if term.encounter else 1.0
            for kernel in filter(None, (term.kernel, *term.dispersals)):
                overlap = overlap * kernel.transform(wavenumbers)
            noise[:, linear.names.index(term.first), linear.names.index(term.second)] += term.amount * overlap
    return noise
