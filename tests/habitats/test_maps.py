"""Reading maps, averaging formulas of them, and keeping them with results."""

import pickle

import numpy as np
import pytest
import xarray as xr
from support import assert_mean, habitat, write_map

from bridge import coarse_grain, power_spectrum, summarise
from bridge.measurements.modes import modes_of
from continuum import solve
from ecomodel import ScenarioError, load, scenario_of
from ecomodel.expressions import evaluate, parse
from ecomodel.forcing import forcing_period
from ecomodel.initial import initial_densities
from experiments import sweep
from experiments.storage.keys import run_key

pytestmark = pytest.mark.filterwarnings("ignore::ecomodel.errors.AccuracyWarning")
TEXT = "ncols 3\nnrows 2\nxllcorner 5000.5\nyllcorner 7000\ncellsize 2.5\nNODATA_value -9999\n1 0.1 -9999\n4 5 6\n"
VALUES = np.array([[4, 1], [5, 0.1], [6, np.nan]])


def on_map(path, rates=None, initial="g", **domain):
    return habitat(rates or {}, {"map": "g", **domain}, initial, maps={"g": str(path)})


def written(path, text, encoding="utf-8"):
    path.write_bytes(text.encode(encoding))
    return path


def write_tiff(
    path, values=VALUES, kind="float32", crs="EPSG:32632", transform=(2.5, 0, 5000.5, 0, -2.5, 7005), **more
):
    rasterio = pytest.importorskip("rasterio")
    options = {"width": 3, "height": 2, "count": 1, "dtype": kind, "nodata": -9999, "crs": crs}
    with rasterio.open(path, "w", "GTiff", transform=rasterio.Affine(*transform), **options, **more) as file:
        file.write(np.nan_to_num(values, nan=-9999).T[::-1].astype(kind), 1)
    return path


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TEXT.upper(), "utf-8-sig"),
        (TEXT.replace("\n", "\r\n").replace(" ", "\t"), "utf-16"),
        (TEXT.replace(".", ","), "ascii"),
        (TEXT.replace("xllcorner 5000.5\nyllcorner 7000", "xllcenter 5001.75\nyllcenter 7001.25"), "ascii"),
        (TEXT.replace("cellsize 2.5", "dx 2.5\ndy 2.5").replace("4 5 6", "4\n5 6").replace("-9999", "NA"), "ascii"),
        (TEXT.replace("NODATA_value -9999\n", ""), "ascii"),
    ],
)
def test_every_way_of_writing_a_grid_gives_one_map(text, encoding, tmp_path):
    scenario = on_map(written(tmp_path / "a.asc", text, encoding))
    assert scenario == on_map(written(tmp_path / "b.asc", TEXT))
    assert (scenario.domain.origin, scenario.domain.length) == ((5000.5, 7000), (7.5, 5))
    np.testing.assert_array_equal(initial_densities(scenario)["u"], np.nan_to_num(VALUES))


@pytest.mark.parametrize("options", [{}, {"kind": "float64", "compress": "lzw"}, {"kind": "int16", "tiled": True}])
def test_a_geotiff_is_the_same_map(options, tmp_path):
    text = TEXT.replace("0.1", "0") if "tiled" in options else TEXT
    scenario = on_map(write_tiff(tmp_path / "a.tif", **options))
    assert scenario == on_map(written(tmp_path / "b.asc", text))
    assert "32632" in solve(scenario).attrs["crs"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT.replace("ncols 3\nnrows 2", "ncols 90000\nnrows 90000"), "past the limit of 20,000,000"),
        (TEXT.replace("4 5 6", "4 5"), "promises 3 × 2 = 6 values, but it has 5"),
        (TEXT.replace("4 5 6", "4 five 6"), "line 8 has 'five'"),
        (TEXT.replace("5000.5", "9.7").replace("7000", "6.1").replace("2.5", "0.0003"), "degrees.*EPSG:32632"),
        (TEXT.replace("cellsize 2.5\n", ""), "has no cellsize"),
        ("x,y,z\n1,2,3\n", "neither a GeoTIFF nor"),
    ],
)
def test_a_bad_grid_is_refused_with_its_cause(text, message, tmp_path):
    with pytest.raises(ScenarioError, match=rf"maps\.g: .*{message}"):
        on_map(written(tmp_path / "a.asc", text))


def test_a_geotiff_in_degrees_or_rotated_is_refused(tmp_path):
    with pytest.raises(ScenarioError, match=r"in degrees.*gdalwarp"):
        on_map(write_tiff(tmp_path / "a.tif", crs="EPSG:4326", transform=(0.5, 0, 10, 0, -0.5, 50)))
    with pytest.raises(ScenarioError, match="rotated"):
        on_map(write_tiff(tmp_path / "b.tif", transform=(2, 1, 5000, 1, -2, 7000)))


def test_a_second_map_must_line_up_and_have_data(tmp_path):
    scenario = on_map(write_map(tmp_path / "g.asc", np.ones((3, 2))))
    with pytest.raises(ScenarioError, match=r"maps\.h: does not line up with maps\.g.*gdalwarp -te 500000"):
        scenario.with_values({"maps.h": write_map(tmp_path / "far.asc", VALUES, (500_001, 4_000_000))})
    holed = {"initial.u": "h", "maps.h": (file := write_map(tmp_path / "h.asc", VALUES))}
    with pytest.raises(ScenarioError, match=r"NODATA in 1 cell.*x = 500002\.5, y = 4000001\.5.*missing = 0"):
        scenario.with_values(holed)
    assert initial_densities(scenario.with_values(holed | {"maps.h": {"file": file, "missing": 7}}))["u"][2, 1] == 7
    assert scenario.with_values(holed | {"domain.inside": "x < 500002"}).domain.habitat_cells == 4


