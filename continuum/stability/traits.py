"""The eigenvalues of a trait scenario's equilibrium."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from continuum.stability.dispersion import Dispersion, Wave, WellMixed, listed_eigenvalues
from continuum.traits.linearisation import linearised
from ecomodel.errors import ScenarioError
from ecomodel.runtime.threads import one_thread
from ecomodel.scenario import Scenario
from ecomodel.traits.rates import SIZE, TraitRates
from ecomodel.traits.settled import ORDER, Settled
from ecomodel.uniform.conservation import conserved_totals
from ecomodel.uniform.equilibria import coexistence, describe
from ecomodel.uniform.states import require_uniform

_LISTED = 6
_STILL = 1e-3  # the most that an eigenvalue may move on finer panels, as a share of its size


class TraitSpectrum(Dispersion):
    """The linear stability of a trait scenario, at `state` or else at its coexistence equilibrium.

    There is no space, so the only wave is the uniform one. Its eigenvalues are in `uniform_eigenvalues`,
    fastest-growing first, with one of each complex pair. Only those that stay the same on finer panels are listed.
    """

    well_posed = True
    has_neutral_limit = False

    def __init__(self, scenario: Scenario, state: Mapping[str, float] | None = None) -> None:
        require_uniform(scenario, "linear theory")
        self.scenario, self.axes, self.peaks = scenario, np.eye(1), []
        self.state = dict(coexistence(scenario) if state is None else state)
        self.settled = Settled(TraitRates(scenario), self.state)
        if min(self.state.values()) > 0:
            self.settled.require_contained()
        self.rate = rate = max(history.turnover for history in self.settled.histories.values())
        self.negligible = 1e-8 * rate
        coarse = self._eigenvalues(self.settled)
        for order in (ORDER + 3, 2 * ORDER + 2, 4 * ORDER):
            fine = self._eigenvalues(Settled(self.settled.rates, self.state, order))
            moved = np.abs(fine[:, None] - coarse).min(axis=1, initial=np.inf)
            still, coarse = moved <= _STILL * (np.abs(fine) + 0.01 * rate), fine
            if still[:1].all():
                break
        else:
            raise ScenarioError(
                f"the leading eigenvalue at {describe(self.state)} does not hold still under refinement, so it is not "
                "reported. Follow what happens with `solve`."
            )
        # No disturbance is gone sooner than the oldest animals are, so faster eigenvalues would say nothing.
        histories = (self.settled.histories[name] for name in scenario.structured)
        still[1:] &= fine[1:].real > -min(history.at(history.life.loss, history.sizes[-1]) for history in histories)
        self.uniform_eigenvalues = fine[: int(np.argmin(np.append(still, False)))][:_LISTED]
        self.fastest = self.uniform
        self.leading = self.uniform.growth - 1e-3 * self.negligible, self.uniform

    def _eigenvalues(self, settled: Settled) -> np.ndarray:
        with one_thread():
            if not np.isfinite(matrix := linearised(settled)).all():
                raise self._no_slope()
            values = np.linalg.eigvals(matrix).astype(complex)
        values = values[np.argsort(np.abs(values))[len(conserved_totals(self.scenario)) :]]
        values = values[values.imag >= 0]
        return values[np.argsort(-values.real)]

    def __call__(self, k: Any) -> np.ndarray:
        raise ScenarioError("domain.trait: x is a trait, so there are no waves in space")

    def modes(self) -> list[tuple[tuple[int, ...], Wave]]:
        """Return the uniform wave alone, since there is no space for any other."""
        return [((0,), self.uniform)]

    def unstable_band(self) -> None:
        """Return None, since without space there is no band of growing wavenumbers."""
        return None

    def details(self) -> dict[str, Any]:
        """Return the `eigenvalues` and, under `structured`, a description of each species that has the trait.

        That description has its `birth_rate`, mean `size`, `size_sd` and size `distribution` at the equilibrium.
        """
        scenario, densities, structured = self.scenario, self.settled.densities(), {}
        for name in scenario.structured:
            history = self.settled.histories[name]
            size = history.mean(SIZE)
            structured[name] = {
                "birth_rate": self.state[name] * history.mean(history.life.birth),
                "size": size,
                "size_sd": math.sqrt(history.mean((SIZE - size) ** 2)),
                "distribution": {"x": scenario.domain.centres(0), "density": densities[name]},
            }
        return {"eigenvalues": listed_eigenvalues(self.uniform_eigenvalues), "structured": structured}


def dispersion_of(scenario: Scenario, state: Mapping[str, float] | None = None) -> Dispersion:
    """Return the linear theory that suits a scenario, with a trait, well mixed or in space.

    It is taken at `state`, or else at the coexistence equilibrium.
    """
    if scenario.domain.trait:
        return TraitSpectrum(scenario, state)
    return (WellMixed if scenario.has_no_space else Dispersion)(scenario, state)
