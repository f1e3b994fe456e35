"""Runs and turns.

The diffusion closure is a random walk with the preference 1/speed, and a taxis. The kinetic closure follows the density
in each heading, which `continuum.kinetic` steps.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from continuum.kinetic.scope import heading_count, keeps_heading, require_kinetic
from continuum.linearisation import LINEAR_TERMS, Linearisation, LinearMovement, Scales
from continuum.processes.diffusion import DiffusionStencil, LinearDiffusion
from continuum.processes.taxis import LinearTaxis, TaxisStencil
from continuum.terms import STENCILS, Stencil
from ecomodel.errors import ScenarioError
from ecomodel.expressions import evaluate
from ecomodel.processes.base import KINETIC
from ecomodel.processes.movements.diffusion import Diffusion
from ecomodel.processes.movements.runs import Runs

_NOTHING = 1e-30  # A rate below this is 0, but for the floor under the densities in it.
_HARMONICS = 16  # of the density over the angle between a heading and a wave vector, in the plane


def _no_limit(runs: Runs, key: str, where: str = "") -> ScenarioError:
    return ScenarioError(
        f"{runs.key}.{key}: is 0{where}, and the diffusion closure needs it to be above 0. In one or two "
        f"dimensions, use --set {runs.key}.closure=kinetic"
    )


def _walk_of(runs: Runs) -> Diffusion:
    if runs.walk is None:
        raise _no_limit(runs, "turning")
    return runs.walk


@STENCILS.register("runs")
class RunsStencil(Stencil[Runs]):
    options = (KINETIC,)

    def headings(self) -> int:
        runs, scenario, individuals = self.process, self.terms.scenario, self.terms.roles.given
        if not runs.is_kinetic or runs.species in individuals:
            return 0
        require_kinetic(scenario, runs)
        arrivals = self.terms.rates.arrivals(runs.species) + self.terms.rates.befalling(runs.species)
        trades = any(
            keeps_heading(scenario, flow) and {flow.subject, flow.adds} & set(individuals) for flow in arrivals
        )
        if individuals and (scenario.domain.dimensions > 1 or trades):
            raise ScenarioError(
                f"{runs.key}.closure: for a field among individuals, {KINETIC} covers only a line, and no change of "
                f"class to or from individuals. Add {runs.species} to agents.species."
            )
        return heading_count(scenario)

    def tendency(self) -> str | None:
        return DiffusionStencil(_walk_of(self.process), self.terms).tendency()

    def steering(self, axis: int) -> str | None:
        taxis = self.process.taxis
        return TaxisStencil(taxis, self.terms).steering(axis) if taxis else None

    def check_start(self, values: Mapping[str, Any]) -> None:
        """Without turns the diffusion is infinite, and a place with no speed is a trap that no cell resolves."""
        runs, scenario = self.process, self.terms.scenario
        domain = scenario.domain
        if runs.is_kinetic:
            return
        if runs.taxis and any(end.drains for ends in domain.ends for end in ends):
            raise ScenarioError(
                f"{runs.key}.bias: the diffusion closure does not cover a bias in a habitat with an outflow, where its "
                "taxis would carry out runners that in truth turn back."
            )
        place = scenario.on_grid.factors(runs.speed)[0]
        for key, formula in (("turning", runs.turning), ("speed", place)):
            stopped = (np.abs(evaluate(formula, values)) < _NOTHING) & domain.inside
            if stopped.any():
                raise _no_limit(runs, key, f" at the start, at {domain.describe_cell(int(np.argmax(stopped)))}")


@LINEAR_TERMS.register("runs")
class LinearRuns(LinearMovement[Runs]):
    """The kinetic closure's unknowns are the means of iᵐ·cos(m·angle) over a wave's runners, for m = 1, 2, ….

    The angle is that between a heading and the wave vector. On a line there is only m = 1.
    """

    options = (KINETIC,)

    def __init__(self, process: Runs, linear: Linearisation) -> None:
        super().__init__(process, linear)
        if process.is_kinetic:
            require_kinetic(linear.scenario, process)
            self.unknowns = 1 if linear.scenario.domain.dimensions == 1 else _HARMONICS

    def prepare(self) -> None:
        linear, runs, rates = self.linear, self.process, self.linear.rates
        if not runs.is_kinetic:
            self._walk = LinearDiffusion(_walk_of(runs), linear)
            self._walk.prepare()
            if runs.taxis:
                LinearTaxis(runs.taxis, linear).prepare()
            return
        self._speed, turning = linear.value(runs.speed), linear.value(runs.turning)
        leaving = sum(linear.value(flow.rate) for flow in rates.befalling(runs.species) if flow.removes)
        self._fading = turning * (1 - runs.persistence ** np.arange(1, self.unknowns + 1)) + leaving
        lean = turning * (1 - runs.persistence) * linear.value(self.density * runs.bias)
        push = linear.slopes(self.density * runs.speed) - lean * linear.slopes(rates.cue(runs.species, runs.toward))
        self._push = push / linear.scenario.domain.dimensions

    def fill_unknowns(self, matrix: np.ndarray, vectors: np.ndarray, chain: np.ndarray) -> None:
        if not self.unknowns:
            return
        linear, name, k = self.linear, self.process.species, np.linalg.norm(vectors, axis=1)[:, None]
        own, diffusion = self.first + np.arange(self.unknowns), linear.value(linear.scenario.species[name].diffusion)
        matrix[:, self.row, self.first] = -self._speed * k[:, 0]
        matrix[:, self.first, : len(linear.names)] = k * (self._push @ chain)
        matrix[:, own, own] = -self._fading - diffusion * k**2
        matrix[:, own[1:], own[:-1]], matrix[:, own[:-1], own[1:]] = self._speed * k / 2, -self._speed * k / 2
        firsts = {term.process.species: term.first for term in linear.terms if isinstance(term, LinearRuns)}
        for flow in linear.rates.arrivals(name):
            if keeps_heading(linear.scenario, flow):
                matrix[:, own, own - self.first + firsts[str(flow.subject)]] += linear.value(flow.rate)

    def own_motion(self, vectors: np.ndarray) -> np.ndarray:
        return super().own_motion(vectors) if self.unknowns else self._walk.own_motion(vectors)

    def scales(self) -> Scales:
        return Scales(rates=(float(self._fading[0]),), speeds=(self._speed,)) if self.unknowns else Scales()
