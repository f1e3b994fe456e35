"""The wave that an invasion leaves behind it, near a Hopf point."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from continuum.linearisation import Linearisation
from continuum.stability.dispersion import Dispersion
from continuum.waves.amplitude_equation import AmplitudeEquation
from continuum.waves.normal_form import NormalForm, hopf_points, leading_pair, normal_form, require_covered
from ecomodel.errors import ScenarioError
from ecomodel.processes.rates import Rates
from ecomodel.runtime.results import Progress
from ecomodel.scenario import Scenario
from ecomodel.uniform.equilibria import NoEquilibrium, all_equilibria

NO_HOPF, SUBCRITICAL, NO_SPREADING = "no Hopf point", "subcritical", "short waves grow first"
_MAX_POINTS = 10_000


@dataclasses.dataclass(frozen=True)
class Wake:
    """The selected wave in the model's units, at the scenario's own values.

    `speed` is that of the crests, positive if they follow the invasion. The waves take over from the equilibrium at
    `transition_speed`. `amplitude` is each species' half range. Behind that transition, a disturbance grows by a factor
    e over each `band_width`; the regular band is that times the logarithm of the growth that it takes to be seen.
    """

    wavelength: float
    frequency: float
    speed: float
    amplitude: dict[str, float]
    transition_speed: float
    band_width: float | None


@dataclasses.dataclass(frozen=True)
class SelectedWave:
    """The wave behind an invasion. What could not be computed is None, and `notes` say why.

    `amplitude`, `frames` (the speeds between which disturbances grow), `band_speed` and `band_width_coefficient` are in
    the units of the amplitude equation. `invasion` has each species' speed into a habitat that lacks only it.
    """

    name: str
    notes: list[str]
    invasion: dict[str, float]
    stability: str = NO_HOPF
    hopf: float | None = None
    unstable_side: str | None = None
    hopf_frequency: float | None = None
    alpha: float | None = None
    beta: float | None = None
    amplitude: float | None = None
    frames: tuple[float, float] | None = None
    band_speed: float | None = None
    band_width_coefficient: float | None = None
    wave: Wake | None = None

    def to_dict(self) -> dict[str, Any]:
        return dataclasses.asdict(self)


def selected_wave(scenario: Scenario, name: str, low: float, high: float) -> SelectedWave:
    """Find a Hopf point, reduce the model to its amplitude equation there, and give the wave behind an invasion.

    Args:
        scenario: The model.
        name: The parameter to vary. Of several Hopf points, the nearest to its own value is taken.
        low: The lower end of the range to search.
        high: The upper end.

    Returns:
        The Hopf point, the amplitude equation's coefficients, and the selected wave with its stability.
    """
    require_covered(scenario)
    points = hopf_points(scenario, name, low, high)
    found = SelectedWave(name, [], invasion_speeds(scenario))
    if not points:
        found.notes.append(
            f"There is no Hopf point for {name} from {low:g} to {high:g}. {_side(scenario, name, low, high)}"
        )
        return found
    value, side = min(points, key=lambda point: abs(point[0] - scenario.parameters.get(name, low)))
    if len(points) > 1:
        found.notes.append(f"There are Hopf points at {name} = {', '.join(f'{at:.6g}' for at, _ in points)}.")
    critical = Dispersion(scenario.with_values({name: value}))
    form = normal_form(critical)
    found = dataclasses.replace(
        found, hopf=value, unstable_side=side, hopf_frequency=form.frequency, stability=_fate(form)
    )
    if found.stability == SUBCRITICAL:
        found.notes.append(
            "The Hopf point is subcritical: there are no small stable cycles, so no small wave is selected."
        )
    elif found.stability == NO_SPREADING:
        found.notes.append(
            "Nothing spreads the cycle's phase, or short waves grow first, so there is no amplitude equation."
        )
    else:
        equation = AmplitudeEquation(form.alpha, form.beta)
        width, speed = equation.band or (None, None)
        found = dataclasses.replace(
            found,
            alpha=form.alpha,
            beta=form.beta,
            amplitude=equation.amplitude,
            frames=equation.frames,
            band_speed=speed,
            band_width_coefficient=width,
            wave=_wake(scenario, form, equation, found.notes),
        )
    if not critical.well_posed or critical.fastest.growth > 1e-6 * form.frequency:
        found.notes.append("Another instability is already growing at this Hopf point, and may hide its waves.")
    return found


def _side(scenario: Scenario, name: str, *values: float) -> str:
    for value in (sum(values) / 2, *values):
        with contextlib.suppress(NoEquilibrium):
            growing = Dispersion(scenario.with_values({name: value})).uniform.growth > 0
            return f"Well mixed, the equilibrium is {'unstable' if growing else 'stable'} at {value:g}."
    return "Not all species coexist there."


def _fate(form: NormalForm) -> str:
    if not form.saturation.real > 1e-9 * abs(form.saturation):
        return SUBCRITICAL
    return AmplitudeEquation(form.alpha, form.beta).stability if form.spreading.real > 0 else NO_SPREADING


def _wake(scenario: Scenario, form: NormalForm, equation: AmplitudeEquation, notes: list[str]) -> Wake | None:
    try:
        here = Dispersion(scenario)
    except NoEquilibrium:
        here = None
    value = leading_pair(here)
    if here is None or not value.real > 1e-9 * abs(value):
        notes.append("At the scenario's own values no cycle grows, so there is no wave to give in its units.")
        return None
    length = math.sqrt(form.spreading.real / value.real)
    k, turning = equation.wavenumber / length, value.imag + value.real * equation.frequency
    heights = 2 * equation.amplitude * math.sqrt(value.real / form.saturation.real) * np.abs(form.shape)
    if (share := max(heights / list(here.state.values()))) > 0.3:
        notes.append(
            f"The wave would swing by {share:.0%} of the equilibrium, so the scenario is far from the Hopf point and "
            "the figures in its units are rough."
        )
    return Wake(
        math.tau / abs(k) if k else math.inf,
        abs(turning),
        -turning / k if k else math.inf,
        dict(zip(scenario.species, heights.tolist(), strict=True)),
        equation.front_speed * length * value.real,
        equation.band[0] * length if equation.band else None,
    )


def invasion_rates(scenario: Scenario) -> dict[str, tuple[float, float]]:
    """The growth rate and diffusion of each species that can invade one uniform state of all the others by walking.

    A class that trades members with another is left out, since no one growth rate and diffusion describe its spread.
    """
    found, rates, states = {}, Rates(scenario), all_equilibria(scenario)
    for name, species in scenario.species.items():
        lacking = [state for state in states if [other for other, u in state.items() if not u] == [name]]
        trades = any(flow.crosses and name in (flow.subject, flow.adds) for flow in rates.flows)
        walks = all(movement.kind in ("diffusion", "drift", "taxis", "pursuit") for movement in species.movements)
        if len(lacking) == 1 and walks and not trades and not rates.dispersing(name):
            linear = Linearisation(scenario, lacking[0])
            growth, diffusion = linear.value(rates.growth(name)), linear.value(species.diffusion)
            if 0 < growth < 1e20 and diffusion > 0:
                found[name] = growth, diffusion
    return found


def invasion_speeds(scenario: Scenario) -> dict[str, float]:
    """Of fronts that their leading edge pulls along; one that is pushed from behind is faster."""
    return {name: 2 * math.sqrt(growth * diffusion) for name, (growth, diffusion) in invasion_rates(scenario).items()}


def wave_map(
    scenario: Scenario,
    name: str,
    low: float,
    high: float,
    axes: Mapping[str, Sequence[float] | np.ndarray],
    *,
    progress: Progress | None = None,
) -> np.ndarray:
    """Map the stability of the selected wave over two other parameters.

    Args:
        scenario: The model.
        name: The parameter in which a Hopf point is sought.
        low: The lower end of its range.
        high: The upper end.
        axes: The values of each of the two other parameters.
        progress: Called with the share of the work that is done.

    Returns:
        The name of the wave's stability for each pair of values, as an array [first, second].
    """
    require_covered(scenario)
    shape = [len(values) for values in axes.values()]
    if len(axes) != 2 or name in axes or math.prod(shape) > _MAX_POINTS:
        raise ScenarioError(f"a map needs two parameters other than {name}, and at most {_MAX_POINTS:,} points")
    kinds = []
    for values in itertools.product(*axes.values()):
        changed = scenario.with_values(dict(zip(axes, values, strict=True)))
        points = hopf_points(changed, name, low, high, samples=9)
        kinds.append(_fate(normal_form(Dispersion(changed.with_values({name: points[0][0]})))) if points else NO_HOPF)
        if progress:
            progress(len(kinds) / math.prod(shape))
    return np.reshape(kinds, shape)
