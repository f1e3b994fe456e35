import mesa
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mesa.discrete_space import CellAgent, OrthogonalMooreGrid
from mesa.experimental.continuous_space import ContinuousSpace, ContinuousSpaceAgent
from support import assert_mean, single

from bridge import coarse_grain, compare, from_mesa, from_table, measure_patterns, smooth, summarise
from bridge.measurements.results import Result
from bridge.measurements.series import time_series
from continuum import solve
from ecomodel import AccuracyWarning, Scenario, ScenarioError
from ecomodel.habitat.edges import EDGES

places = st.one_of(st.sampled_from([0.0, 1.0, -1e-17]), st.floats(0, 1))


@given(
    st.lists(st.tuples(places, places, places), max_size=20),
    st.lists(st.sampled_from(list(EDGES)), min_size=1, max_size=3),
    st.floats(0, 5),
)
def test_the_count_is_conserved_at_any_edge_and_width(points, edges, width):
    axes = len(edges)
    scenario = single(length=[1] * axes, cells=[5, 1, 2][:axes], boundary=edges, agents={"scale": 7})
    density = coarse_grain(np.reshape(points, (-1, 3))[:, :axes], scenario, smoothing=width)
    assert density.mean() * 7 == pytest.approx(len(points), abs=1e-12)
    assert density.min() >= 0


def test_smoothing_has_the_chosen_width():
    result = solve(single({}, "2 + cos(3*pi*x)", cells=[64]))
    height = np.sinc(1.5 / 64)  # of the wave's means over the cells
    assert smooth(result, 0.1).u[0].values == pytest.approx(
        2 + height * np.exp(-0.5 * (0.3 * np.pi) ** 2) * np.cos(3 * np.pi * result.x.values)
    )


def scattered(count, times, seed=0):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "time": np.repeat(times, count),
            "species": "u",
            "x": rng.random(count * len(times)),
            "y": rng.random(count * len(times)),
        }
    )


