"""The benchmark's four models under Cox and Matthews' ETDRK4, spectral in space: in NumPy, and in exponax.

Each model is written once, against a box that transforms with either library. Nothing here uses ecobridge's solver, so
a fine run of it also serves as the true solution.
"""

import functools
from collections.abc import Callable

import numpy as np
from scipy import fft

from ecomodel import Scenario
from ecomodel.expressions import evaluate


class PeriodicBox:
    """Fourier waves. A closed habitat is joined to its mirror images, which is all that exponax can do with it."""

    def __init__(self, scenario: Scenario, points: tuple[int, ...], xp=np) -> None:
        domain, self.xp = scenario.domain, xp
        self.copies = 1 if domain.edges[0].wraps else 2
        self.shape, self.axes = tuple(self.copies * n for n in points), tuple(range(-len(points), 0))
        steps = np.divide(domain.length, points)
        lines = [(fft.rfftfreq if at == -1 else fft.fftfreq)(self.shape[at], steps[at]) for at in self.axes]
        self.k = [2 * np.pi * line for line in np.ix_(*lines)]
        centres = [(np.arange(n) + 0.5) * step for n, step in zip(points, steps, strict=True)]
        self.places = np.ix_(*(np.r_[line, line[::-1]][: self.copies * len(line)] for line in centres))

    def waves(self, values, odd=None):
        return self.xp.fft.rfftn(values, axes=self.axes)

    def values(self, waves, odd=None):
        return self.xp.fft.irfftn(waves, self.shape, self.axes)

    def gradient(self, waves, axis):
        return 1j * self.k[axis] * waves

    divergence = gradient


class ClosedBox:
    """Cosines, and sines along the axis `odd`, by scipy's transforms."""

    xp, copies = np, 1

    def __init__(self, scenario: Scenario, points: tuple[int, ...]) -> None:
        sides = list(zip(points, scenario.domain.length, strict=True))
        self.shape, self.axes = points, tuple(range(-len(points), 0))
        self.k = np.ix_(*(np.pi * np.arange(n) / length for n, length in sides))
        self.places = np.ix_(*((np.arange(n) + 0.5) * length / n for n, length in sides))

    def waves(self, values, odd=None):
        if odd is None:
            return fft.dctn(values, axes=self.axes)
        for axis in self.axes:
            values = (fft.dst if axis == self.axes[odd] else fft.dct)(values, axis=axis)
        return np.roll(values, 1, self.axes[odd])

    def values(self, waves, odd=None):
        if odd is None:
            return fft.idctn(waves, axes=self.axes)
        waves = np.roll(waves, -1, self.axes[odd])
        for axis in self.axes:
            waves = (fft.idst if axis == self.axes[odd] else fft.idct)(waves, axis=axis)
        return waves

    def gradient(self, waves, axis):
        return -self.k[axis] * waves

    def divergence(self, waves, axis):
        return self.k[axis] * waves


def turing_hopf(p, box, square):
    def rest(y):
        u, v = box.values(y)
        eaten = u * v / (p["gamma"] + (1 - p["gamma"]) * u)
        return box.waves(box.xp.array([p["rho_r"] * (u * (1 - p["s"] * u) / (1 - p["s"]) - eaten), eaten - v * v]))

    return np.array([-p["rho_d"] * square, -square]), rest


def mussels(p, box, square):
    def rest(y):
        m, a = box.values(y)
        eaten = a * m
        return box.waves(box.xp.array([p["delta"] * eaten - p["mu"] * m / (1 + m), p["alpha"] - eaten]))

    return np.array([-square, -p["alpha"] - p["nu"] * square + 1j * p["beta"] * box.k[0]]), rest


def pursuit_2d(p, box, square):
    def rest(y):
        prey, predators = box.values(y[:2])
        fluxes = [box.divergence(box.waves(predators * box.values(y[2 + at], at), at), at) for at in (0, 1)]
        growth = box.waves(prey * (p["r"] - p["r"] / p["K"] * prey - p["a"] * predators))
        return box.xp.array([growth, -fluxes[0] - fluxes[1], *(box.gradient(p["kappa"] * y[0], at) for at in (0, 1))])

    return np.array([-p[name] * square for name in ("dN", "dP", "dv", "dv")]), rest


