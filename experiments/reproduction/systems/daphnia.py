"""Heilmann: a population structured by size, and how seasons lock its cycles."""

from __future__ import annotations

import functools
import math

import numpy as np
import xarray as xr
from scipy import optimize

from abm import simulate
from bridge import measure_locking, measure_patterns, summarise
from bridge.measurements.ladder import Estimate
from bridge.measurements.results import Result
from bridge.measurements.summary import default_smoothing
from continuum import linear_stability, solve
from ecomodel import Scenario, load
from experiments.figures.fields import space_time_figure
from experiments.figures.theory import equilibrium_figure
from experiments.reproduction.checks import Measured, SecondMethod, printed, reference
from experiments.reproduction.measures import TwoGrids, estimate_of
from experiments.reproduction.second_methods import to_fine_grid, upwind_daphnia
from experiments.reproduction.system import LINEAR, Checklist, System
from experiments.sweeps.figures import SweepAxis
from experiments.sweeps.forcing_figures import locking_figure, orbit_figure
from experiments.sweeps.plan import SweepPlan
from experiments.sweeps.run import SweepResult, run_sweep

_UPWIND = "upwind differences"
_FINE_MAP = np.linspace(0.05, 0.6, 12), np.linspace(19, 94, 31)


def _model(checklist: Checklist, **values: float) -> Scenario:
    return load("daphnia", {"agents.scale": 300 if checklist.quick else 1000, "agents.replicates": 4}, **values)


def _forced(scenario: Scenario, transient: float) -> Scenario:
    return scenario.with_values({"time": {"end": f"{transient} + 17*T", "discard": transient, "save_every": 1}})


def _swept(scenario: Scenario, vary: dict[str, list[float]]) -> SweepResult:
    return run_sweep(SweepPlan(scenario, vary, chained=True), None, 1, None, None)


def _response(result: xr.Dataset) -> str:
    found = measure_locking(result)
    return f"period {found.period}" if found.period else found.kind


def _ringing_period(result: xr.Dataset) -> float:
    """The period of the damped wave that best fits the algae's late, small swings, together with its square."""
    late = result["F"].sel(time=slice(100, None))
    times, swings = late["time"].values - 100, (late.values - late.values.mean()) / late.values.std()

    def misfit(rates: np.ndarray) -> np.ndarray:
        wave = np.exp(complex(*rates) * times)
        terms = np.column_stack([times**0, wave.real, wave.imag, abs(wave) ** 2, (wave**2).real, (wave**2).imag])
        return terms @ np.linalg.lstsq(terms, swings)[0] - swings

    return math.tau / optimize.least_squares(misfit, [-0.05, 0.22]).x[1]


def case_a(checklist: Checklist) -> None:
    scenario = _model(checklist)
    theory, species = linear_stability(scenario), summarise(simulate(scenario))["species"]
    births = theory.to_dict()["structured"]["daphnia"]["birth_rate"]
    for name, text, value, agents in (
        ("algae", "0.234383", theory.equilibrium["F"], estimate_of(species["F"], "mean")),
        ("birth rate", "3.15047", births, estimate_of(species["daphnia"], "birth_rate")),
        ("animals per litre", "12.6019", theory.equilibrium["daphnia"], estimate_of(species["daphnia"], "mean")),
    ):
        checklist.check(f"case A: {name}", reference(text), value, LINEAR, agents=agents)
    # The period lies only 0.001 beyond what would round to the printed one, so this takes a fine grid.
    closely = {"domain.cells": [560], "time": {"end": 200, "save_every": 0.1}, "solver.tolerance": 1e-9}
    ringing = TwoGrids(scenario.with_values(closely))
    note, second = "Ours is 0.2% longer.", SecondMethod(ringing.measure(_ringing_period), "the PDE as it rings down")
    checklist.check(
        "case A: damped period", printed("27.4"), math.tau / theory.fastest.frequency, LINEAR, note=note, second=second
    )
    checklist.show(equilibrium_figure(theory), "Case A: the size distribution at equilibrium, and its eigenvalues.")


def case_b(checklist: Checklist) -> None:
    scenario = _model(checklist, K=0.7)
    pde, agents = TwoGrids(scenario.with_values({"time.save_every": 0.1})), simulate(scenario)
    frequency = estimate_of(measure_patterns(agents)["daphnia"], "frequency")
    if not isinstance(frequency, str):
        low, high = frequency.interval
        frequency = Estimate(math.tau / frequency.value, (math.tau / high, math.tau / low))
    period = pde.measure(lambda result: math.tau / (measure_patterns(result)["daphnia"].frequency or math.nan))
    checklist.check("case B: period", printed("27.6"), period, agents=frequency)
    note = "The reference value seems to carry an error of its grid."
    upwind = functools.cache(lambda cells: upwind_daphnia(scenario.parameters, cells, 1200, 0.1)[1, 9000:])
    for name, text, extreme in (("least", "0.549", np.min), ("greatest", "7.27", np.max)):
        births = pde.measure(lambda result, pick: pick(result["birth_rate"].sel(time=slice(900, None))), extreme)
        second = SecondMethod(to_fine_grid(lambda cells, pick=extreme: pick(upwind(cells)), 700), _UPWIND)  # type: ignore[misc]
        checklist.check(f"case B: {name} birth rate", reference(text), births, note=note, second=second)
    results = {"continuum": Result(solve(scenario)), "agents": Result(agents)}
    figure = space_time_figure(results, default_smoothing(scenario), scenario.time.end - 110)
    checklist.show(figure, "Case B: four cycles. Each cohort is a streak that bends as its growth slows.")


