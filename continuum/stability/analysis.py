"""Everything that linear theory says about a scenario, and what to call it."""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from continuum.persistence.fates import DIES_OUT, PERSISTS, UNDETERMINED, Fate, fates, habitat_matters, overall
from continuum.stability.dispersion import Dispersion, NoSlope, Wave
from continuum.stability.posedness import REMEDY
from continuum.stability.traits import dispersion_of
from ecomodel.scenario import Scenario
from ecomodel.uniform.equilibria import MAX_SPECIES_FOR_BOUNDARY_SEARCH, all_equilibria
from ecomodel.uniform.states import require_uniform

_LISTED_MODES = 200
_WORDS = {
    "stable": "Stable: every small disturbance dies away.",
    "neutral": "Neutrally stable: no small disturbance grows, but some do not die away either.",
    "ill posed": f"Ill posed: the shorter a wave, the faster it grows, without bound. {REMEDY}",
    "Hopf": "Hopf instability: the whole habitat starts to cycle in step.",
    "uniform": "Uniform instability: even well mixed, the densities run away from this equilibrium, without cycling.",
    "Turing": "Turing instability: a stationary pattern grows.",
    "oscillatory": "Oscillatory instability at finite wavelength: standing or travelling waves grow.",
    "flow-induced": "Flow-induced instability: travelling bands grow, which would not without the flow.",
    "short-wave": "Short-wave instability: the shortest waves grow fastest, at a bounded rate.",
    DIES_OUT: "The uniform equilibrium is not reached.",
    UNDETERMINED: "Far from the edges no small disturbance grows, but the edges may take more than is born.",
}
_WELL_MIXED_WORDS = {
    "Hopf": "Hopf instability: the population starts to cycle.",
    "uniform": "Unstable: the totals run away from this equilibrium, without cycling.",
}


@dataclass(frozen=True)
class Equilibrium:
    """A uniform state of the PDE that does not change in time.

    Attributes:
        densities: Each species' density, by name.
        eigenvalue: The leading eigenvalue of uniform disturbances.
        verdict: "stable", "unstable" or "neutral" against those; or "not smooth" if the rates have no slope there.
    """

    densities: dict[str, float]
    eigenvalue: complex

    @property
    def stable(self) -> bool:
        return self.verdict == "stable"

    @property
    def verdict(self) -> str:
        growth = self.eigenvalue.real
        if math.isnan(growth):
            return "not smooth"
        return "neutral" if abs(growth) <= 1e-10 * abs(self.eigenvalue) else "stable" if growth < 0 else "unstable"

    def to_dict(self) -> dict[str, Any]:
        rates = {"growth": self.eigenvalue.real, "frequency": abs(self.eigenvalue.imag)}
        return {"densities": self.densities, "stable": self.stable, **rates}


@dataclass(frozen=True)
class Stability:
    """The linear theory of the equilibrium at which all species coexist, as `linear_stability` returns it.

    With a trait there is only k = 0, and `to_dict` adds the leading `eigenvalues` and, under `structured`, each size
    distribution.

    Attributes:
        equilibrium: Each species' density, by name.
        well_posed: False if ever shorter waves grow without bound.
        kinds: The name of each instability, the fastest first; or ["stable"], ["neutral"] or ["ill posed"]. If a
            population is lost over hostile edges, it starts with "dies out". If that cannot be settled, "undetermined"
            takes the place of "stable" or "neutral".
        mechanism: What drives the waves of two species with taxis.
        fastest: The wave that grows fastest, over all wavenumbers.
        fastest_mode: The fastest of those that fit the domain.
        modes: The waves that fit the domain, each with its mode numbers.
        unstable_band: The least and the greatest wavenumber that grow, if any do.
        smallest_domain: The least length of the first axis, with its boundary, that a growing wave fits.
        notes: Remarks on the analysis, in words.
        dispersion: The function that gives the eigenvalue λ at a wavenumber k.
        persistence: Between hostile edges, the fate of each population.
    """

    equilibrium: dict[str, float]
    well_posed: bool
    kinds: list[str]
    mechanism: str | None
    fastest: Wave
    fastest_mode: Wave
    modes: list[tuple[tuple[int, ...], Wave]]
    unstable_band: tuple[float, float] | None
    smallest_domain: float | None
    notes: list[str]
    dispersion: Dispersion = field(repr=False)
    persistence: list[Fate] = field(default_factory=list)

    @property
    def kind(self) -> str:
        return self.kinds[0]

    @property
    def stable(self) -> bool:
        return self.kind in ("stable", "neutral")

    @property
    def description(self) -> str:
        mechanism = [f"It is {self.mechanism}."] if self.mechanism else []
        lost = [fate.description for fate in self.persistence if fate.outcome != PERSISTS]
        words = _WORDS if self.dispersion.scenario.has_waves else _WORDS | _WELL_MIXED_WORDS
        return " ".join(lost + [words[kind] for kind in self.kinds] + mechanism)

    def to_dict(self) -> dict[str, Any]:
        plain = ("equilibrium", "well_posed", "stable", "kind", "kinds", "mechanism", "description")
        return {key: getattr(self, key) for key in plain} | {
            "fastest": self.fastest.to_dict(),
            "fastest_mode": self.fastest_mode.to_dict(),
            "modes": [{"number": list(number), **wave.to_dict()} for number, wave in self.modes],
            "unstable_band": self.unstable_band,
            "smallest_domain": self.smallest_domain,
            "notes": self.notes,
            "persistence": [fate.to_dict() for fate in self.persistence],
            **self.dispersion.details(),
        }


