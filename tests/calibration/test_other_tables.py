"""Tables as NetLogo, Movebank, Mesa and field workers write them. The files here follow those layouts."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from support import single

from bridge import from_table
from bridge.outside.quadrats import on_quadrats
from bridge.outside.tables import files
from bridge.outside.tables.table import UserTable
from ecomodel import AccuracyWarning, Scenario, ScenarioError

PASTURE = Scenario(
    species={"sheep": {}, "wolves": {}},
    initial={"sheep": 1, "wolves": 1},
    domain={"length": [5, 3], "cells": [5, 3], "boundary": "periodic"},
    time={"end": 20, "discard": 0},
)
VALLEY = single(length=[1000, 1000], cells=[4, 4]).with_values({"domain.origin": [512000, 5270000]})
TURTLES = [("sheep", -2, 1), ("sheep", 0, 0), ("wolves", 2, -1)]
MOVEBANK = (
    "event-id,visible,timestamp,location-long,location-lat,sensor-type,individual-taxon-canonical-name,"
    "individual-local-identifier,utm-easting,utm-northing,utm-zone\n"
)


def world(tick, turtles, regrowth=30):
    def row(*cells):
        return ",".join('"' + str(cell).replace('"', '""') + '"' for cell in cells)

    lines = [row("export-world data (NetLogo 6.4.0)"), row("Pasture.nlogo"), row("03/01/2026 10:00:00:000 +0100"), ""]
    lines += [row("RANDOM STATE"), row("0 0 -17 88 0.0 false 5 6"), "", row("GLOBALS")]
    lines += [row("min-pxcor", "max-pxcor", "min-pycor", "max-pycor", "directed-links", "ticks", "regrowth")]
    lines += [row(-2, 2, -1, 1, '"NEITHER"', tick, regrowth), "", row("TURTLES")]
    lines += [row("who", "color", "xcor", "ycor", "shape", "label", "breed", "hidden?")]
    lines += [row(n, 9.9, x, y, '"a, b"', '""', f"{{breed {b}}}", "false") for n, (b, x, y) in enumerate(turtles)]
    return "\n".join(
        [*lines, "", row("PATCHES"), row("pxcor", "pycor", "pcolor"), row(-2, 1, 55), "", row("LINKS"), ""]
    )


def fix(time, animal, east, north=5270375, visible="true", zone="32N"):
    return f'1,{visible},2021-05-{time}.000,9.16,47.58,"gps","Capreolus capreolus","{animal}",{east},{north},{zone}\n'


def saved(folder, name, text):
    (folder / name).write_text(text, "utf-8")
    return folder / name


def heads(result):
    return result.individuals.values.tolist()


def taken(result):
    return " ".join(json.loads(result.attrs["taken"]))


def test_netlogo_exports_are_sorted_into_runs_and_ticks(tmp_path):
    for run in (2, 10):
        for tick, turtles in ((0, TURTLES), (2, TURTLES[: 1 + (run == 2)]), (10, [])):
            saved(tmp_path, f"world-{tick}-run-{run}.csv", world(tick, turtles, regrowth=run))
    result = from_table(tmp_path, PASTURE)
    assert result.time.values.tolist() == [0, 2, 10]
    assert heads(result) == [[[2, 1], [2, 0], [0, 0]], [[2, 1], [1, 0], [0, 0]]]
    assert np.argwhere(result.sheep.values[0, 0]).tolist() == [[0, 2], [2, 1]] and result.wolves[0, 0, 4, 0] == 1
    assert heads(from_table(tmp_path / "world-*.csv", PASTURE, select={"regrowth": 10})) == heads(result)[1:]
    only = from_table(tmp_path, PASTURE, select={"breed": "wolves"}, partial=True)
    assert heads(only)[0] == [[1], [0], [0]] and "sheep" not in only


def test_a_netlogo_world_keeps_its_own_coordinates_in_a_domain_that_has_them(tmp_path):
    path = saved(tmp_path, "world.csv", world(0, TURTLES))
    assert from_table(path, PASTURE.with_values({"domain.origin": [-2.5, -1.5]})).wolves.sel(x=2, y=-1).item() == 1
    with pytest.raises(ScenarioError, match=r"the world measures \[5.0, 3.0\]"):
        from_table(path, PASTURE.with_values({"domain.length": [4, 2]}))
    with pytest.raises(ScenarioError, match="cut short"):
        from_table(saved(tmp_path, "cut.csv", world(0, TURTLES).partition('"PATCHES"')[0]), PASTURE)


def test_tracks_become_censuses_with_one_fix_of_each_animal(tmp_path):
    rows = [fix(f"0{day} {hour}:0{day}:11", "Ada", 512125) for day in (1, 2) for hour in ("06", "18")]
    rows += [fix(f"0{day} {hour}:5{day}:40", "Bo", 512875) for day in (1, 2) for hour in ("05", "17")]
    rows += [fix("01 07:30:00", "Ada", 512625), fix("02 06:00:00", "Bo", 999999, visible="false")]
    path = saved(tmp_path, "deer.csv", MOVEBANK + "".join([*rows, fix("02 18:00:00", "Bo", "", "")]))
    with pytest.warns(AccuracyWarning, match=r"Skipped 1 row.* (with no fix: 12|not visible or as outliers: 11)"):
        result, in_hours = from_table(path, VALLEY), from_table(path, VALLEY, time_unit="hour", every=12)
    assert result.time.values.tolist() == [0, 0.5, 1, 1.5] and in_hours.time.values.tolist() == [0, 12, 24, 36]
    assert (result.u.values[0, :, :, 1] * 250**2).round(9).tolist() == [[1, 0, 0, 1]] * 4
    assert "days from 2021-05-01 06:00:00" in taken(result) and "x = utm-easting" in taken(result)


def test_degrees_and_mixed_zones_are_refused(tmp_path):
    path = saved(
        tmp_path, "deer.csv", MOVEBANK + fix("01 06:00:00", "A", 512125) + fix("01 06:00:00", "B", 1, zone="33N")
    )
    with pytest.raises(ScenarioError, match="UTM zones 32N, 33N"):
        from_table(path, VALLEY)
    with pytest.raises(ScenarioError, match=r"longitude and latitude.*Project"):
        from_table(pd.read_csv(path).iloc[:, :8], VALLEY)
    with pytest.raises(ScenarioError, match="longitude and latitude"):
        from_table(path, VALLEY, columns={"x": "location-long", "y": "location-lat"})


@pytest.mark.parametrize(
    "dates",
    [
        ["2020-02-01", "2020-02-14"],
        ["01/02/2020", "14/02/2020"],
        ["02/01/2020 08:00", "02/14/2020 08:00"],
        ["1.2.2020", "14.2.2020"],
        ["1 Feb 2020", "14 February 2020"],
        ["2020-02-01T01:00:00+01:00", "2020-02-14T00:00:00Z"],
        pd.to_datetime(["2020-02-01", "2020-02-14"]),
    ],
)
def test_dates_as_people_write_them(dates):
    assert from_table(pd.DataFrame({"Date": dates, "x": 0.3}), single()).time.values.tolist() == [0, 13]


def test_a_date_that_could_be_two_is_not_guessed():
    table = pd.DataFrame({"date": ["01/02/2020", "01/03/2020"], "x": 0.3})
    with pytest.raises(ScenarioError, match="either the day or the month"):
        from_table(table, single())
    assert from_table(table, single(), date_format="%d/%m/%Y").time.values.tolist() == [0, 29]


def test_columns_are_named_and_rows_selected():
    table = pd.DataFrame({"Tag": [0, 0, 5, 5], "Ost": [0.1, 7, 0.3, 0.4], "Art": ["Hase", "Hase", "Hase", "Fuchs"]})
    options = {"columns": {"time": "Tag", "x": "Ost", "species": "Art"}, "species": {"u": "Hase"}}
    assert heads(from_table(table, single(), select={"Art": "hase", "Ost": "0:1"}, **options)) == [[[1], [1]]]
    with pytest.raises(ScenarioError, match=r"no row of the table has Art = Reh. It has: Hase, Fuchs"):
        from_table(table, single(), select={"Art": "Reh"}, **options)
    with pytest.raises(ScenarioError, match=r"It has: Tag, Ost, Art. Name it with --column time=NAME"):
        from_table(table, single())
    with pytest.raises(ScenarioError, match=r"'times' is not a role. Did you mean 'time'"):
        from_table(table, single(), columns={"times": "Tag"})


def test_the_table_of_a_mesa_data_collector_has_whole_positions_on_cells():
    index = pd.MultiIndex.from_product([[0, 1], range(20)], names=["Step", "AgentID"])
    table = pd.DataFrame({"pos": [(n % 4, n % 5) for n in range(20)] * 2}, index)
    assert (from_table(table, single(length=[4, 5], cells=[4, 5])).u == 1).all()


@given(st.lists(st.integers(0, 50), min_size=4, max_size=9), st.sampled_from([0, 0.5, 1]), st.integers(1, 3))
@settings(max_examples=15)
def test_a_count_fills_its_quadrat_evenly(counts, offset, parts):
    table = pd.DataFrame({"time": 0, "x": 2 * (np.arange(len(counts)) + offset), "u": counts})
    result = from_table(table, single(length=[2 * len(counts)], cells=[parts * len(counts)]))
    assert result.u.values.ravel() == pytest.approx(np.repeat(counts, parts) / 2)
    assert on_quadrats(result).u.values.ravel() == pytest.approx(np.divide(counts, 2))


def test_quadrats_that_sample_the_habitat_give_densities():
    table = pd.DataFrame({"time": 0, "x": [0.7, 3.1, 8.3], "count": [3, 5, 1], "area": [0.5, 0.5, 0.25]})
    assert from_table(table, single(length=[10], cells=[2])).u.values.ravel().tolist() == [8, 4]
    with pytest.raises(ScenarioError, match=r"2 of the .5. cells hold no quadrat"):
        from_table(table, single(length=[10], cells=[5]))


@pytest.mark.filterwarnings("ignore::ecomodel.AccuracyWarning")
@pytest.mark.parametrize(("delimiter", "mark"), [(",", "."), (";", ","), ("\t", "."), (" ", ".")])
def test_a_long_file_is_read_in_bulk_to_the_same_result(tmp_path, monkeypatch, delimiter, mark):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"time": rng.integers(0, 3, 2500), "species": "u", "x": rng.random(2500).round(3)})
    lines = table.to_csv(index=False, sep=delimiter, decimal=mark).splitlines()
    path = saved(tmp_path, "long.csv", "\n".join(["Title", *lines[:900], "", "#moved", lines[0], *lines[900:], "", ""]))
    singly = UserTable(path, ["time", "x"])
    monkeypatch.setattr(files, "_LONG", 5000)
    assert files.read_rows(path, {"time", "x"}, None, None).regular is not None
    assert UserTable(path, ["time", "x"]).notes == singly.notes and len(singly.notes) == 4
    xr.testing.assert_equal(from_table(path, single()), from_table(table, single()))
    lines[2000] = delimiter.join(["1", "u", "left"])
    with pytest.raises(ScenarioError, match="row 2001: x = left"):
        from_table(saved(tmp_path, "long.csv", "\n".join(lines)), single())
