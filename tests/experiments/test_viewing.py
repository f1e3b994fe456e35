"""What lies behind the live page; animations; notebooks."""

import io
import socket
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image
from support import single

from abm import simulate
from bridge import compare, smooth
from continuum import solve
from ecomodel import ScenarioError, load
from experiments.comparison import animation
from experiments.figures.moment import MOST_DOTS, Moment, MomentFigure, dots_of, ranges_of
from experiments.viewer.live import LiveRun
from experiments.viewer.pictures import steady_ranges
from experiments.viewer.server import listen
from experiments.viewer.sliders import SCALE, Sliders, even_positions

SMALL = {"time.end": 1, "time.discard": 0, "domain.cells": [16], "agents.replicates": 2}


@pytest.fixture(scope="module")
def runs():
    scenario = load("pursuit", SMALL)
    return simulate(scenario), solve(scenario)


def started(sliders):
    run = LiveRun(sliders)
    run.predict()
    run.start()
    return run


def test_the_live_run_is_the_pde_and_replicate_zero(runs):
    run = started(Sliders(load("pursuit", SMALL)))
    for _ in range(3):  # one more than there are
        run.step()
    assert run.ended and run.moment.t == 1 and not run.problems and len(run.moment.dots["P"]) == 3142
    agents, pde = (smooth(result, np.pi / 16).isel(time=-1) for result in runs)
    np.testing.assert_allclose(run.moment.densities["agents"]["P"], agents["P"][0], rtol=1e-12)
    np.testing.assert_allclose(run.moment.densities["continuum"]["N"], pde["N"], rtol=1e-12)


def test_any_parameter_gets_a_slider_unless_it_follows_others():
    free = {"lambda": 2, "seed": 0, "rng": -0.37, "scale": "1/3", "κ": 1e-9, "sliders": 5}
    sliders = Sliders(single(parameters=free | {"twice": "2*lambda", "season": "sin(t)"}))
    assert list(sliders.positions) == [SCALE, *free] and sliders.values[SCALE] == 5000
    assert all(value in sliders.positions[name] for name, value in sliders.values.items())
    for name in free:
        sliders.set(name, "7")
    scenario = sliders.scenario()
    assert dict(scenario.parameters) == dict.fromkeys(free, 7) | {"twice": 14}
    assert (scenario.seed, scenario.agents.scale) == (1, 5000)
    assert even_positions(-2)[:2] == [-6, -5.9] and even_positions(0)[0] == -1


def test_a_bad_value_is_a_message_and_a_good_one_mends_it():
    sliders = Sliders(load("pursuit", SMALL))
    sliders.set("dN", -1)
    run = started(sliders)
    run.step()
    assert "must not be negative" in run.problems["scenario"] and run.moment is None and run.running
    sliders.set("dN", 0.03)
    sliders.set("P0", 2)
    mended = started(sliders)
    assert list(mended.problems) == ["theory"] and mended.moment and not run.wanted


@pytest.mark.slow
def test_one_engine_goes_on_when_the_other_cannot():
    run = started(Sliders(load("fitness-taxis", {"feeding.0.kernel.sd": 0, "agents.scale": 20})))
    assert "ill posed" in run.problems["continuum"] and list(run.moment.densities) == ["agents"]
    run = started(Sliders(single({"birth": 5}, saves=2, agents={"scale": 50, "max_individuals": 100})))
    run.step()
    run.step()
    assert "exploded" in run.problems["agents"] and (run.moment.t, list(run.moment.densities)) == (1, ["continuum"])


def test_dots_are_a_fair_sample_of_the_slice():
    positions = np.sort(np.random.default_rng(1).random((60_000, 3)), axis=0)
    dots = dots_of(positions, single(length=(1, 1, 1), cells=(4, 4, 4)))
    assert len(dots) == pytest.approx(MOST_DOTS, rel=0.06)
    np.testing.assert_allclose(np.quantile(dots[:, 0], [0, 0.5, 1]), [0.5, 0.625, 0.75], atol=0.015)


def test_maps_have_x_across_and_share_one_scale():
    ramp = np.arange(24.0).reshape(4, 3, 2)
    moment = Moment(0.0, {"agents": {"u": ramp}, "continuum": {"u": 2 * ramp}})
    drawing = MomentFigure(single(length=(1, 1, 1), cells=(4, 3, 2)))
    drawing.image(moment, ranges_of(moment))
    ours, theirs = (ax.images[0] for ax in drawing.figure.axes[1:3])
    np.testing.assert_array_equal(ours.get_array(), ramp[..., 1].T)
    assert ours.get_clim() == theirs.get_clim() == pytest.approx((1, 46), abs=0.1)


