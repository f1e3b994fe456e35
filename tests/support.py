"""Small scenarios and checks that many tests share."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from ecomodel import Scenario

ROOT = Path(__file__).parent.parent
FALSE_ALARM = 1e-4  # of each statistical check, were the model right
# The shape of each kernel, by the distance over its scale. The power kernel has the exponent 12.
PROFILES = {
    "gaussian": lambda r: np.exp(-r * r / 2),
    "laplace": lambda r: np.exp(-r),
    "tophat": lambda r: 1.0 * (r < 1),
    "power": lambda r: (1 + r) ** -12.0,
}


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


def sized(rates, initial, *, length, cells, end, saves=1, **tables):
    """A scenario with one species, u, along a trait."""
    return Scenario(
        seed=1,
        species={"u": {"birth_size": 0} | rates},
        initial={"u": initial},
        domain={"trait": "size", "length": length, "cells": cells},
        time={"end": end, "save_every": end / saves, "discard": 0},
        **tables,
    )


def pond(**changes):
    """Every way of feeding with a trait: fish pick large grazers, and shrimps eat grazers and each other."""
    return Scenario(
        seed=1,
        species={
            "algae": {"supply": 2, "death": 1},
            "grazer": {"birth_size": 0.2, "growth": "algae*(2 - x)/4", "death": "0.1 + 0.2*(x < 0.5 + 0.1*algae)"},
            "shrimp": {"birth_size": 1, "growth": "where(x < 1.5, 0.3, 0.1)*(x < 1.8)", "death": 0.3, "supply": 0.1},
            "fish": {"death": "0.1 + 0.3*fish"},
        },
        feeding=[
            {"predator": "grazer", "prey": "algae", "response": "algae*x", "efficiency": "0.8*(x > 0.7)"},
            {"predator": "fish", "prey": "grazer", "response": "0.4*grazer*x^2/(1 + grazer)", "efficiency": "x"},
            {"predator": "shrimp", "prey": "grazer", "response": "0.05*x*grazer", "efficiency": 0.5},
            {"predator": "shrimp", "prey": "shrimp", "response": "0.1*shrimp*max(x - 1.2, 0)", "efficiency": 0},
        ],
        domain={"trait": "mass", "length": 2, "cells": 80},
        initial={"algae": 1, "grazer": "2*(0.2 < x < 1.2)", "shrimp": "1 < x < 1.5", "fish": 0.5},
        time={"end": 10, "save_every": 1},
    ).with_values(changes)


def habitat(rates, domain, initial=1, *, end=1, saves=2, **tables):
    """A scenario with one species, u, in any habitat."""
    time = {"end": end, "save_every": end / saves, "discard": 0}
    return Scenario(seed=1, species={"u": rates}, initial={"u": initial}, domain=domain, time=time, **tables)


def write_map(path, values, corner=(500_000, 4_000_000), step=1):
    """Save values[column, row from the south] as an ESRI ASCII grid, with NODATA for nan. Returns the path as text."""
    columns, rows = np.shape(values)
    header = f"ncols {columns}\nnrows {rows}\nxllcorner {corner[0]}\nyllcorner {corner[1]}\ncellsize {step}"
    grid = np.nan_to_num(np.asarray(values, float), nan=-9999).T[::-1]
    with open(path, "w", encoding="utf-8") as file:
        np.savetxt(file, grid, "%.10g", header=f"{header}\nNODATA_value -9999", comments="")
    return str(path)
