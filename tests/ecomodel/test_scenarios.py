import pickle

import numpy as np
import pytest
from support import single

from ecomodel import Scenario, ScenarioError, catalogue, load
from ecomodel.initial import initial_densities
from ecomodel.scenario.loading import from_toml
from ecomodel.uniform.equilibria import all_equilibria, coexistence


@pytest.mark.parametrize("name", catalogue())
def test_catalogue_entries_survive_saving_and_pickling(name):
    scenario = load(name)
    assert from_toml(scenario.to_toml()) == pickle.loads(pickle.dumps(scenario)) == scenario


@pytest.mark.parametrize(
    ("encoding", "ending"),
    [
        ("utf-8-sig", "\n"),
        ("utf-8", "\r\n"),
        ("utf-8", "\r"),
        ("utf-16", "\r\n"),
        ("utf-16-le", "\n"),
        ("utf-16-be", "\n"),
    ],
)
def test_files_as_people_save_them(tmp_path, encoding, ending):
    text = catalogue()["pursuit"].read_text(encoding="utf-8").replace("kappa", "κ")
    (tmp_path / "model.toml").write_bytes(text.replace("\n", ending).encode(encoding))
    assert load(tmp_path / "model.toml") == from_toml(text)


def test_a_code_page_is_refused_by_line(tmp_path):
    (tmp_path / "model.toml").write_bytes('seed = 1\ntitle = "Médoc"'.encode("cp1252"))
    with pytest.raises(ScenarioError, match=r"line 2.*UTF-8"):
        load(tmp_path / "model.toml")


def test_overrides_reach_parameters_lists_and_missing_tables():
    changes = {"feeding.0.efficiency": "r/2", "solver.tolerance": 1e-7, "domain.cells": np.array([32])}
    scenario = load("pursuit", changes, K="2*r")
    assert (scenario.parameters["K"], scenario.solver.tolerance, scenario.domain.cells) == (2, 1e-7, (32,))
    assert scenario.with_values(r=3).parameters["K"] == 6
    assert scenario.parameters["K"] == 2


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"kapa": 1}, "Did you mean 'kappa'"),
        ({"species.N.difusion": 1}, "species.N.difusion: unknown key. Did you mean 'diffusion'"),
        ({"species.P.pursuit.closure": "momentun"}, "Did you mean 'momentum'"),
        ({"species.N.death": "r*n"}, "species.N.death.*Did you mean 'N'"),
        ({"feeding.0.prey": "Q"}, "feeding.0.prey: there is no species"),
        ({"dN": -1}, "species.N.diffusion: must not be negative"),
        ({"domain.cells": [8, 8]}, "domain.cells: needs one entry an axis"),
        ({"species.N.drift": [1, 2]}, "species.N.drift: needs one entry an axis"),
        ({"species.N.birth": "y"}, "'y' is unknown"),
        ({"domain.cells": [10**12]}, "past the limit"),
        ({"time.save_every": 1e-9}, "past the limit"),
        ({"r": "K", "K": "r"}, "in a circle"),
        ({"r": True}, "must be a number"),
        ({"r": "t", "domain.length": ["r"]}, "must be constant"),
        ({"parameters.N": 1}, "also a parameter"),
        ({"feeding.0.kernel": {"shape": "power", "sd": 1, "exponent": 3}}, "exponent above 3"),
        ({"initial.N": "cos(x)"}, "initial.N: a density must be finite and not negative"),
        ({"initial.P": "equilibrium"}, "follows from the initial density"),
        ({"initial.N": "equilibrium", "P0": 2}, "no uniform equilibrium"),
        ({"initial.N": "equilibrium", "r": "1 + sin(x)"}, "varies in place"),
    ],
)
def test_bad_input_names_the_key_and_the_cause(changes, message):
    with pytest.raises(ScenarioError, match=message):
        initial_densities(load("pursuit", changes))


def test_noise_comes_from_the_seed_and_differs_between_species():
    first, again, other = (initial_densities(load("turing-hopf", seed=seed)) for seed in (1, 1, 2))
    assert (first["u"] == again["u"]).all()
    for unrelated in (other["u"], first["v"]):
        assert abs(np.corrcoef(first["u"].ravel(), unrelated.ravel())[0, 1]) < 4 / np.sqrt(unrelated.size)


def test_several_equilibria_need_a_choice():
    cubic = single({"birth": "6 + 6*u^2", "death": "11*u + u^3"})
    assert [state["u"] for state in all_equilibria(cubic)] == pytest.approx([1, 2, 3, 0])
    with pytest.raises(ScenarioError, match=r"several.*near"):
        coexistence(cubic)
    assert coexistence(cubic.with_values({"equilibrium.near.u": 2.7}))["u"] == pytest.approx(3)


def test_a_total_shared_by_two_species_is_held_at_its_initial_value():
    epidemic = Scenario(
        species={"S": {"supply": "0.5*I"}, "I": {"death": 0.5}},
        feeding=[{"predator": "I", "prey": "S", "response": "2*S", "efficiency": 1}],
        domain={"length": 1, "cells": 4},
        initial={"S": 2.5, "I": 0.5},
        time={"end": 1},
    )
    assert coexistence(epidemic) == pytest.approx({"S": 0.25, "I": 2.75})
