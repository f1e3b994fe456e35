import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate
from support import single

from bridge import measure_patterns, measure_wake
from continuum import AmplitudeEquation, follow_wave, selected_wave, solve, wave_map, wave_spectrum, wavetrain
from continuum.waves import spectrum
from continuum.waves.mesh import Mesh
from ecomodel import RunError, Scenario, ScenarioError, load
from ecomodel.habitat.kernels import SHAPES, Kernel

STRIPE = math.tau / 0.0877
LAPLACE = {"C": 0.75**2, "width": "sqrt(2)/0.75"}
DIFFUSING = {"C": 0, "Du": 1}


def ginzburg_landau(alpha, mu=1.0, cubic=1.0):
    """W = (u − 3) + i(v − 3) obeys W_t = (μ + 2i)W − (cubic + iα)|W|²W + W_xx."""
    square = "((u - 3)^2 + (v - 3)^2)"
    growth, turning = f"(mu - {cubic}*{square})", f"(2 - {alpha}*{square})"
    changes = {"u": f"{growth}*(u - 3) - {turning}*(v - 3)", "v": f"{growth}*(v - 3) + {turning}*(u - 3)"}
    return Scenario(
        parameters={"mu": mu},
        species={
            name: {"supply": f"100 + {change}", "death": f"100/{name}", "diffusion": 1}
            for name, change in changes.items()
        },
        equilibrium={"near": {"u": 3, "v": 3}},
        domain={"length": [10], "cells": [32]},
        initial={"u": 3, "v": 3},
        time={"end": 1},
    )


@pytest.mark.parametrize(
    ("name", "values", "hopf", "alpha", "beta"),
    [
        ("invasion-rosenzweig", {"delta": 0.3}, 2, 0.93746, 0),
        ("invasion-leslie", {}, 0.157936, 1.44069, 0.19457),
    ],
)
def test_normal_forms(name, values, hopf, alpha, beta):
    found = selected_wave(load(name, values), "c", hopf / 2, 3 * hopf)
    assert (found.hopf, found.alpha, found.beta) == pytest.approx((hopf, alpha, beta), rel=3e-5, abs=1e-7)


def test_the_three_fates():
    for a, b, delta, fate in (
        (0.71, 0.01, 0.2, "absolutely unstable"),
        (0.75, 0.08, 1, "convectively unstable"),
        (0.79, 0.07, 3, "stable"),
    ):
        assert selected_wave(load("invasion-leslie", a=a, b=b, delta=delta), "c", 0.05, 0.5).stability == fate
    assert selected_wave(load("invasion-leslie", a=0.76, b=0.04), "c", 0.05, 0.5).hopf == pytest.approx(
        0.27838, abs=5e-6
    )
    fates = wave_map(load("invasion-leslie", delta=1), "c", 0.05, 0.5, {"a": [0.3, 0.75], "b": [0.08]})
    assert fates.tolist() == [["no Hopf point"], ["convectively unstable"]]


def test_frames_and_band_widths():
    assert AmplitudeEquation(1, 0.4).amplitude == pytest.approx(0.827, abs=5e-4)
    assert AmplitudeEquation(2, 0.5).frames == pytest.approx((-1.306, 1.062), rel=0.01)
    assert AmplitudeEquation(2, 0.5).band == pytest.approx((6.50, 0.119), rel=0.01)
    assert AmplitudeEquation(3, 0).band[0] == pytest.approx(4.38, rel=0.01)


@pytest.mark.parametrize(("alpha", "beta"), [(1, 0.4), (-0.5, 0.3)])
@pytest.mark.slow
def test_a_simulation_of_the_amplitude_equation(alpha, beta):
    x = np.arange(0, 450, 0.2)

    def slope(_, w):
        return w - (1 + 1j * alpha) * abs(w) ** 2 * w + (1 + 1j * beta) * np.diff(np.r_[w[0], w, w[-1]], 2) / 0.04

    w = integrate.solve_ivp(slope, (0, 190), (x < 2) * 0.1 + 0j, "RK23", [190], rtol=1e-4, atol=1e-9).y[
        (x > 300) & (x < 340), 0
    ]
    equation = AmplitudeEquation(alpha, beta)
    assert np.abs(w).mean() == pytest.approx(equation.amplitude, rel=0.01)
    assert np.angle(w[1:] / w[:-1]).mean() / 0.2 == pytest.approx(equation.wavenumber, abs=0.01)


