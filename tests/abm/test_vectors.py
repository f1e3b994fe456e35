"""The loops that are written in vector instructions, against plain NumPy."""

import itertools

import numpy as np
import pytest

from abm.kernels.cloud import read, scatter
from abm.kernels.vectors.clouds import SHARE_BITS, count_clouds
from abm.kernels.vectors.exceptions import list_outside
from ecomodel.runtime.jit import entry_point

pytestmark = pytest.mark.core
ROOM, SIDE, UNTOUCHED = 24, 4, -7.0


@entry_point()
def through_clouds(field, strides, corner, share, out, loads, loaded, counted):
    read(field, strides, corner, share, out)
    scatter(loaded, strides, corner, share, loads)
    count_clouds(counted, strides, corner, share, loads)


@pytest.mark.parametrize("axes", [1, 2, 3])
@pytest.mark.parametrize("count", [0, 1, 3, 4, 7, ROOM])
def test_clouds_are_read_and_deposited_with_multilinear_weights(axes, count):
    """The grid is so small that individuals within one vector often share a cell."""
    rng, strides = np.random.default_rng(count), SIDE ** np.arange(axes)[::-1]
    field, share, loads = rng.normal(size=SIDE**axes), rng.random((axes, ROOM)), rng.normal(size=count)
    corner = strides @ rng.integers(SIDE - 1, size=(axes, ROOM))
    weights = np.zeros((ROOM, len(field)))
    for upper in map(np.array, itertools.product((0, 1), repeat=axes)):
        weights[np.arange(ROOM), corner + strides @ upper] = np.where(upper[:, None], share, 1 - share).prod(axis=0)
    out, (loaded, counted), weights = np.full(ROOM + 1, UNTOUCHED), np.zeros((2, len(field))), weights[:count]
    places = strides.astype(np.uint64), corner.astype(np.uint32), share
    through_clouds(field, *places, out[:count], loads, loaded, counted)
    assert out[:count] == pytest.approx(weights @ field, abs=1e-14) and (out[count:] == UNTOUCHED).all()
    assert loaded == pytest.approx(loads @ weights, abs=1e-14)
    rounding = axes * 2.0 ** -(SHARE_BITS // axes + 1)
    assert counted == pytest.approx(weights.sum(axis=0), abs=count * rounding) and counted.sum() == count


@pytest.mark.parametrize("count", [0, 1, 63, 64, 65, 200])
def test_the_values_outside_two_bounds_are_listed_in_order(count):
    rng, queue = np.random.default_rng(count), np.full(count + 1, -1)
    numbers = rng.choice([0.5, -0.5, 0.0, 1.0, -1.0, 3.0, np.nan, np.inf, -np.inf], count + 1)[1:]  # not aligned
    for values in (numbers, np.full(count, 2.0), np.zeros(count), rng.random(count) < 0.3):
        found = list_outside(values, -1.0, 1.0, queue)
        assert queue[:found].tolist() == np.flatnonzero(~((values > -1) & (values < 1))).tolist() and queue[-1] == -1