def test_a_live_scale_holds_still_but_never_hides_the_densities():
    def after(low, high):
        return tuple(steady_ranges({"u": {"vmin": 1, "vmax": 3}}, {"u": {"vmin": low, "vmax": high}})["u"].values())

    assert after(1.5, 2.5) == (1, 3) and after(2, 4)[1] >= 4 and after(0.5, 2)[0] <= 0.5 and after(1.5, 1.6)[1] < 2


def test_view_says_what_it_lacks(cli, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(ScenarioError, match="--port"):
        listen(taken.getsockname()[1])
    monkeypatch.setitem(sys.modules, "solara", None)
    code, _, errors = cli("view", "pursuit", "--no-browser")
    assert code == 2 and "pip install '.[view]'" in errors


@pytest.mark.slow
@pytest.mark.parametrize(("model", "cells"), [("pursuit", [16]), ("pursuit-2d", [12, 12])])
def test_compare_writes_a_bounded_animation(cli, tmp_path, monkeypatch, model, cells):
    monkeypatch.setattr(animation, "MOST_FRAMES", 4)
    monkeypatch.setattr(animation, "MOST_PIXELS", 100_000)
    values = SMALL | {"domain.cells": cells, "time.save_every": 0.1, "agents.scale": 300}
    command = ["compare", model, "--animation", "--workers=1", *(f"--set={key}={v}" for key, v in values.items())]
    code, output, _ = cli(*command, "--out", "here")
    assert code == 0 and "animation.gif" in output
    with Image.open(tmp_path / "here" / "animation.gif") as gif:
        assert gif.n_frames == 4 and 50_000 < gif.width * gif.height <= 100_000
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / "animation.gif").write_text("another", encoding="utf-8")
    assert cli(*command, "--out", "mine")[0] == 2


def test_notebooks_show_equations_and_tables_with_text_escaped(runs):
    page = load("pursuit", title="<script>&", kappa=0.25, r="1 + (t < 2)")._repr_html_()
    assert "&lt;script&gt;&amp;" in page and "<script>" not in page and "(t &lt; 2)" in page
    assert "∂N/∂t" in page and "<td>kappa</td><td>0.25</td>" in page
    comparison = compare(*runs)
    comparison.warnings.append("<b>")
    page, row = comparison._repr_html_(), comparison.differences[-1]
    assert f"<td>{row.label}</td><td>{row.continuum:.4g}</td><td>{row.agents:.4g}</td>" in page and "&lt;b&gt;" in page


def test_datasets_plot_themselves(runs):
    agents, pde = runs
    figure = pde.eco.plot()
    np.testing.assert_array_equal(figure.axes[1].collections[0].get_array(), pde["P"])
    assert Image.open(io.BytesIO(figure._repr_png_())).format == "PNG"
    (line,) = agents.eco.plot("P", time=0.6, replicate=1).axes[0].lines
    np.testing.assert_array_equal(line.get_ydata(), agents["P"].sel(time=0.5, replicate=1))
    solid = pde.expand_dims(y=[0.5, 1.5], z=[0.5, 1.5, 2.5])
    solid = solid.assign(N=solid["N"] * solid["y"] + solid["z"])
    solid.attrs["scenario"] = load("pursuit", {"domain.length": [3, 2, 3], "domain.cells": [16, 2, 3]}).to_toml()
    shown = solid.eco.plot("N").axes[0].collections[0].get_array()
    np.testing.assert_array_equal(shown, solid["N"].sel(time=1, z=1.5).transpose("y", "x"))
    for wrong in ({"species": "n"}, {"replicate": 2}):
        with pytest.raises(ScenarioError, match="has no"):
            agents.eco.plot(**wrong)


@pytest.mark.slow
@pytest.mark.parametrize(
    "imports",
    [
        "import xarray, experiments",
        "import experiments.cli; assert not {'xarray', 'numpy', 'solara'} & set(sys.modules); import xarray",
        "import experiments, importlib.util; importlib.util.find_spec('xarray'); import xarray",
    ],
)
def test_importing_experiments_is_enough_for_the_accessor(imports):
    subprocess.run(
        [sys.executable, "-W", "error", "-c", f"import sys; {imports}; xarray.Dataset().eco.plot"], check=True
    )


def test_a_trait_plays_and_plots():
    scenario = load("daphnia", {"time.end": 1, "agents.scale": 20, "equilibrium.near": {"daphnia": 12, "F": 0.2}})
    run, pde = started(Sliders(scenario)), solve(scenario)
    run.step()
    assert run.moment.t == 0.5 and not run.problems and len(run.moment.dots["daphnia"]) == run.counts["daphnia"]
    np.testing.assert_allclose(run.moment.densities["continuum"]["F"], pde["F"][1].item())
    sizes, algae = pde.eco.plot().axes
    assert sizes.get_xlabel() == "body length (mm)" and algae.lines[0].get_ydata().tolist() == pde["F"].values.tolist()
