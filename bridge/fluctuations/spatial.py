"""The linear noise approximation: the spatial spectrum that chance keeps up about a stable equilibrium.

Each mode is an Ornstein–Uhlenbeck process. With M its matrix from linear theory, its covariance C solves
M·C + C·M† + B = 0. The noise matrix B has a part from the events (see `event_noise`). Random moves add to its diagonal
twice the density times the rate at which they mix the wave away: 2·u·(D·k² + jump rate·(1 − kernel(k))).
"""

from __future__ import annotations

import numpy as np
import xarray as xr

from abm.encounters.notes import read_from_grid
from bridge.fluctuations.events import PURPOSE, event_noise, require_known_noise
from bridge.measurements.modes import Modes
from bridge.patterns.spectrum import Shells
from continuum.linearisation import Linearisation
from continuum.stability.dispersion import Dispersion
from ecomodel.errors import ScenarioError
from ecomodel.scenario import Scenario
from ecomodel.uniform.states import require_space

COVERS = (
    "Noise comes from births, deaths, kills, supply, changes of class, random walks and jumps, each a Poisson "
    "process. A change of class or a joint kill ties two species' noise together. "
    "Drift, taxis, kernels and a shared pursuit velocity shape it but add none, and neither do species that are "
    "fields. Velocities that individuals carry, hostile edges, flows into walls, and rates that vary in place or time "
    "are not covered."
)
_BATCH = 4096


def predicted_spectrum(scenario: Scenario) -> xr.Dataset:
    """Predict the spatial spectrum of fluctuations about a stable equilibrium, by the linear noise approximation.

    Args:
        scenario: A model in space. For a well-mixed one, see `predicted_time_spectrum`.

    Returns:
        What `power_spectrum` should find once the individuals have settled: `power` and `noise` [species, k] mean what
        they do there. The attribute `relaxation_time` says how long the slowest mode takes to settle.

    Raises:
        ScenarioError: The approximation does not apply. The message gives the reason.
    """
    require_space(scenario, "the spectrum of fluctuations")
    require_known_noise(scenario)
    dispersion, modes, settings = Dispersion(scenario), Modes(scenario.domain), scenario.agents
    _require_covered(scenario, dispersion)
    linear, shells, count = dispersion.linear, Shells(modes), len(scenario.species)
    made = np.array([name in settings.species for name in scenario.species])
    vectors, cloud = modes.wave_vectors.reshape(-1, scenario.domain.dimensions), modes.cloud.ravel()
    sensing = np.ones_like(cloud) if settings.by_pairs else cloud  # Pairs are still measured through their clouds.
    excess, slowest = np.zeros((len(vectors), count)), np.inf
    for start in range(1, len(vectors), _BATCH):
        batch = slice(start, start + _BATCH)
        matrix, noise = _mode_dynamics(linear, vectors[batch], sensing[batch], made)
        growth = np.linalg.eigvals(matrix).real.max(axis=1)
        if max(growth.max(), dispersion.uniform.growth - 2 * dispersion.negligible) > -dispersion.negligible:
            k = np.linalg.norm(vectors[batch][np.argmax(growth)]) if dispersion.uniform.growth <= 0 else 0
            raise ScenarioError(
                f"the linear noise approximation needs an equilibrium that damps every wave, but the one with k = "
                f"{k:.4g} does not die away. `ecobridge stability --threshold` finds the stable side."
            )
        slowest = min(slowest, -growth.max())
        variance = _stationary_variance(matrix, noise)[:, :count] - made * linear.densities
        excess[batch] = variance * np.where(made, cloud[batch, None] ** 2, 1.0)
    scale = settings.scale or 1.0
    power = [shells.mean(column) / (scale * scenario.domain.volume) for column in excess.T]
    counting = np.outer(made * linear.densities, shells.mean(modes.counting_noise(scale)))
    variables = {
        "power": (("species", "k"), power),
        "noise": (("species", "k"), counting),
        "modes": ("k", shells.count),
    }
    return xr.Dataset(variables, {"species": list(scenario.species), "k": shells.k}, {"relaxation_time": 1 / slowest})


def _require_covered(scenario: Scenario, dispersion: Dispersion) -> None:
    domain, settings = scenario.domain, scenario.agents
    if domain.size == 1:
        reason = "a domain of one cell has no spatial spectrum. `predicted_time_spectrum` gives the one in time"
    elif settings.velocity == "own" and any(scenario.species[name].pursuit for name in settings.species):
        reason = 'it does not cover agents.velocity = "own"'
    elif settings.by_pairs and (read_from_grid(scenario) or len(settings.species) < len(scenario.species)):
        reason = 'it does not cover agents.sensing = "pairs" beside fields, or densities that are read from the grid'
    elif any(dispersion.linear.drift[:, axis].any() and edge.reflects for axis, edge in enumerate(domain.edges)):
        reason = "it does not cover a flow into a wall"
    else:
        return
    raise ScenarioError(f"{PURPOSE} does not apply: {reason}")


def _mode_dynamics(
    linear: Linearisation, vectors: np.ndarray, cloud: np.ndarray, made: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return M and B. What individuals do to others, and others to them, passes through their clouds.

    Fields diffuse and steer by the grid's second differences, which matters close to a threshold. Individuals read
    gradients that were averaged to the cell centres, which matters for the shortest waves.
    """
    k, counted = np.linalg.norm(vectors, axis=1), linear.scenario.agents.species
    noise, through = event_noise(linear, k, cloud), np.ones((len(k), linear.size))
    own = np.zeros(noise.shape, complex)  # What individuals do by themselves, at fixed rates, needs no cloud.
    for name in counted:
        row, motion = linear.names.index(name), linear.own_motion(name, vectors)
        own[:, row, row] = linear.value(linear.rates.growth(name)) + motion
        for flow in linear.rates.befalling(name):
            if flow.adds in counted:  # The growth above has the young of its own class as if they stayed.
                landing = flow.dispersal.transform(k) if flow.dispersal else 1.0
                own[:, linear.names.index(flow.adds), row] += linear.value(flow.rate) * (landing - (not flow.crosses))
        noise[:, row, row] -= 2 * linear.densities[row] * motion.real
        through[:, row] = cloud
    matrix, spacing, fields = linear.matrix(vectors), np.array(linear.scenario.domain.spacing), np.flatnonzero(~made)
    shortfall = k**2 - ((2 * np.sin(vectors * spacing / 2) / spacing) ** 2).sum(axis=1)
    matrix[:, fields, : len(made)] += shortfall[:, None, None] * (
        (linear.diffusion - linear.taxis)[fields] @ linear.chain(k)
    )
    half = vectors * spacing / 2
    unseen = k**2 - (vectors * np.sin(half) / spacing * (7 * np.cos(half) - np.cos(3 * half)) / 3).sum(axis=1)
    matrix[:, np.flatnonzero(made), : len(made)] -= unseen[:, None, None] * (linear.taxis[made] @ linear.chain(k))
    return own + through[:, :, None] * (matrix - own) * through[:, None, :], noise


def _stationary_variance(matrix: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Return the diagonal of C, for many modes at once."""
    size = matrix.shape[1]
    eye = np.eye(size)
    operator = np.einsum("wik,jl->wijkl", matrix, eye) + np.einsum("ik,wjl->wijkl", eye, matrix.conj())
    covariance = np.linalg.solve(operator.reshape(-1, size**2, size**2), -noise.reshape(-1, size**2, 1))
    return np.einsum("wii->wi", covariance.reshape(-1, size, size)).real
