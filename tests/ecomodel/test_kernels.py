import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special

from ecomodel.habitat import Domain
from ecomodel.habitat.edges import EDGES
from ecomodel.habitat.kernels import SHAPES, Kernel

PROFILES = {
    "gaussian": lambda r: np.exp(-(r**2) / 2),
    "laplace": lambda r: np.exp(-r),
    "tophat": lambda r: 1.0,
    "power": lambda r: (1 + r) ** -9.0,
}


@pytest.mark.parametrize("dimensions", [1, 2, 3])
@pytest.mark.parametrize("shape", SHAPES)
def test_transform_and_sd_match_integrals_of_the_radial_formula(shape, dimensions):
    kernel = Kernel(shape, 0.7, dimensions, 9.0)

    def moment(weight):
        def integrand(r):
            return weight(r * kernel.scale) * PROFILES[shape](r) * r ** (dimensions - 1)

        return integrate.quad(integrand, 0, 1 if shape == "tophat" else 200, limit=2000)[0]

    wave = {1: np.cos, 2: special.j0, 3: lambda z: np.sinc(z / np.pi)}[dimensions]
    mass = moment(lambda r: 1)
    assert moment(lambda r: r**2) / mass / dimensions == pytest.approx(0.49, rel=1e-5)
    assert kernel.transform(1.3) == pytest.approx(moment(lambda r: wave(1.3 * r)) / mass, abs=1e-6)


@pytest.mark.parametrize("sd", [0.05, 0.3, 2.0])
@pytest.mark.parametrize("shape", SHAPES)
def test_grid_weights_have_the_variance_even_below_a_cell(shape, sd):
    weights = Kernel(shape, sd, 2, 14.0).weights(Domain((120.0, 120.0), (400, 240), ("periodic",) * 2))
    for axis, cells in enumerate(weights.shape):
        assert weights.sum(axis=1 - axis) @ (120 * np.fft.fftfreq(cells)) ** 2 == pytest.approx(sd**2, rel=2e-3)


@given(st.sampled_from(SHAPES), st.floats(0, 30), st.lists(st.sampled_from(list(EDGES)), min_size=1, max_size=2))
def test_weights_are_a_distribution_however_wide_the_kernel(shape, sd, edges):
    count = len(edges)
    weights = Kernel(shape, sd, count, 6.0).weights(Domain((1.0,) * count, (5, 8)[:count], tuple(edges)))
    assert weights.min() >= 0
    assert weights.sum() <= 1 + 1e-9
    assert "hostile" in edges or weights.sum() == pytest.approx(1)
