"""Young that land away from their parent, where they join a population other than in its compiled step."""

from __future__ import annotations

import numpy as np

from abm.populations.newcomers import Newcomers
from ecomodel.habitat import Domain
from ecomodel.habitat.kernels import Kernel


def displacements(kernel: Kernel, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return `count` independent draws from a kernel, as [draw, axis]."""
    directions = rng.standard_normal((count, kernel.dimensions))
    if kernel.shape == "gaussian":
        return kernel.scale * directions
    if kernel.shape == "tophat":
        distances = rng.random(count) ** (1 / kernel.dimensions)
    else:
        distances = rng.gamma(kernel.dimensions, size=count)
        distances /= rng.gamma(kernel.tail, size=count) if kernel.shape == "power" else 1
    return (kernel.scale * distances / np.linalg.norm(directions, axis=1))[:, None] * directions


def dispersed(young: Newcomers, kernel: Kernel, domain: Domain, rng: np.random.Generator) -> Newcomers:
    """Move each of the young by a draw from the kernel, and return those that land in the habitat."""
    state = {name: values.copy() for name, values in young.state.items()}
    state["positions"] += displacements(kernel, len(young.times), rng)
    inside = np.ones(len(young.times), bool)
    for axis, (length, edge) in enumerate(zip(domain.length, domain.edges, strict=True)):
        x = state["positions"][:, axis]
        if edge.absorbs:
            inside &= (x > 0) & (x < length)
            continue
        x %= length if edge.wraps else 2 * length
        reflected = x > length
        x[reflected] = 2 * length - x[reflected]
        for name in state.keys() & {"steering", "velocities"}:
            state[name][reflected, axis] *= -1
    members = None
    if young.members is not None:
        members = [member for member, stays in zip(young.members, inside, strict=True) if stays]
        for member in (member for member, stays in zip(young.members, inside, strict=True) if not stays):
            member.alive = False
            member.remove()
    return Newcomers(young.times[inside], {name: values[inside] for name, values in state.items()}, members)