def equilibria(scenario: Scenario) -> list[Equilibrium]:
    """Find every uniform equilibrium.

    Args:
        scenario: A model whose rates do not vary in place or time.

    Returns:
        The equilibria, those with more species first. The eigenvalue is nan where the rates have no slope.
    """
    require_uniform(scenario, "linear theory")
    found = []
    for state in all_equilibria(scenario):
        try:
            found.append(Equilibrium(state, dispersion_of(scenario, state).uniform.eigenvalue))
        except NoSlope:
            found.append(Equilibrium(state, complex(math.nan)))
    return found


def linear_stability(scenario: Scenario) -> Stability:
    """Work out the linear theory of the equilibrium at which all species coexist.

    Args:
        scenario: A model whose rates do not vary in place or time.

    Returns:
        The equilibrium, the kinds of instability, the fastest-growing wave and the waves that fit the habitat.
    """
    dispersion, spatial = dispersion_of(scenario), scenario.has_waves
    band, modes = dispersion.unstable_band(), dispersion.modes()
    fastest_mode = max((wave for _, wave in modes), key=lambda wave: wave.growth)
    kinds = instabilities(dispersion)
    reach = 1.5 * band[1] if band else 0.0
    listed = [mode for rank, mode in enumerate(modes) if rank < 12 or mode[1].k <= reach]
    listed = sorted(sorted(listed, key=lambda mode: -mode[1].growth)[:_LISTED_MODES], key=lambda mode: mode[1].k)
    lasting = fates(scenario) if habitat_matters(scenario) else []
    return Stability(
        dispersion.state,
        dispersion.well_posed,
        kinds_in_habitat(kinds, lasting),
        _mechanism(dispersion, kinds) if spatial else None,
        dispersion.fastest,
        fastest_mode,
        listed,
        band,
        scenario.domain.edges[0].half_waves * math.pi / band[1] if band else None,
        _notes(dispersion, fastest_mode) if spatial else [],
        dispersion,
        lasting,
    )


def kinds_in_habitat(kinds: list[str], lasting: list[Fate]) -> list[str]:
    """Correct the kinds of instability of the uniform state for the fate of each population in the habitat."""
    outcome = overall(lasting)
    if outcome == PERSISTS or kinds == ["ill posed"]:
        return kinds
    growing = [kind for kind in kinds if kind not in ("stable", "neutral")]
    return [DIES_OUT, *growing] if outcome == DIES_OUT else growing or [UNDETERMINED]