def test_what_has_no_selected_wave_says_why():
    assert selected_wave(ginzburg_landau(1, 0.01, cubic=-1), "mu", -0.1, 0.13).stability == "subcritical"
    assert "no Hopf point for c from 3 to 4" in selected_wave(load("invasion-rosenzweig"), "c", 3, 4).notes[0]
    calm = selected_wave(load("invasion-rosenzweig", c=1.5), "c", 1, 4)
    assert calm.alpha and calm.wave is None and "no cycle grows" in calm.notes[0]
    with pytest.raises(ScenarioError, match=r"species\.a\.drift"):
        selected_wave(load("mussels"), "mu", 0.1, 0.2)
    with pytest.raises(ScenarioError, match=r"feeding\.0\.kernel"):
        wavetrain(load("fitness-taxis"), 10)
    with pytest.raises(RunError, match="No wave of length 2"):
        wavetrain(ginzburg_landau(1), 2)


@settings(max_examples=5)
@given(st.floats(-2, 2), st.floats(0.2, 0.9))
def test_exact_waves_and_eckhaus_s_criterion(alpha, k):
    scenario = ginzburg_landau(round(alpha, 2))
    wave, square = wavetrain(scenario, math.tau / k), 1 - k**2
    assert abs(wave.frequency) == pytest.approx(abs(2 - round(alpha, 2) * square), abs=1e-6)
    assert wave.amplitude == pytest.approx(math.sqrt(square / 2) / 3, rel=1e-6)
    if abs(margin := 1 - 2 * k**2 * (1 + alpha**2) / square) > 0.05:
        assert wave_spectrum(wave).stability == ("stable" if margin > 0 else "Eckhaus")
    found = selected_wave(scenario, "mu", -1, 2)
    assert (found.hopf, found.alpha) == pytest.approx((0, round(alpha, 2)), abs=1e-8)
    assert found.wave.amplitude["u"] == pytest.approx(found.amplitude)


@pytest.mark.parametrize("shape", SHAPES)
def test_kernels_on_a_crowded_mesh(shape):
    kernel, mesh = Kernel(shape, 1.5, 2, 8.0 if shape == "power" else None), Mesh(81, 0.02)
    wave = np.exp(3j * mesh.phase)
    assert mesh.convolution(kernel, 0.2, 0.3, 0.4) @ wave == pytest.approx(
        kernel.transform(math.hypot(0.66, 0.4)) * wave, abs=1e-4
    )


@pytest.mark.parametrize(
    ("name", "values", "wavelength", "speed", "kind"),
    [
        ("mussels", {"beta": 10}, STRIPE, 0.10066, "rhombic"),
        ("mussels", {"beta": 15}, STRIPE, 0.12804, "stable"),
        ("banded-vegetation", DIFFUSING | {"A": 2}, 40, 1.8972, "stable"),
        ("banded-vegetation", DIFFUSING | {"A": 1.2}, 40, 1.2535, "stable"),
    ],
)
def test_reference_wavetrains(name, values, wavelength, speed, kind):
    wave = wavetrain(load(name, values), wavelength)
    assert wave.speed == pytest.approx(speed, rel=0.002) and wave_spectrum(wave).kind == kind


@pytest.mark.slow
def test_a_wave_where_no_uniform_state_is_left():
    assert wave_spectrum(wavetrain(load("banded-vegetation", DIFFUSING, A=0.6), 40)).stability == "Eckhaus"


@pytest.mark.extended
def test_rhombic_break_up_of_mussel_stripes():
    wave = wavetrain(load("mussels", beta=8), STRIPE)
    fastest = wave_spectrum(wave).fastest_across
    assert (fastest.eigenvalue.real, fastest.across) == pytest.approx((0.0010, 0.085), rel=0.05)
    branch = follow_wave(wave, "beta", 5, 13)
    start, end = (change["value"] for change in branch.changes if "rhombic" in change.values())
    assert (start, end) == pytest.approx((6.18, 10.9), rel=0.005) and "meets a uniform state" in branch.ends[0]


def test_an_eigenvalue_that_moves_under_refinement_is_no_instability(monkeypatch):
    wave, honest = (
        wavetrain(
            load("mussels", {"domain.length": [100], "domain.cells": [32], "species.a.drift": ["-beta"]}), STRIPE
        ),
        spectrum._Bloch._matrix,
    )

    def spoilt(wave_, phase, across):
        matrix = honest(wave_, phase, across)
        return matrix + 0.01 * np.eye(len(matrix)) * (wave_ is wave and phase > 0)

    monkeypatch.setattr(spectrum._Bloch, "_matrix", staticmethod(spoilt))
    assert wave_spectrum(wave).stability in ("stable", "unresolved")


