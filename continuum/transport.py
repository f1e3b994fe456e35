"""The rate of change of a density: conservative, second order, and never drawing on an empty cell."""

from __future__ import annotations

from continuum.stencils import DENSITY, SMOOTH, Array, Builder, face
from continuum.terms import Terms


def density_tendency(terms: Terms, name: str) -> str:
    species, builder, density = terms.scenario.species[name], terms.builder, terms.density[name]
    parts = ["0.0"]
    if (growth := terms.rates.growth(name)) != 0:
        parts.append(f"{density} * {terms.felt(growth, name)}")
    if species.supply != 0:
        parts.append(terms.at_cell(species.supply))
    if species.diffusion != 0:
        factor, spreading = diffusing(terms, name)
        parts.append(f"{factor} * {laplacian(builder, spreading)}")
    for axis in terms.axes:
        if flux := advective_flux(terms, name, axis):
            parts.append(f"({flux} - {flux[axis, 1]}) * {builder.inverse_spacing[axis]}")
    if species.jumps:
        leaving = builder.store(f"{terms.at_cell(species.jumps.rate)} * {density}")
        parts.append(f"({builder.convolve(leaving, species.jumps.kernel, carrying=True)} - {leaving})")
    return " + ".join(parts)


def diffusing(terms: Terms, name: str) -> tuple[str, Array]:
    """D·density, as a factor that is the same everywhere and an array."""
    diffusion = terms.scenario.species[name].diffusion
    if terms.builder.translator.is_uniform(diffusion):
        return terms.at_cell(diffusion), terms.density[name]
    return "1.0", terms.builder.store(f"{terms.at_cell(diffusion)} * {terms.density[name]}", DENSITY)


def laplacian(builder: Builder, u: Array) -> str:
    parts = [
        f"(({u[axis, 1]} - {u}) - ({u} - {u[axis, -1]})) * {factor}"
        for axis, factor in enumerate(builder.inverse_square)
    ]
    return f"({' + '.join(parts)})"


def advective_flux(terms: Terms, name: str, axis: int) -> Array | None:
    """velocity·density through the faces of an axis, if the species has a velocity along it.

    The density on a face is the third-order upwind value, held between 0 and twice that of the cell it comes from.
    Below a cell Péclet number of 2, diffusion does the damping, and the value leans upwind only in proportion.
    The bound is idle wherever the grid resolves the solution, and lets no cell give away more than it has.
    """
    drift = terms.scenario.species[name].drift[axis]
    parts = terms.steering(name, axis) + ([terms.at_face(drift, axis)] if drift != 0 else [])
    if not parts:
        return None
    density = smooth = terms.density[name]
    if "hostile" in terms.scenario.domain.boundary:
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
