"""A scenario's Hopf point, and the amplitude equation that holds near it."""

from __future__ import annotations

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np
import sympy as sp
from scipy import linalg, optimize

from continuum.stability.dispersion import Dispersion
from continuum.stability.family import Family, close_in_on_edges, recalled
from ecomodel.errors import ScenarioError
from ecomodel.expressions import symbol
from ecomodel.processes import LOCAL_EVENTS, PAUSES, Rates, require_handled
from ecomodel.scenario import Scenario
from ecomodel.uniform.conservation import conserved_totals
from ecomodel.uniform.states import require_extent, require_uniform


@dataclass(frozen=True)
class NormalForm:
    """The densities are the equilibrium plus 2·Re(A·shape), where A_t = λA − saturation·|A|²A + spreading·A_xx."""

    frequency: float
    saturation: complex
    spreading: complex
    shape: np.ndarray

    @property
    def alpha(self) -> float:
        return self.saturation.imag / self.saturation.real

    @property
    def beta(self) -> float:
        return round(self.spreading.imag / self.spreading.real, 12) + 0.0


def require_covered(scenario: Scenario) -> None:
    """Refuse a scenario that the amplitude equation does not describe."""
    require_extent(scenario, "the amplitude equation")
    require_uniform(scenario, "the amplitude equation")
    handled = (*LOCAL_EVENTS, *PAUSES, "feeding kernel", "diffusion", "taxis", "jumps")
    try:
        require_handled(scenario.processes, "the amplitude equation", handled)
    except ScenarioError as error:
        raise ScenarioError(f"{error} For a flow, use --wavelength.") from None
    if len(conserved_totals(scenario)):
        raise ScenarioError("the amplitude equation does not cover a model that conserves a species or a total")


def leading_pair(dispersion: Dispersion | None) -> complex:
    """The well-mixed eigenvalue that turns and grows fastest; nan if there is none."""
    values = dispersion.uniform_eigenvalues if dispersion else np.zeros(0, complex)
    turning = values[values.imag > 1e-8 * np.abs(values)]
    return complex(turning[0]) if len(turning) else complex(math.nan)


def hopf_points(scenario: Scenario, name: str, low: float, high: float, samples: int = 25) -> list[tuple[float, str]]:
    """Each value at which a pair of eigenvalues crosses the imaginary axis, and the side on which it grows."""
    if not -math.inf < low < high < math.inf:
        raise ScenarioError(f"{name}: the range must run from a lower number to a higher one, not {low:g} to {high:g}")
    family = Family(scenario, [name])

    def margin(value: float) -> float:
        """Changes sign where two eigenvalues sum to 0. Unlike their real part, it goes on where they turn real."""
        if not (dispersion := family.at(value)):
            return math.nan
        values = dispersion.uniform_eigenvalues / dispersion.linear.rate
        return float(np.prod([one + other for one, other in itertools.combinations(values, 2)]).real)

    spacing = np.geomspace if low > 0 and high > 100 * low else np.linspace
    margins, found = {value: margin(value) for value in spacing(low, high, samples).tolist()}, []
    close_in_on_edges(margin, margins, 12)
    for (left, before), (right, after) in itertools.pairwise(sorted(margins.items())):
        if before < 0 <= after or after < 0 <= before:
            value = optimize.brentq(recalled(margin, margins), left, right, xtol=1e-13 * (right - left))
            here, beyond = (leading_pair(family.at(v)) for v in (value, value + 1e-5 * (right - left)))
            if abs(here.real) < 1e-7 * abs(here):
                found.append((value, "above" if beyond.real > here.real else "below"))
    return found


@functools.lru_cache(maxsize=4096)
def _derivative(formula: sp.Expr, *variables: sp.Symbol) -> sp.Expr:
    return _derivative(formula, *variables[:-1]).diff(variables[-1]) if variables else formula


def _tensor(dispersion: Dispersion, order: int) -> np.ndarray:
    """The derivatives of the well-mixed rates of change: [species, and then a species for each order]."""
    scenario = dispersion.scenario
    rates, variables = Rates(scenario), [symbol(name) for name in scenario.species]
    ranged = [meal for meal in rates.feeding if meal.feeding.kernel]
    losses, sensed = {meal.loss: meal.pressure for meal in ranged}, {m.sensed: symbol(m.feeding.prey) for m in ranged}
    tensor = np.zeros([len(variables)] * (order + 1))
    for row, name in enumerate(scenario.species):
        change = rates.change(name).xreplace(losses).xreplace(sensed)
        for index in itertools.combinations_with_replacement(range(len(variables)), order):
            value = dispersion.linear.value(_derivative(change, *(variables[i] for i in index)))
            for arrangement in itertools.permutations(index):
                tensor[row, *arrangement] = value
    return tensor


def normal_form(dispersion: Dispersion) -> NormalForm:
    """At a Hopf point. Gradients are weak there, so transport enters through its linear part alone."""
    jacobian, second, third = (_tensor(dispersion, order) for order in (1, 2, 3))
    values, left, right = linalg.eig(jacobian, left=True)
    which = int(np.argmin(np.abs(values - leading_pair(dispersion))))
    omega, q = float(values[which].imag), right[:, which]
    p = left[:, which].conj() / (left[:, which].conj() @ q)
    mean_shift = -np.linalg.solve(jacobian, second @ q @ q.conj())
    harmonic = np.linalg.solve(2j * omega * np.eye(len(q)) - jacobian, second @ q @ q)
    cubic = third @ q @ q @ q.conj() + 2 * second @ q @ mean_shift + second @ q.conj() @ harmonic
    k = 1e-3 * dispersion.linear.wavenumber_scales[0] * np.arange(3)
    level, once, twice = dispersion.linear.matrix(k)
    bend = (16 * (once - level) - (twice - level)) / (12 * k[1] ** 2)
    return NormalForm(omega, complex(-p @ cubic / 2), complex(-p @ bend @ q), q)
