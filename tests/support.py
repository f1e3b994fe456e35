"""Small scenarios and checks that many tests share."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from ecomodel import Scenario

ROOT = Path(__file__).parent.parent
FALSE_ALARM = 1e-4  # of each statistical check, were the model right


def shared(name):
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"the reference material {name} is not beside this checkout")
    return path


def single(rates=None, initial=1, *, length=(1,), cells=(16,), boundary="closed", end=1, saves=1, **tables):
    """A scenario with one species, u."""
    return Scenario(
        seed=1,
        species={"u": rates or {}},
        initial={"u": initial},
        domain={"length": list(length), "cells": list(cells), "boundary": boundary},
        time={"end": end, "save_every": end / saves, "discard": 0},
        **tables,
    )


def amplitude(field, k):
    return 2 * (field * np.cos(k * field["x"])).mean([axis for axis in "xyz" if axis in field.dims])


def fitted_order(sizes, errors):
    return np.polyfit(np.log(sizes), np.log(errors), 1)[0]


def consistent(samples, expected):
    """Whether independent samples could have this mean, by their own standard error."""
    samples = np.ravel(samples)
    return abs(samples.mean() - expected) <= stats.t.isf(FALSE_ALARM / 2, len(samples) - 1) * stats.sem(samples)


def assert_mean(samples, expected, but_not):
    """The samples fit the right mean, and are enough to rule out that of a wrong model."""
    assert consistent(samples, expected), f"{np.mean(samples)} ± {stats.sem(np.ravel(samples))} is not {expected}"
    assert not consistent(samples, but_not), f"the test cannot tell {expected} from {but_not}"