def kind_of(wave: Wave, dispersion: Dispersion) -> str:
    """What it is called when this wave grows."""
    still = 1e4 * dispersion.negligible
    if wave.k == math.inf:
        return "short-wave" if dispersion.well_posed else "ill posed"
    if wave.k == 0 and wave.eigenvalue == 0 and dispersion.has_neutral_limit:  # the limit of long waves
        wave = dispersion.wave(dispersion.wavenumbers[0] * dispersion.directions[0])
        still *= 1e-3
    if wave.k == 0:
        return "Hopf" if wave.frequency > still else "uniform"
    if dispersion.linear.flows:
        calm = np.linalg.eigvals(dispersion.linear.matrix(dispersion.wavenumbers, flow=False))
        k, which = np.unravel_index(np.argmax(calm.real), calm.shape)
        driven = wave.growth > calm[k, which].real + still if k == 0 else calm[k, which].real < -still
        if driven or (k == 0 and calm[k, which].real <= 0 and wave.growth > 0):
            return "flow-induced"
        wave = Wave(wave.k, wave.direction, complex(calm[k, which]))
    return "oscillatory" if wave.frequency > still else "Turing"


def instabilities(dispersion: Dispersion) -> list[str]:
    if not dispersion.well_posed:
        return ["ill posed"]
    waves = [dispersion.uniform, *dispersion.peaks] + [dispersion.fastest] * (dispersion.fastest.k == math.inf)
    growing = sorted((wave for wave in waves if wave.growth > dispersion.negligible), key=lambda wave: -wave.growth)
    if growing:
        return list(dict.fromkeys(kind_of(wave, dispersion) for wave in growing))
    return ["neutral" if dispersion.leading[0] > -2 * dispersion.negligible else "stable"]


def _mechanism(dispersion: Dispersion, kinds: list[str]) -> str | None:
    """Heilmann's cases, from T − D: what taxis and diffusion do to a wave when every kernel is taken as local.

    His cases are for taxis up gradients of fitness. Other taxis can make waves grow when T − D is stable, so the last
    case, Turing's, is only claimed if waves still grow with the taxis taken away.
    """
    linear = dispersion.linear
    if len(linear.names) != 2 or not linear.taxis.any() or linear.size > 2:
        return None
    if not {"ill posed", "Turing", "oscillatory", "short-wave"} & set(kinds):
        return None
    transport = (linear.taxis - linear.diffusion) @ linear.chain(np.zeros(1))[0]
    if np.trace(transport) > 0:
        return "taxis driven"
    if np.linalg.det(transport) < 0:
        return "taxis and diffusion driven"
    without_taxis = copy.copy(linear)
    without_taxis.taxis = np.zeros_like(linear.taxis)
    k = np.array([*dispersion.wavenumbers, *(wave.k for wave in dispersion.peaks)])
    growth = without_taxis.eigenvalues(np.outer(k, dispersion.fastest.direction))[:, 0].real
    if growth.max() <= max(dispersion.uniform.growth, 0) + dispersion.negligible:
        return "taxis driven"
    return "diffusion driven" if "Turing" in kinds else None


def _notes(dispersion: Dispersion, fastest_mode: Wave) -> list[str]:
    scenario, domain, fastest = dispersion.scenario, dispersion.scenario.domain, dispersion.fastest
    notes = []
    if domain.absorbs:
        notes.append("The uniform state does not hold at a hostile edge, so its waves are those far from one.")
    if any(dispersion.linear.drift[:, axis].any() and not edge.wraps for axis, edge in enumerate(domain.edges)):
        notes.append("A flow meets an edge: waves may be carried out before they grow. This holds far from the edge.")
    if dispersion.well_posed and fastest.growth > dispersion.negligible:
        if fastest.k == math.inf:
            notes.append("No grid resolves the shortest waves. Give every species some diffusion to damp them.")
        elif fastest.k * max(domain.spacing) > 1:
            cells = [max(n, math.ceil(fastest.k * end)) for n, end in zip(domain.cells, domain.length, strict=True)]
            notes.append(
                "The fastest wave spans fewer than 6 cells, so the grid does not resolve it. "
                f"Use at least --set 'domain.cells={cells}'."
            )
        elif fastest_mode.growth <= dispersion.negligible:
            notes.append("No growing wave fits this domain, so none of them appears here.")
    if len(scenario.species) > MAX_SPECIES_FOR_BOUNDARY_SEARCH:
        notes.append("With so many species, only equilibria at which all are present were searched for.")
    return notes
