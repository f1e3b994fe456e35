"""The rate of change of a density: conservative, second order, and never drawing on an empty cell."""

from __future__ import annotations

import sympy as sp

from continuum.stencils import DENSITY, EVEN, SMOOTH, Array, Builder, sealed
from continuum.stencils.builder import LEAK
from continuum.terms import Terms
from ecomodel.habitat.shape import Faces


def density_tendency(terms: Terms, name: str) -> str:
    """Code for the rate of change of a species' density: its events, and then its movements.

    Unless the habitat is a plain box, what crosses its outline is entered in the builder.
    """
    builder, movements = terms.builder, terms.movements(name)
    parts: list[str | None] = ["0.0", *_events(terms, name)]
    parts += [stencil.tendency() for stencil in movements if not stencil.reaches_far]
    for axis in terms.axes:
        if flux := advective_flux(terms, name, axis):
            parts.append(f"({flux} - {flux[axis, 1]}) * {builder.inverse_spacing[axis]}")
    parts += [stencil.tendency() for stencil in movements if stencil.reaches_far]
    for group, faces in enumerate(() if builder.domain.is_plain or not movements else builder.domain.outline):
        if faces.edge.loses:
            loss = f"{_outward_flux(terms, name, faces)} * {builder.inverse_spacing[faces.axis]}"
            builder.add_at_outline(group, terms.density[name], f"-{loss}")
    return " + ".join(filter(None, parts))


def _outward_flux(terms: Terms, name: str, faces: Faces) -> str:
    """Code for the flux of a species out over a face of the outline, from the cell behind it.

    Over the last half cell, diffusion and flow are taken to be in balance (as Scharfetter and Gummel do). That is of
    second order, and however fast the flow it never draws on an empty cell.
    """
    edge, density, speed = faces.edge, terms.density[name], _outward_speed(terms, name, faces)
    if edge.drains:
        return f"(max({speed}, 0.0) * {density})"
    mixing = f"(2.0 * {terms.spreading(name)} * {terms.builder.inverse_spacing[faces.axis]})"
    if speed != "0.0":
        mixing = f"({mixing} if abs({speed}) <= 1e-9 * {mixing} else abs({speed}) / np.expm1(abs({speed}) / {mixing}))"
    leaving, entering = f"({mixing} + max({speed}, 0.0)) * {density}", f"({mixing} - min({speed}, 0.0))"
    if edge.leak:
        return f"({leaving} * {LEAK} / ({LEAK} + {entering}))"
    return f"({leaving} - {entering} * {terms.builder.translator.coefficient(edge.held(name))})"


def _outward_speed(terms: Terms, name: str, faces: Faces) -> str:
    """Code for a species' velocity across such a face. A current is extrapolated to it, and steering is held."""
    builder, axis, way = terms.builder, faces.axis, faces.way
    steering, currents = (
        builder.shifted(" + ".join(parts) or "0.0", axis, int(way < 0))  # on the cell's opposite face
        for parts in (terms.steering(name, axis), terms.currents(name, axis))
    )
    if steering == currents == "0.0":
        return "0.0"
    own = terms.at_cell(terms.scenario.species[name].drift[axis])
    speed = f"{steering} + 2.0 * {own} - ({currents})"
    return f"({way} * (({speed}) if {builder.inside[axis, -way] if builder.inside else 1.0} != 0.0 else {own}))"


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


def diffusing(terms: Terms, name: str, diffusion: sp.Expr) -> tuple[str, Array]:
    """Return D·density as the product of a factor that is the same everywhere and an array."""
    if terms.builder.translator.is_uniform(diffusion):
        return terms.at_cell(diffusion), terms.density[name]
    return "1.0", terms.builder.store(f"{terms.at_cell(diffusion)} * {terms.density[name]}", DENSITY)


def beside(builder: Builder, axis: int, way: int, faces: int | None = None) -> str:
    """Code for a factor, with its sign of multiplication, that is 0 if the next place along an axis is past a shore.

    The places are cells, or the `faces` of an axis. Along that axis, a shore's own face holds a value like any other.
    """
    if builder.inside is None or faces == axis:
        return ""
    there = builder.inside[axis, way]
    return f" * {there}" if faces is None else f" * {there} * {there[faces, -1]}"