@pytest.mark.parametrize("shape", ["gaussian", "tophat", "power"])
@pytest.mark.slow
def test_a_computed_wave_keeps_its_shape_and_speed_in_the_solver(shape):
    kernel = {"shape": shape, "sd": 1.4} | ({"exponent": 6} if shape == "power" else {})
    strip = {"domain.length": [16], "domain.cells": [320], "time": {"end": 10, "save_every": 10}}
    scenario = load("banded-vegetation", strip | {"species.u.jumps.kernel": kernel}, A=2.8)
    wave = wavetrain(scenario, 16)
    end = solve(scenario, start=wave.densities(scenario)).u[-1]
    assert np.abs(end - wave.profile(end.x.values - 10 * wave.speed)["u"]).max() < 0.005 * end.max()


@pytest.mark.extended
def test_the_three_regimes_with_a_laplace_kernel():
    wave = wavetrain(load("banded-vegetation", LAPLACE, A=1.2), 40)
    assert wave.speed == pytest.approx(0.8996, rel=0.002)
    branch = follow_wave(wave, "A", 0.45, 3, precision=1e-4)
    assert len(branch.folds) == 1
    for speed, kind in ((0.1, "Hopf"), (1, "stable"), (1.7, "Eckhaus")):
        assert [branch.kinds[0], *(change["to"] for change in branch.changes if change["speed"] < speed)][-1] == kind


@pytest.mark.extended
@pytest.mark.parametrize(("beta", "spots"), [(8, True), (13, False)])
def test_stripes_break_up_in_two_dimensions(beta, spots):
    habitat = {
        "domain.length": [2 * STRIPE, 150],
        "domain.cells": [64, 64],
        "time": {"end": 12000, "save_every": 50, "discard": 10000},
    }
    scenario = load("mussels", habitat, beta=beta)
    result = solve(scenario, start=wavetrain(scenario, STRIPE).densities(scenario, 0.01))
    across = float(result.m[-1].std("y").mean() / result.m[-1].std())
    assert across > 0.3 if spots else across < 1e-3
    assert spots or measure_patterns(result)["m"].speed == pytest.approx(wavetrain(scenario, STRIPE).speed, rel=0.01)


@pytest.mark.slow
def test_simulated_wavelengths_approach_the_prediction():
    """Runs stop after 25 e-folds, before the solver's own error has set the equilibrium behind the front cycling."""
    errors = []
    for c in (3, 2.4, 2.1):
        found = selected_wave(load("invasion-rosenzweig", c=c), "c", 1, 4)
        growth, length = (found.wave.transition_speed / 2) ** 2, 10 * round(found.wave.wavelength)
        run = {"domain.length": [length], "domain.cells": [length], "time": {"end": 25 / growth, "save_every": 3}}
        wake = measure_wake(solve(load("invasion-rosenzweig", run | {"solver.tolerance": 1e-9}, c=c)))
        assert wake["front_speed"] == pytest.approx(found.invasion["p"], rel=0.02) and wake["band_width"] is None
        errors.append(abs(wake["wavelength"] / found.wave.wavelength - 1))
    assert errors[0] > errors[1] > errors[2] < 0.05


def test_the_wake_of_a_known_invasion():
    """Waves of length 25 fill 200 units behind a front at speed 0.5; behind them, phases are scrambled."""
    result = solve(single(length=[1000], cells=[1000], end=1600, saves=800))
    x, t = result.x.values, result.time.values[:, None]
    behind = 5 + 0.5 * t - x
    scrambled = 4 * np.sin(x / 7) * np.clip((behind - 200) / 5, 0, 1)
    result["u"] = result.u.copy(data=(behind > 0) * (1 + 0.5 * np.cos(math.tau * (x / 25 + t / 12) + scrambled)))
    found = measure_wake(result)
    assert [found[key] for key in ("front_speed", "wavelength", "frequency")] == pytest.approx(
        [0.5, 25, math.tau / 12], rel=0.01
    )
    assert found["band_width"] == pytest.approx(200, abs=25)  # each edge is blurred over half a wavelength


def test_a_hopf_point_close_to_the_end_of_coexistence():
    """The predators persist for a > (1 + c)/c, and cycle for a > (c + 1)/(c − 1)."""
    assert selected_wave(load("invasion-rosenzweig", c=10), "a", 0.2, 6).hopf == pytest.approx(11 / 9)
