import json
import os
from pathlib import Path

import pytest


def test_the_selected_wave(cli):
    code, out, _ = cli(
        "waves", "invasion-leslie", "--hopf", "c=0.05:0.5", "--map", "a=0.7:0.8:2", "--map", "b=0.02:0.08:2", "--json"
    )
    found = json.loads(out)
    assert code == 0 and (found["hopf"], found["alpha"]) == pytest.approx((0.157936, 1.44069), rel=1e-5)
    assert found["stability"] == "absolutely unstable" and found["wave"]["wavelength"] == pytest.approx(78, rel=0.01)
    assert Path("results/invasion-leslie/waves.html").read_text(encoding="utf-8").count("<img") == 2
    code, out, _ = cli("waves", "invasion-leslie", "--hopf", "c=0.3:0.5")
    assert code == 0 and "no Hopf point" in out


@pytest.mark.slow
def test_a_wavetrain_starts_both_engines(cli):
    brief = ["time.end=40", "time.discard=5", "agents.replicates=2", "domain.cells=[120]", "domain.length=[15]"]
    settings = [part for setting in brief for part in ("--set", setting)]
    code, out, _ = cli(
        "waves", "banded-vegetation", "--wavelength", 15, *settings, "--compare", "--workers", 1, "--json"
    )
    found = json.loads(out)
    assert code == 0 and found["stability"] == "stable" and found["spectrum"]
    assert found["continuum"]["speed"] == pytest.approx(found["speed"], rel=0.01)
    assert found["agents"]["speed"] == pytest.approx(found["speed"], rel=0.05)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["mussels"], "either --hopf"),
        (["pursuit", "--hopf", "P0=0.1:0.5"], "species.P.pursuit"),
        (["mussels", "--wavelength", "-3"], "positive length"),
        (["mussels", "--wavelength", "70", "--follow", "bta=5:20"], "Did you mean 'beta'"),
        (["turing-hopf", "--hopf", "gamma=0.3:0.6", "--compare"], "no invasion"),
    ],
)
def test_bad_requests(cli, arguments, message):
    code, _, err = cli("waves", *arguments)
    assert (code, os.listdir()) == (2, []) and message in err


@pytest.mark.extended
def test_a_front_of_individuals_lags(cli):
    few = ["--set", "agents.replicates=4"]
    found = json.loads(cli("waves", "invasion-rosenzweig", "--hopf", "c=1:4", *few, "--compare", "--json")[1])
    assert found["continuum"]["front_speed"] == pytest.approx(found["invasion"]["p"], rel=0.02)
    assert (
        0.85 * found["invasion"]["p"] < found["agents"]["front_speed_interval"][1] < found["continuum"]["front_speed"]
    )
