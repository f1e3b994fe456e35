"""The rate of change of a pursuit velocity, under each closure. Velocities live on faces.

    linear      v_t = acceleration·∇(toward) − friction·v + viscosity·∆v
    convective  the same, with v·∇v on the left
    momentum    P·v_t + F·∇v = P·(acceleration·∇(toward) − friction·v) + ∇·((D + viscosity)·P·∇v) − supply·v

F is the whole flux of the density P, diffusion included. The last form is the balance of the momentum J = P·v with
the balance of P taken out, and its differences conserve J.
"""

from __future__ import annotations

from continuum.stencils import EVEN, Array, face
from continuum.terms import Terms, face_density
from continuum.transport import advective_flux, diffusing, laplacian
from ecomodel.errors import ScenarioError
from ecomodel.processes.rates import TINY_DENSITY
from ecomodel.scenario.parts import Pursuit


def velocity_tendency(terms: Terms, name: str, pursuit: Pursuit, axis: int) -> str:
    velocity = terms.velocity[name][axis]
    code = terms.response_to_gradient(name, pursuit.acceleration, pursuit.toward, axis)
    if pursuit.friction != 0:
        code += f" - {terms.at_face(pursuit.friction, axis)} * {velocity}"
    if pursuit.closure == "momentum":
        return f"{code} + {_momentum_exchange(terms, name, pursuit, axis)}"
    if pursuit.viscosity != 0:
        code += f" + {terms.at_face(pursuit.viscosity, axis)} * {laplacian(terms.builder, velocity)}"
    return f"{code} - {_convection(terms, name, axis)}" if pursuit.closure == "convective" else code


def _half_step(v: Array, axis: int, onward: int) -> str:
    """v half a cell onward: third-order upwind, under Koren's limiter so that shocks do not ring."""
    behind, ahead = f"({v} - {v[axis, -onward]})", f"({v[axis, onward]} - {v})"
    three = f"{behind}, {behind} * (1 / 6) + {ahead} * (1 / 3), {ahead}"
    return f"({v} + max(min({three}), 0.0) + min(max({three}), 0.0))"


def _carried(v: Array, axis: int, side: int, flow: str) -> str:
    """flow·(the velocity that it carries − v), half a cell to one side."""
    lower = v if side > 0 else v[axis, -1]
    rising, falling = _half_step(lower, axis, 1), _half_step(lower[axis, 1], axis, -1)
    return f"(max({flow}, 0.0) * ({rising} - {v}) + min({flow}, 0.0) * ({falling} - {v}))"


def _inflow(terms: Terms, v: Array, axis: int, other: int, flux: Array) -> str:
    """flux·∂v/∂x along the axis `other`, for the component of velocity along `axis`."""
    below, above = (f"0.5 * ({at} + {at[axis, -1]})" for at in (flux, flux[other, 1]))
    return (
        f"({_carried(v, other, 1, above)} - {_carried(v, other, -1, below)}) * {terms.builder.inverse_spacing[other]}"
    )


def _convection(terms: Terms, name: str, axis: int) -> str:
    """v·∇v. Along a component's own axis it is ∂(v²/2)/∂x, with Engquist and Osher's flux, so shocks keep pace."""
    velocity = terms.velocity[name]
    v = velocity[axis]
    rising, falling = _half_step(v, axis, 1), _half_step(v[axis, 1], axis, -1)
    energy = terms.builder.store(f"0.5 * (max({rising}, 0.0) ** 2 + min({falling}, 0.0) ** 2)", EVEN)
    parts = [f"({energy} - {energy[axis, -1]}) * {terms.builder.inverse_spacing[axis]}"]
    parts += [_inflow(terms, v, axis, other, velocity[other]) for other in terms.axes if other != axis]
    return f"({' + '.join(parts)})"


def _momentum_exchange(terms: Terms, name: str, pursuit: Pursuit, axis: int) -> str:
    species, builder = terms.scenario.species[name], terms.builder
    if species.jumps:
        raise ScenarioError(
            f"species.{name}.pursuit.closure: the momentum closure does not cover a species that also jumps. "
            "Use the linear or convective closure, or diffusion in place of the jumps."
        )
    density, v = terms.density[name], terms.velocity[name][axis]
    factor, spreading = diffusing(terms, name)
    sticky = builder.store(f"{terms.at_cell(species.diffusion + pursuit.viscosity)} * {density}", EVEN)
    parts = [f"-{terms.at_face(species.supply, axis)} * {v}"] if species.supply != 0 else []
    for other in terms.axes:
        down_gradient = f"{factor} * ({spreading[other, -1]} - {spreading}) * {builder.inverse_spacing[other]}"
        flux = builder.store(f"{advective_flux(terms, name, other)} + {down_gradient}", face(other))
        parts.append(f"-{_inflow(terms, v, axis, other, flux)}")
        for side in (-1, 1):
            corners = [sticky, sticky[axis, -1], sticky[other, side], sticky[other, side][axis, -1]]
            between = sticky[axis, min(side, 0)] if other == axis else f"0.25 * ({' + '.join(map(str, corners))})"
            parts.append(f"{between} * ({v[other, side]} - {v}) * {builder.inverse_square[other]}")
    # At the rim of a vacuum, the neighbours' density stands in, so that the quotient stays bounded.
    around = ", ".join(face_density(density[other, side], axis) for other in terms.axes for side in (-1, 1))
    return f"({' + '.join(parts)}) / max({face_density(density, axis)}, 0.25 * max({around}), {TINY_DENSITY})"
