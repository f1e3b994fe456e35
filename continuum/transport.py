"""The rate of change of a density: conservative, second order, and never drawing on an empty cell."""

from __future__ import annotations

from continuum.stencils import DENSITY, SMOOTH, Array, Builder, face
from continuum.terms import Terms


def density_tendency(terms: Terms, name: str) -> str:
    """Code for the rate of change of a species' density: its events, and then its movements."""
    builder, movements = terms.builder, terms.movements(name)
    parts: list[str | None] = ["0.0", *_events(terms, name)]
    parts += [stencil.tendency() for stencil in movements if not stencil.reaches_far]
    for axis in terms.axes:
        if flux := advective_flux(terms, name, axis):
            parts.append(f"({flux} - {flux[axis, 1]}) * {builder.inverse_spacing[axis]}")
    parts += [stencil.tendency() for stencil in movements if stencil.reaches_far]
    return " + ".join(filter(None, parts))


def _events(terms: Terms, name: str) -> list[str]:
    """Code for each term of the events. What one species passes to another has the same code on both sides."""
    rates, parts = terms.rates, []
    if (growth := rates.growth_in_place(name)) != 0:
        parts.append(f"{terms.density[name]} * {terms.felt(growth, name)}")
    for flow in rates.arrivals(name):
        if not flow.dispersal:
            parts.append(terms.transfer(flow, name) if flow.crosses else terms.supplied(flow.rate))
    parts += [terms.landing(flow, name) for flow in rates.dispersing(name)]
    leaving = [flow for flow in rates.befalling(name) if flow.crosses and flow.removes and flow.rate != 0]
    return parts + [f"(-({terms.transfer(flow, name)}))" for flow in leaving]


def diffusing(terms: Terms, name: str) -> tuple[str, Array]:
    """Return D·density as the product of a factor that is the same everywhere and an array."""
    diffusion = terms.scenario.species[name].diffusion
    if terms.builder.translator.is_uniform(diffusion):
        return terms.at_cell(diffusion), terms.density[name]
    return "1.0", terms.builder.store(f"{terms.at_cell(diffusion)} * {terms.density[name]}", DENSITY)


def laplacian(builder: Builder, u: Array) -> str:
    """Code for ∆u, by second differences."""
    parts = [
        f"(({u[axis, 1]} - {u}) - ({u} - {u[axis, -1]})) * {factor}"
        for axis, factor in enumerate(builder.inverse_square)
    ]
    return f"({' + '.join(parts)})"


def advective_flux(terms: Terms, name: str, axis: int) -> Array | None:
    """Return velocity·density through the faces of an axis, if the species has a velocity along it.

    The density on a face is the third-order upwind value, held between 0 and twice that of the cell it comes from.
    Below a cell Péclet number of 2, diffusion does the damping, and the value leans upwind only in proportion.
    The bound is idle wherever the grid resolves the solution, and lets no cell give away more than it has.
    """
    parts = terms.steering(name, axis) + terms.currents(name, axis)
    if not parts:
        return None
    density = smooth = terms.density[name]
    if terms.scenario.domain.absorbs:
        smooth = terms.builder.store(str(density), SMOOTH)

    velocity, diffusion, lean = f"({' + '.join(parts)})", terms.scenario.species[name].diffusion, "1.0"
    if diffusion != 0 and terms.builder.translator.is_uniform(diffusion):
        limit = f"2.0 * {terms.at_cell(diffusion)} * {terms.builder.inverse_spacing[axis]}"
        lean = f"min(abs({velocity}) * (1.0 / ({limit} + 1e-100)), 1.0)"
    far_low, low, high, far_high = (smooth[axis, shift] for shift in (-2, -1, 0, 1))
    central = f"({low} + {high}) * (7 / 12) - ({far_low} + {far_high}) * (1 / 12)"
    upwind = f"{lean} * ({far_high} - {far_low} + 3.0 * ({low} - {high})) * (1 / 12)"
    rising = f"max(min({central} + {upwind}, 2.0 * {density[axis, -1]}), 0.0)"
    falling = f"max(min({central} - {upwind}, 2.0 * {density}), 0.0)"
    return terms.builder.store(f"max({velocity}, 0.0) * {rising} + min({velocity}, 0.0) * {falling}", face(axis))
