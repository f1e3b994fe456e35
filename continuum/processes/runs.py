"""Runs and turns in the diffusion limit: a random walk with the preference 1/speed, and a taxis."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from continuum.linearisation import LINEAR_TERMS, LinearMovement
from continuum.processes.diffusion import DiffusionStencil, LinearDiffusion
from continuum.processes.taxis import LinearTaxis, TaxisStencil
from continuum.terms import STENCILS, Stencil
from ecomodel.errors import ScenarioError
from ecomodel.expressions import evaluate
from ecomodel.processes.movements.diffusion import Diffusion
from ecomodel.processes.movements.runs import Runs

_NOTHING = 1e-30  # A rate below this is 0, but for the floor under the densities in it.


def _no_limit(runs: Runs, key: str, where: str = "") -> ScenarioError:
    return ScenarioError(
        f"{runs.key}.{key}: is 0{where}, and the diffusion closure needs it to be above 0. Individuals can be "
        "simulated all the same."
    )


def _walk_of(runs: Runs) -> Diffusion:
    if runs.walk is None:
        raise _no_limit(runs, "turning")
    return runs.walk


@STENCILS.register("runs")
class RunsStencil(Stencil[Runs]):
    def tendency(self) -> str | None:
        return DiffusionStencil(_walk_of(self.process), self.terms).tendency()

    def steering(self, axis: int) -> str | None:
        taxis = self.process.taxis
        return TaxisStencil(taxis, self.terms).steering(axis) if taxis else None

    def check_start(self, values: Mapping[str, Any]) -> None:
        """Without turns the diffusion is infinite, and a place with no speed is a trap that no cell resolves."""
        runs, scenario = self.process, self.terms.scenario
        domain = scenario.domain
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
    def prepare(self) -> None:
        self._walk = LinearDiffusion(_walk_of(self.process), self.linear)
        self._walk.prepare()
        if taxis := self.process.taxis:
            LinearTaxis(taxis, self.linear).prepare()

    def own_motion(self, vectors: np.ndarray) -> np.ndarray:
        return self._walk.own_motion(vectors)
