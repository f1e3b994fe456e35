"""Baurmann, Gross and Feudel's generalized predator-prey model: stability from six numbers, whatever the formulas.

u_t = ρr·(s(u) − f(u, v)) + ρd·∆u,   v_t = f(u, v) − m(v) + ∆v,   with s, f and m equal to 1 at (1, 1).
"""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np
import sympy as sp

from continuum.stability.dispersion import Dispersion
from ecomodel.errors import ScenarioError
from ecomodel.expressions import names_in, symbol
from ecomodel.processes import require_handled
from ecomodel.scenario import Scenario

_HANDLED = ("birth", "death", "supply", "feeding", "feeding kernel", "joint conversion", "diffusion")


@dataclasses.dataclass(frozen=True)
class GeneralizedModel:
    """Baurmann et al.'s description of any predator and prey that feed locally and diffuse, near their equilibrium.

    An elasticity is the relative change in a flow for a small relative change in a density.

    Args:
        phi: The elasticity of the prey's production to the prey.
        gamma: The elasticity of predation to the prey.
        psi: The elasticity of predation to the predators.
        p: The elasticity of the predators' mortality to the predators.
        rho_r: The prey's rate of turnover over the predators'.
        rho_d: The prey's diffusion coefficient over the predators'.

    Raises:
        ScenarioError: A value is not finite, or one of the last four is not positive.
    """

    phi: float
    gamma: float
    psi: float
    p: float
    rho_r: float
    rho_d: float

    def __post_init__(self) -> None:
        for name, value in dataclasses.asdict(self).items():
            if not math.isfinite(value) or (value <= 0 and name not in ("phi", "gamma")):
                raise ScenarioError(f"{name}: the generalized model needs a positive, finite number, not {value:g}")

    @classmethod
    def from_scenario(cls, scenario: Scenario) -> GeneralizedModel:
        """Work out the six numbers of a scenario at its equilibrium.

        Args:
            scenario: A model of one predator and one prey that move by diffusion alone.

        Returns:
            The generalized model with the same linear stability.

        Raises:
            ScenarioError: The scenario does not have that form. The message gives the reason.
        """
        require_handled(scenario.processes, "the generalized model, with its diffusion alone,", _HANDLED)
        if obstacle := _obstacle(scenario):
            raise ScenarioError(f"the scenario does not have the form of the generalized model: {obstacle}")
        linear, feeding = Dispersion(scenario).linear, scenario.feeding[0]
        prey, predator = scenario.species[feeding.prey], scenario.species[feeding.predator]
        u, v = symbol(prey.name), symbol(predator.name)
        predation = v * feeding.response
        mortality = v * (predator.death - predator.birth) - predator.supply
        if linear.value(predation * feeding.efficiency * predator.diffusion) <= 0:
            raise ScenarioError("the generalized model needs a predator that diffuses, and grows from what it eats")

        def elasticity(flow: sp.Expr, density: sp.Symbol) -> float:
            return linear.value(density * flow.diff(density) / flow)

        return cls(
            elasticity(u * (prey.birth - prey.death) + prey.supply, u),
            elasticity(predation, u),
            elasticity(predation, v),
            elasticity(mortality, v),
            linear.value(v / (feeding.efficiency * u)),
            linear.value(prey.diffusion / predator.diffusion),
        )

    def curves(self, phi: np.ndarray | float) -> dict[str, np.ndarray]:
        """Compute the transcritical, Hopf and Turing curves in the plane of phi and gamma.

        Args:
            phi: The values of phi.

        Returns:
            For each curve by name, gamma at those values. It is nan where the curve does not reach.
        """
        phi = np.asarray(phi, dtype=float)
        transcritical, hopf = phi - phi * self.psi / self.p, phi + (self.psi - self.p) / self.rho_r
        ratio = self.rho_r / self.rho_d
        turing = (math.sqrt(self.psi) - np.sqrt(np.maximum(self.p + phi * ratio, 0))) ** 2 / ratio
        return {
            "transcritical": transcritical,
            "Hopf": np.where(hopf >= transcritical - 1e-12, hopf, np.nan),
            "Turing": np.where(ratio * (phi - turing) >= self.p - self.psi - 1e-12, turing, np.nan),  # k² ≥ 0
        }

    def points(self) -> dict[str, tuple[float, float]]:
        """Return (phi, gamma) wherever two curves meet. That needs p > psi, and for Turing and Hopf rho_d < 1."""
        excess = self.p - self.psi
        if excess <= 0:
            return {}
        unit = excess / (self.rho_r * self.psi)
        points = {
            "Takens-Bogdanov": (unit * self.p, unit * excess),
            "transcritical-Turing": (self.rho_d * unit * self.p, self.rho_d * unit * excess),
        }
        if self.rho_d < 1:
            shift = excess * (self.rho_d - 1) ** 2 / (4 * self.rho_d)
            points["Turing-Hopf"] = (unit * (self.p + shift), unit * (excess + shift))
        return points

    def kinds(self) -> list[str]:
        """The instabilities at this phi and gamma, named as by `linear_stability`."""
        prey, predator = self.rho_r * (self.phi - self.gamma), self.psi - self.p
        trace, determinant = prey + predator, prey * predator + self.rho_r * self.psi * self.gamma
        kinds = []
        if determinant < 0 or trace > 0:
            kinds.append("Hopf" if trace**2 < 4 * determinant else "uniform")
        activation = prey + self.rho_d * predator
        if activation > 0 and activation**2 > 4 * self.rho_d * determinant:
            kinds.append("Turing")
        return kinds or ["stable"]

    def to_dict(self) -> dict[str, Any]:
        """Return the six numbers, the instabilities, each curve's gamma at this phi and the points, for JSON."""
        return {
            **dataclasses.asdict(self),
            "kinds": self.kinds(),
            "critical_gamma": {name: float(gamma) for name, gamma in self.curves(self.phi).items()},
            "points": [{"kind": kind, "at": {"phi": at[0], "gamma": at[1]}} for kind, at in self.points().items()],
        }


def _obstacle(scenario: Scenario) -> str | None:
    if (
        len(scenario.species) != 2
        or len(scenario.feeding) != 1
        or scenario.feeding[0].predator == scenario.feeding[0].prey
    ):
        return "it needs two species, and one feeding entry between them"
    feeding = scenario.feeding[0]
    if (feeding.kernel and feeding.kernel.sd) or names_in(feeding.efficiency) & scenario.species.keys():
        return "feeding must be local, with a constant efficiency"
    for name, species in scenario.species.items():
        if names_in(species.diffusion) & scenario.species.keys():
            return f"the diffusion of {name} must be constant"
        if names_in(species.birth, species.death, species.supply) & (scenario.species.keys() - {name}):
            return f"the births, deaths and supply of {name} must not depend on the other species"
    return None