def laplacian(builder: Builder, u: Array, faces: int | None = None) -> str:
    """Code for ∆u by second differences, with no flux through a shore. u is in the cells, or on one axis's `faces`."""
    parts = [
        f"(({u[axis, 1]} - {u}){beside(builder, axis, 1, faces)} - ({u} - {u[axis, -1]})"
        f"{beside(builder, axis, -1, faces)}) * {factor}"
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
    if terms.roles.fitted:
        return terms.builder.store(_fitted_flux(terms, name, axis, " + ".join(parts)), sealed(axis))
    density = smooth = terms.density[name]
    if terms.scenario.domain.absorbs and terms.scenario.domain.is_plain:
        smooth = terms.builder.store(str(density), SMOOTH)

    velocity, diffusion, lean = f"({' + '.join(parts)})", terms.scenario.species[name].spreading, "1.0"
    if diffusion != 0 and terms.builder.translator.is_uniform(diffusion):
        limit = f"2.0 * {terms.at_cell(diffusion)} * {terms.builder.inverse_spacing[axis]}"
        lean = f"min(abs({velocity}) * (1.0 / ({limit} + 1e-100)), 1.0)"
    far_low, low, high, far_high = (str(smooth[axis, shift]) for shift in (-2, -1, 0, 1))
    if inside := terms.builder.inside:  # A shore mirrors the density, as a wall does.
        far_low = f"({far_low} if {inside[axis, -2]} != 0.0 else {low})"
        far_high = f"({far_high} if {inside[axis, 1]} != 0.0 else {high})"
    central = f"({low} + {high}) * (7 / 12) - ({far_low} + {far_high}) * (1 / 12)"
    upwind = f"{lean} * ({far_high} - {far_low} + 3.0 * ({low} - {high})) * (1 / 12)"
    rising = f"max(min({central} + {upwind}, 2.0 * {density[axis, -1]}), 0.0)"
    falling = f"max(min({central} - {upwind}, 2.0 * {density}), 0.0)"
    flux = f"max({velocity}, 0.0) * {rising} + min({velocity}, 0.0) * {falling}"
    walks = terms.scenario.species[name].walks
    if len(walks) == 1 and (terms.scenario.steps_in_walk(name) or terms.scenario.steps_in_runs(name)):
        flux = _across_steps(terms, name, axis, velocity, flux)
    return terms.builder.store(flux, sealed(axis))


def _across_steps(terms: Terms, name: str, axis: int, velocity: str, upwind: str) -> str:
    """Code for the flux where the density jumps with the preference w, so that density/w is what to interpolate.

    That holds while diffusion governs a cell. Toward a Péclet number of 2, the `upwind` flux takes over.
    """
    builder, u = terms.builder, terms.density[name]
    diffusion, preference = terms.walk(terms.scenario.species[name].walks[0])
    d = builder.store(diffusion, EVEN)
    d0, u0 = d[axis, -1], u[axis, -1]
    if preference is None:
        on_face = f"({d0} + {d}) * ({d0} * {u0} + {d} * {u}) / (4.0 * {d0} * {d} + 1e-200)"
    else:
        w = builder.store(preference, EVEN)
        w0 = w[axis, -1]
        on_face = f"({d0} + {d}) * ({u0} * {w} + {u} * {w0}) / (2.0 * ({d0} * {w0} + {d} * {w}) + 1e-200)"
    lean = f"min(abs({velocity}) / (2.0 * min({d0}, {d}) * {builder.inverse_spacing[axis]} + 1e-100), 1.0)"
    return f"{lean} * ({upwind}) + (1.0 - {lean}) * {velocity} * ({on_face})"


def _fitted_flux(terms: Terms, name: str, axis: int, velocity: str) -> str:
    """Code for what a velocity adds to the diffusive flux, if the two are in balance over both half cells.

    This is Scharfetter and Gummel's flux. Unlike the upwind one it is linear in the density, reads two cells only, and
    keeps every rate of exchange positive. It is of second order while diffusion governs a cell, and else of first.
    """
    builder, u = terms.builder, terms.density[name]
    diffusion, preference = terms.walk(next(iter(terms.scenario.species[name].walks), None))
    v, d, across = (
        builder.store(velocity),
        builder.store(f"max({diffusion}, 1e-100)", EVEN),
        builder.inverse_spacing[axis],
    )
    w = builder.store(preference or f"1.0 / {d}", EVEN)
    sides = []
    for up, down in ((-1, 0), (0, -1)):
        cells = (up, down)
        first, second = (f"max(abs({v}) / (2.0 * {d[axis, at]} * {across}), 1e-100)" for at in cells)  # Péclet numbers
        near, far = (f"(0.5 / ({d[axis, at]} * {w[axis, at]} * {across}))" for at in cells)  # resistances
        total = f"(-{near} * np.expm1(-{first}) / {first} - {far} * np.exp(-{first}) * np.expm1(-{second}) / {second})"
        onward, back = (
            f"({share} / {total} - 1.0 / ({near} + {far}))" for share in ("1.0", f"np.exp(-{first} - {second})")
        )
        # Past a hostile edge the ghost is negative, and nobody comes from there.
        upstream, downstream = (f"max({u[axis, at]}, 0.0)" for at in cells)
        sides.append(f"({onward} / {w[axis, up]} * {upstream} - {back} / {w[axis, down]} * {downstream})")
    return f"({sides[0]} if {v} > 0.0 else -{sides[1]})"
