"""The scripts in examples/, each run in an empty folder."""

import re
import subprocess
import sys

import pytest
from support import ROOT

pytestmark = pytest.mark.slow


def output(name, folder, changes=()):
    source = (ROOT / "examples" / f"{name}.py").read_text("utf-8")
    for old, new in changes:
        assert old in source
        source = source.replace(old, new)
    (folder / "example.py").write_text(source, "utf-8")
    run = subprocess.run(
        [sys.executable, "example.py"], cwd=folder, capture_output=True, text=True, timeout=600, encoding="utf-8"
    )
    assert run.returncode == 0, run.stderr
    return run.stdout


@pytest.mark.parametrize(
    "name", sorted({path.stem for path in ROOT.glob("examples/*.py")} - {"falling_rainfall", "pursuit_closures"})
)
def test_an_example_runs(name, tmp_path):
    assert output(name, tmp_path)


def test_falling_rainfall_lengthens_the_pattern_in_steps(tmp_path):
    coarser = [("[640]", "[320]"), ('{"A": "2.5', '{"solver.tolerance": 1e-4, "A": "2.5')]
    bands = [int(count) for count in re.findall(r"(\d+) bands", output("falling_rainfall", tmp_path, coarser))]
    assert (bands[0], bands[-1]) == (10, 0) and len(bands) > 4


def test_pursuit_closures_tells_the_individuals_apart(tmp_path):
    text = output(
        "pursuit_closures", tmp_path, [('"pursuit", changes', '"pursuit", changes | {"agents.replicates": 1}')]
    )
    rates = [float(rate) for rate in re.findall(r"Q = ([\d.]+)", text)]
    assert rates == pytest.approx([0.210, 0.210, 0.500, 0.356, 0.356], rel=0.03)