def _alternation_growth(f: float, cells: int) -> float:
    """Over one period, of a small difference between odd and even periods."""
    scenario = load("daphnia", {"domain.cells": [cells], "time": {"end": 3000, "save_every": 30}}, f=f)
    return _growth_of_alternation(solve(scenario)["F"].values)


def _upwind_doubling(cells: int) -> float:
    def growth(f: float) -> float:
        return _growth_of_alternation(upwind_daphnia(load("daphnia", f=f).parameters, cells, 3000, 30)[0])

    return optimize.newton(growth, 0.478, x1=0.483, tol=2e-4)


def _upwind_response(scenario: Scenario) -> str:
    """After how many forcing periods the algae repeat."""
    algae = upwind_daphnia(scenario.parameters, 1400, scenario.time.end, scenario.parameters["T"])[0, -16:]
    repeats = (period for period in range(1, 9) if np.allclose(algae[period:], algae[:-period], rtol=1e-3))
    return next((f"period {period}" for period in repeats), "irregular")


def _growth_of_alternation(algae: np.ndarray) -> float:
    differences = np.diff(algae)[20:]
    sizes = np.abs(differences[1:] - differences[:-1])
    # Near the doubling the size a obeys a' = r·a − c·a³, so r is the intercept of a'/a against a².
    return float(np.polyfit(sizes[:-2] ** 2, np.log(sizes[2:] / sizes[:-2]) / 2, 1)[1])


def period_doubling(checklist: Checklist) -> None:
    coarse, fine = (optimize.brentq(_alternation_growth, 0.465, 0.485, (cells,), 1e-4) for cells in (140, 280))
    note = "Ours lies just below 0.48, on either grid."
    found = Measured(fine, 1e-4, "grid", abs(fine - coarse))
    second = SecondMethod(to_fine_grid(_upwind_doubling, 350), _UPWIND)
    checklist.check("case A, T = 30: f at the first period doubling", printed("0.47"), found, note=note, second=second)
    doubled = _forced(_model(checklist, f=0.55), 600)
    checklist.check("at f = 0.55", printed("period 2"), _response(solve(doubled)), agents=_response(simulate(doubled)))
    note = "Here starving animals shrink below the thesis's grid."
    strong = _forced(_model(checklist, f=1), 3000)
    second = SecondMethod(_upwind_response(strong), _UPWIND)
    checklist.check(
        "at f = 1, past a second doubling at 0.97",
        printed("period 4"),
        _response(solve(strong)),
        note=note,
        second=second,
    )
    done = _swept(_forced(_model(checklist), 600 if checklist.quick else 3000), {"f": np.linspace(0, 1, 26).tolist()})
    figure = orbit_figure(done.table, SweepAxis("f", done.table["f"]), done.summary["orbits"])
    checklist.show(figure, "Case A, T = 30, as the forcing grows. Compare figure 4 of paper I.")


def locking(checklist: Checklist) -> None:
    for f, kind in ((0.28, "irregular"), (0.32, "period 1"), (0.68, "irregular"), (0.72, "period 1")):
        found = _response(solve(_forced(_model(checklist, K=0.7, T=60, f=f), 3000)))
        checklist.check(f"case B, T = 60, which locks at 0.30 and 0.70: f = {f}", printed(kind), found)
    for multiple, period in enumerate((27.6, 55.2, 82.8), 1):
        found = _response(solve(_forced(_model(checklist, K=0.7, T=period, f=0.3), 6000)))
        checklist.check(f"case B, f = 0.3: the tongue at {multiple} natural period(s)", printed("period 1"), found)


def tongues(checklist: Checklist) -> None:
    strengths, periods = (np.linspace(0.1, 0.5, 3), np.linspace(21, 91, 11)) if checklist.quick else _FINE_MAP
    scenario = _forced(_model(checklist, K=0.7), 1500).with_values({"domain.cells": [70]})
    done = _swept(scenario, {"f": strengths.round(6).tolist(), "T": periods.tolist()})
    scales = (SweepAxis(name, done.table[name]) for name in ("T", "f"))
    figure = locking_figure(done.table, next(scales), next(scales), done.summary["hysteresis"])
    checklist.show(figure, "Case B: tongues near T = 27.6, 55.2 and 82.8. Compare figure 9 of paper I.")


SYSTEM = System(
    "Size-structured Daphnia",
    "Heilmann (2017), PhD thesis, chapter 3 and paper I.",
    [case_a, case_b, period_doubling, locking, tongues],
    [
        "Case B's carrying capacity is once given as 0.5. It is 0.7.",
        "The thesis's grid starts at the birth length, but at T = 30 animals shrink below it once f passes 0.75.",
    ],
)