def fitness_taxis(p, box, square):
    """Taxis adds a diffusion that varies. Unless most of it is moved into the linear part, the steps must be tiny."""
    kernel, moved = np.exp(-square * p["sigma"] ** 2 / 2), np.outer([7.0, 1.5], square)
    pull = np.array([[p["gamma_u"]], [p["gamma_v"]]])

    def rest(y):
        densities = box.values(y)
        sensed = box.values(kernel * y[0])
        loss = box.values(kernel * box.waves(p["a"] * densities[1] / (1 + sensed)))
        gain = p["a"] * sensed / (1 + sensed)
        fitness = box.xp.array([p["r"] * (1 - densities[0] / p["K"]) - loss, gain - 1 - p["c"] * densities[1]])
        flux = pull * densities * box.values(box.gradient(box.waves(fitness), 0), 0)
        return box.waves(densities * fitness) - box.divergence(box.waves(flux, 0), 0) + moved * y

    return -np.outer([p["Du"], p["Dv"]], square) - moved, rest


def _set_up(scenario: Scenario, model: Callable, box):
    linear, rest = model(scenario.parameters, box, sum(k**2 for k in box.k))
    start = np.zeros((len(linear), *box.shape))
    for row, formula in enumerate(scenario.initial.values()):
        start[row] = evaluate(formula, {**scenario.parameters, **dict(zip("xy", box.places, strict=False))})
    return linear, rest, box.waves(start)


def _weights(linear: np.ndarray, h: float) -> list[np.ndarray]:
    """Kassam and Trefethen's means over a circle, which do not cancel near 0. Each distinct value is done once."""
    z, back = np.unique(h * linear, return_inverse=True)
    circle = z[:, None] + np.exp(2j * np.pi * (np.arange(16) + 0.5) / 16)
    half = np.exp(circle / 2)
    one = (half * half - 1) / circle
    two = (one - 1) / circle
    three = (two - 0.5) / circle
    means = [
        h * part.mean(1) for part in ((half - 1) / circle, one - 3 * two + 4 * three, two - 2 * three, 4 * three - two)
    ]
    return [(part if np.iscomplexobj(z) else part.real)[back] for part in (np.exp(z), np.exp(z / 2), *means)]


def by_numpy(scenario: Scenario, model: Callable, points: tuple[int, ...], steps: int) -> np.ndarray:
    """Return the first species at the end, at the centres of so many equal cells."""
    box = (PeriodicBox if scenario.domain.edges[0].wraps else ClosedBox)(scenario, points)
    linear, rest, y = _set_up(scenario, model, box)
    whole, half, middle, first, inner, last = _weights(linear, scenario.time.end / steps)
    inner = 2 * inner
    for _ in range(steps):
        n, decayed = rest(y), half * y
        na = rest(a := decayed + middle * n)
        nb = rest(decayed + middle * na)
        y = whole * y + first * n + inner * (na + nb) + last * rest(half * a + middle * (2 * nb - n))
    return box.values(y[0])


@functools.cache
def compiled_by_jax(text: str, model: Callable, points: tuple[int, ...]):
    import equinox
    import exponax
    import jax

    from ecomodel.scenario.loading import from_toml

    jax.config.update("jax_enable_x64", True)
    box = PeriodicBox(scenario := from_toml(text), points, jax.numpy)
    linear, rest, start = _set_up(scenario, model, box)
    template = exponax.etdrk.ETDRK4(1.0, jax.numpy.asarray(linear), rest)
    names = ("_exp_term", "_half_exp_term", "_coef_1", "_coef_2", "_coef_3", "_coef_4", "_coef_5", "_coef_6")

    @jax.jit
    def run(weights, steps):
        # exponax keeps only the real part of its weights, which is wrong with a flow, so it is given them whole.
        whole, half, middle, *late = weights
        given = [whole, half, middle, middle, middle, *late]
        stepper = equinox.tree_at(lambda one: [getattr(one, name) for name in names], template, given)
        y = jax.lax.fori_loop(0, steps, lambda _, y: stepper.step_fourier(y), start)
        return box.values(y[0])[tuple(map(slice, points))]

    return linear, run


def by_exponax(scenario: Scenario, model: Callable, points: tuple[int, ...], steps: int) -> np.ndarray:
    """Like `by_numpy`, with the whole run compiled by JAX on the first call for a grid."""
    linear, run = compiled_by_jax(scenario.to_toml(), model, points)
    return np.asarray(run(_weights(linear, scenario.time.end / steps), steps))
