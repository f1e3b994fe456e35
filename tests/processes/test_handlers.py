"""A kind of process is followed where it has a handler, and refused by name everywhere else."""

import dataclasses
import math
from typing import ClassVar

import numpy as np
import pytest
from support import ROOT, amplitude, assert_mean, pond, single

import continuum
from abm import Individual, simulate
from abm.rules import RULES, Rule
from bridge import predicted_spectrum, predicted_time_spectrum
from continuum.linearisation import LINEAR_TERMS, LinearMovement
from continuum.terms import STENCILS, Stencil
from continuum.transport import laplacian
from ecomodel import ScenarioError, load
from ecomodel.processes import Event, Flow, Movement
from ecomodel.processes.handlers import SPECIES_PROCESSES
from ecomodel.processes.tables import Formula
from experiments import converge, feeding_trials, measure_dispersion, noise_spectra


class MadeUp:
    """Reads one number from the key that is named after its kind."""

    @classmethod
    def read(cls, species, table, names):
        if (value := getattr(table, cls.kind)) is not None:
            key = f"species.{species}.{cls.kind}"
            yield cls(key, species, names.number(key, value))


@dataclasses.dataclass(frozen=True)
class Dormancy(MadeUp, Event):
    kind = "dormancy"
    keys: ClassVar = {"dormancy": (Formula | None, None)}
    species: str
    rate: float

    def flows(self):
        yield Flow(self, "death", self.species, self.rate, removes=True)


@dataclasses.dataclass(frozen=True)
class Hops(MadeUp, Movement):
    kind = "hops"
    keys: ClassVar = {"hops": (Formula | None, None)}
    spread: float

    def equation_term(self):
        return f"+ {self.spread}·∆{self.species}"


@pytest.fixture(autouse=True)
def made_up(monkeypatch):
    for kind in (Dormancy, Hops):
        monkeypatch.setitem(SPECIES_PROCESSES.classes, kind.kind, kind)


ANALYSES = {
    "solve": continuum.solve,
    "simulate": simulate,
    "objects": lambda scenario: simulate(scenario, behaviour={"p": Individual}),
    "equilibria": continuum.equilibria,
    "stability": continuum.linear_stability,
    "threshold": lambda scenario: continuum.find_threshold(scenario, "c", 1, 4),
    "diagram": lambda scenario: continuum.stability_diagram(scenario, {"c": [1, 3], "a": [2, 3]}),
    "generalized": continuum.GeneralizedModel.from_scenario,
    "lyapunov": lambda scenario: continuum.stability.lyapunov.lyapunov_weights(scenario),
    "selected wave": lambda scenario: continuum.selected_wave(scenario, "c", 1, 4),
    "wave map": lambda scenario: continuum.wave_map(scenario, "c", 1, 4, {"a": [3], "b": [4]}),
    "wavetrain": lambda scenario: continuum.wavetrain(scenario, wavelength=100),
    "spectrum in space": predicted_spectrum,
    "spectrum in time": predicted_time_spectrum,
    "noise": noise_spectra,
    "converge": converge,
    "dispersion": measure_dispersion,
    "trial": lambda scenario: feeding_trials(scenario, prey=[5, 10], time=1, replaced=True),
}


@pytest.mark.parametrize("kind", ["dormancy", "hops"])
@pytest.mark.parametrize("analysis", ANALYSES)
def test_each_analysis_refuses_a_made_up_process(analysis, kind):
    assert continuum.lyapunov_functional  # which imports its module
    with pytest.raises(ScenarioError, match=rf"species\.p\.{kind}: .* does not cover {kind}"):
        ANALYSES[analysis](load("invasion-rosenzweig", {f"species.p.{kind}": 1}))


@pytest.mark.parametrize("kind", ["dormancy", "hops"])
def test_a_model_with_a_trait_refuses_it_too(kind):
    with pytest.raises(ScenarioError, match=rf"species\.fish\.{kind}"):
        pond(**{f"species.fish.{kind}": 1})


class HopsStencil(Stencil):
    def tendency(self):
        builder, density = self.terms.builder, self.terms.density[self.process.species]
        return f"{builder.translator.coefficient(self.process.spread)} * {laplacian(builder, density)}"


class LinearHops(LinearMovement):
    def prepare(self):
        self.linear.diffusion[self.row] += self.linear.slopes(self.density * self.process.spread)


class HopsRule(Rule):
    """Every individual hops one way or the other in each step, and counts its hops."""

    def declare(self, needs):
        needs[self.process.species].scalars.append("hops")

    def act_on_arrays(self, population, t, dt):
        ways = np.random.default_rng(int(population.state("hops").max())).choice([-1, 1], (population.count, 1))
        population.state("positions")[:] += ways * math.sqrt(2 * self.process.spread * dt)
        population.state("hops")[:] += 1


def test_a_new_movement_needs_nothing_but_its_handlers(monkeypatch):
    for registry, handler in ((STENCILS, HopsStencil), (LINEAR_TERMS, LinearHops), (RULES, HopsRule)):
        monkeypatch.setitem(registry.classes, "hops", handler)
    agents = {"scale": 20_000, "replicates": 6, "dt": 0.01}
    scenario = single({"hops": 0.1, "birth": 1, "death": "u"}, "1 + 0.3*cos(pi*x)", cells=[64], agents=agents)
    assert continuum.linear_stability(scenario).dispersion(2.0) == pytest.approx(-1.4)
    hopping, exact = scenario.with_values({"species.u": {"hops": 0.1}}), 0.3 * math.exp(-0.1 * math.pi**2)
    assert float(amplitude(continuum.solve(hopping).u[-1], math.pi)) == pytest.approx(exact, rel=2e-3)
    assert_mean(amplitude(simulate(hopping).u[:, -1], math.pi).values, exact, but_not=0.3)
    with pytest.raises(ScenarioError, match="Individual does not cover hops"):
        simulate(hopping.with_values({"agents.scale": 10}), behaviour={"u": Individual})


def test_no_folder_of_the_source_is_crowded():
    packages = ("ecomodel", "continuum", "abm", "bridge", "experiments")
    folders = {path.parent for package in packages for path in (ROOT / package).rglob("*.py")}
    assert [folder for folder in folders if len(list(folder.glob("*.py"))) > 12] == []
