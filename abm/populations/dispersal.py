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


def landings(starts: np.ndarray, leaps: np.ndarray, domain: Domain) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Make long moves, which pass over any ground. Each array is [individual, axis].

    Whoever would land outside a shape is lost if its shore is hostile, and otherwise stays.

    Returns:
        Where each lands, whether a wall has turned it along each axis, and whether it is still in the habitat.
    """
    places = starts + leaps - domain.origin
    turned, inside = np.zeros(places.shape, bool), np.ones(len(places), bool)
    for axis, (length, (lower, upper)) in enumerate(zip(domain.length, domain.ends, strict=True)):
        x = places[:, axis]
        if not (lower.ends_kernels or upper.ends_kernels):
            x %= length if lower.wraps else 2 * length
        turned[:, axis] = (x < 0) & (not lower.ends_kernels) | (x > length) & (not upper.ends_kernels)
        x[turned[:, axis]] = np.where(x > length, 2 * length - x, -x)[turned[:, axis]]
        if lower.ends_kernels or upper.ends_kernels:
            inside &= (x > 0) & (x < length)
    places += domain.origin
    if domain.shape:
        missed = inside & ~domain.inside[domain.cells_of(places)]
        places[missed], turned[missed] = starts[missed], False
        inside &= ~(missed & domain.shape.shore.ends_kernels)
    return places, turned, inside


def dispersed(young: Newcomers, kernel: Kernel, domain: Domain, rng: np.random.Generator) -> Newcomers:
    """Move each of the young by a draw from the kernel, and return those that land in the habitat."""
    state = {name: values.copy() for name, values in young.state.items()}
    leaps = displacements(kernel, len(young.times), rng)
    state["positions"], turned, inside = landings(state["positions"], leaps, domain)
    for name in state.keys() & {"steering", "velocities"}:
        state[name][turned] *= -1
    members = None
    if young.members is not None:
        members = [member for member, stays in zip(young.members, inside, strict=True) if stays]
        for member in (member for member, stays in zip(young.members, inside, strict=True) if not stays):
            member.alive = False
            member.remove()
    return Newcomers(young.times[inside], {name: values[inside] for name, values in state.items()}, members)