@pytest.mark.parametrize("cells", [[12, 12], [4, 3], [5, 7], [24, 36]])
def test_a_formula_is_averaged_after_it_is_worked_out(cells, tmp_path):
    classes = np.random.default_rng(0).integers(1, 7, (12, 12))
    scenario = on_map(
        write_map(tmp_path / "g.asc", classes), {"death": "u/(1 + u*g^2)"}, "(g == 5)*(y < 4000006.5)", cells=cells
    )
    below = np.clip(6.5 - np.arange(12), 0, 1)
    assert initial_densities(scenario)["u"].mean() == pytest.approx(((classes == 5) * below).mean(), rel=1e-3)
    rate = scenario.on_grid.evaluate(scenario.species["u"].death, {"u": 2.0})
    assert rate.mean() == pytest.approx((2 / (1 + 2 * classes**2)).mean())


def test_results_and_sweeps_keep_their_map_and_know_a_changed_one(tmp_path, cli):
    (folder := tmp_path / "model").mkdir()
    written(folder / "g.asc", TEXT)
    tables = '[maps]\ng = "g.asc"\n[species.u]\nbirth = "g"\n[domain]\nmap = "g"\n[initial]\nu = 1\n[time]\nend = 0.1'
    scenario = load(written(folder / "m.toml", tables))
    assert cli("solve", folder / "m.toml", "--out", "out")[0] == 0
    written(folder / "g.asc", TEXT.replace("4 5 6", "4 5 7"))
    assert run_key(load(folder / "m.toml").to_dict(), None) != run_key(scenario.to_dict(), None)
    assert cli("solve", folder / "m.toml", "--out", "out")[0] != 0
    (folder / "g.asc").rename(folder / "other.asc")
    with xr.open_dataset("out/continuum.nc") as result:
        assert scenario_of(result) == scenario == pickle.loads(pickle.dumps(scenario))
        assert load(written(tmp_path / "again.toml", result.attrs["scenario"])) == scenario
        assert result["inside"].sel(x=5006.75, y=7003.75) == 0
        assert result["u"].isel(time=-1).sel(x=5006.75, y=7001.25) == pytest.approx(np.exp(0.6), rel=1e-4)
    written(folder / "g.asc", TEXT)
    means = sweep(scenario, {"maps.g": ["g.asc", "other.asc"]}, workers=1)["mean_u"]
    assert means[0] < means[1]


def test_statistics_count_the_habitat_only():
    domain = {"length": [2, 2], "cells": [20, 20], "origin": [-1, -1], "inside": "x^2 + y^2 < 0.8"}
    result = solve(habitat({"diffusion": 1}, domain, 3))
    assert [summarise(result)["species"]["u"][key] for key in ("mean", "sd")] == pytest.approx([3, 0])
    with pytest.raises(ScenarioError, match=r"domain\.inside: a spatial spectrum"):
        power_spectrum(result)


@pytest.mark.parametrize("width", [0, 1.5])
def test_counting_noise_is_that_of_evenly_scattered_points(width, tmp_path):
    rng = np.random.default_rng(0)
    ground = np.where(rng.random((14, 12)) < 0.9, 1, np.nan)
    scenario = on_map(write_map(tmp_path / "g.asc", ground), boundary=["periodic", "closed"])
    domain, modes = scenario.domain, modes_of(scenario)
    points = (np.column_stack([*domain.random_places(rng, 2000).values()]) for _ in range(300))
    fields = np.array([coarse_grain(places, scenario) for places in points])
    blur = modes.filter(width)
    expected = modes.counting_variance(fields.mean(axis=0), blur, modes.counting_noise(1.0), of_mean=False)
    assert_mean(modes.variance(fields, blur), expected, but_not=1.25 * expected)
    np.testing.assert_allclose(modes.smooth(fields, blur).sum(axis=(1, 2)), 2000)


def test_mod_and_floor():
    formula = parse("mod(x, 2) + 10*floor(x)", frozenset("x"))
    np.testing.assert_allclose(evaluate(formula, {"x": np.array([-0.5, 3.25])}), [1.5 - 10, 1.25 + 30])
    stripes = habitat({"birth": "mod(t, 4) < 1"}, {"length": 10, "cells": 7}, "mod(x, 0.5) < 0.1", end=8)
    assert forcing_period(stripes) == pytest.approx(4)
    assert float(solve(stripes)["u"][-1].mean()) == pytest.approx(0.2 * np.exp(2), rel=1e-3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"domain.boundary": [["periodic", "closed"]]}, "both must be periodic"),
        ({"domain.boundary": "outflw"}, "Did you mean 'outflow'"),
        ({"domain.boundary": {"leak": -1}}, r"leak: must not be negative"),
        ({"domain.boundary": {"density": {"v": 1}}}, "no species 'v'"),
        ({"domain.boundary": {"density": {"u": 1}}, "species.u.diffusion": 0}, "could never leave its reservoir"),
        ({"domain.shore": "hostile"}, r"domain\.shore: needs domain\.inside"),
        ({"domain.inside": "x > 2"}, "no cell is more than half habitat"),
        ({"domain.inside": "x < t"}, "cannot change with time"),
        ({"species.u.preference": "x < 0.5"}, "must be above 0"),
    ],
)
def test_a_bad_habitat_is_refused_with_its_cause(changes, message):
    with pytest.raises(ScenarioError, match=message):
        solve(habitat({"diffusion": 1}, {"length": 1, "cells": 8}).with_values(changes))