@pytest.mark.parametrize("on_centres", [False, True])
def test_counting_noise_comes_off_exactly(on_centres):
    table = scattered(100, np.arange(400))
    if on_centres:
        table[["x", "y"]] = (table[["x", "y"]] * 8 // 1 + 0.5) / 8
    result = from_table(
        table, single(length=[1, 1], cells=[8, 8], boundary=["closed", "periodic"], agents={"scale": 100})
    )
    assert_mean(time_series(Result(result), 0.05)["variance"], 0, but_not=0.02)


def test_a_table_goes_through_compare():
    scenario = single(length=[1, 1], cells=[4, 4], saves=9, agents={"scale": 5000})
    table = pd.concat([scattered(5000, np.linspace(0, 1, 10), run).assign(replicate=run) for run in range(4)])
    assert compare(from_table(table.rename(columns={"time": " Time"}), scenario), solve(scenario)).verdict == "agree"


@pytest.mark.parametrize(
    ("column", "value", "problem"),
    [
        ("x", 1.2, "outside the domain"),
        ("y", np.nan, "missing value"),
        ("x", "left", "not a finite number"),
        ("species", "uu", "Did you mean 'u'"),
    ],
)
def test_a_bad_row_is_named(column, value, problem):
    table = scattered(5, [0, 1]).astype(object)
    table.loc[7, column] = value
    with pytest.raises(ScenarioError, match=rf"1 row.*{problem}.*row 7"):
        from_table(table, single(length=[1, 1], cells=[4, 4]))


HARES = Scenario(
    species={"hare": {}}, initial={"hare": 1}, domain={"length": [2], "cells": [4]}, time={"end": 2, "discard": 0}
)


def census(**columns):
    return pd.DataFrame({"time": [0, 0, 1, 2], "species": "hare", "x": [0.25, 1.25, 0.75, 1.75]} | columns)


def heads(result):
    return result.individuals.values[..., 0].tolist()


@pytest.mark.parametrize("given", [None, [0, 0.1 * 3, 0.3]])
def test_times_that_differ_by_round_off_are_one_census(given):
    result = from_table(census(time=[0, 0.1 + 0.2 - 0.3, 0.1 + 0.2, 0.3]), HARES, times=given)
    assert result.time.values.tolist() == [0, 0.3] and heads(result) == [[2, 2]]


def test_clock_times_a_second_apart_are_different_censuses():
    assert heads(from_table(census(time=1.7e9 + np.array([0, 0, 1, 2])), HARES)) == [[2, 1, 1]]


def test_a_missed_visit_is_not_read_as_extinction_in_silence():
    table = pd.concat([census(replicate="north"), census(replicate="south").drop(2)])
    with pytest.warns(AccuracyWarning, match="no row for anybody at t = 1 in replicate south"):
        from_table(table, HARES)
    found_nobody = pd.DataFrame({"time": [1], "replicate": "south", "count": 0})
    assert heads(from_table(pd.concat([table.assign(count=1), found_nobody]), HARES)) == [[2, 1, 1], [2, 0, 1]]
    assert heads(from_table(table, HARES, times=[0, 1, 2])) == [[2, 1, 1], [2, 0, 1]]
    both = HARES.with_values({"species.lynx": {}, "initial.lynx": 1})
    with pytest.warns(AccuracyWarning, match="no row for lynx at t = 1,"):
        from_table(pd.concat([census(), census(species="lynx").drop(2)]), both)


def test_a_row_may_stand_for_several_individuals():
    result = from_table(census(Count=[3, 1, 5, 0]), HARES)
    assert (result.hare.values[0] / 2).tolist() == [[3, 0, 1, 0], [0, 5, 0, 0], [0, 0, 0, 0]]
    with pytest.warns(AccuracyWarning, match="give count='n'"):
        from_table(census(n=[3, 1, 5, 0]), HARES)
    assert heads(from_table(census(n=[3, 1, 5, 0]), HARES, count="n")) == [[4, 5, 0]]
    for count, problem in ((-1, "negative"), (1.5, "not whole"), (np.nan, "missing"), (1e12, "limit")):
        with pytest.raises(ScenarioError, match=rf"{problem}.*row 2"):
            from_table(census(count=[1, 1, count, 1]), HARES)


def test_a_species_may_be_written_in_another_case():
    with pytest.warns(AccuracyWarning, match="Took the species 'Hare' as hare"):
        assert heads(from_table(census(species=["Hare", "hare", "Hare", "hare"]), HARES)) == [[2, 1, 1]]


def test_a_single_survey_is_measured_whatever_the_scenario_discards():
    scenario = single(length=[10], cells=[64], end=500).with_values({"time.discard": 250})
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 10, 8000)
    table = pd.DataFrame({"time": 0, "species": "u", "x": x[rng.random(8000) < np.cos(np.pi * x / 2) ** 2]})
    result = from_table(table, scenario)
    assert measure_patterns(result)["u"].wavelength == pytest.approx(2, rel=0.05)
    assert summarise(result)["species"]["u"]["mean"] == pytest.approx(len(table) / 10)
    with pytest.warns(AccuracyWarning, match="averages start at t = 2"):
        measure_patterns(from_table(pd.concat([table, table.assign(time=4)]), scenario))


class Meadow(mesa.Model):
    """One agent, in the cell or at the point (2.5, 0.5) from the lower corner of a space of 4 by 2."""

    def __init__(self, kind):
        super().__init__(rng=1)
        if kind == "cells":
            self.grid = OrthogonalMooreGrid((4, 2), random=self.random)
            CellAgent(self).cell = self.grid[2, 0]
        elif kind == "continuous":
            self.space = ContinuousSpace([[-2, 2], [10, 12]], random=self.random)
            ContinuousSpaceAgent(self.space, self).position = [0.5, 10.5]
        elif kind == "old grid":
            self.grid = mesa.space.MultiGrid(4, 2, False)
            self.grid.place_agent(mesa.Agent(self), (2, 0))
        else:
            self.space = mesa.space.ContinuousSpace(2, 12, False, -2, 10)
            self.space.place_agent(mesa.Agent(self), (0.5, 10.5))


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
@pytest.mark.parametrize("kind", ["cells", "continuous", "old grid", "old continuous"])
def test_each_kind_of_mesa_space(kind):
    model = Meadow(kind)
    result = from_mesa(model, single(length=[4, 2], cells=[4, 2], end=3, saves=2), {mesa.Agent: "u"}, time_per_step=0.5)
    assert model.steps == 6
    assert result.u[0, -1].values.tolist() == [[0, 0], [0, 0], [1, 0], [0, 0]]


def test_a_mesa_agent_with_no_position_is_named():
    model = Meadow("cells")
    CellAgent(model)
    with pytest.raises(ScenarioError, match=r"1 of u have no position.*CellAgent 2"):
        from_mesa(model, single(length=[4, 2], cells=[4, 2]), {CellAgent: "u"})
