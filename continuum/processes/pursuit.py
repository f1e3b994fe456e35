"""Accelerating up a gradient. The velocity is an unknown of its own, which lives on the faces of the cells.

    linear      v_t = acceleration·∇(toward) − friction·v + viscosity·∆v
    convective  the same, with v·∇v on the left
    momentum    P·v_t + F·∇v = P·(acceleration·∇(toward) − friction·v) + ∇·((D + viscosity)·P·∇v) − inflow·(v − w)

F is the whole flux of the density P, diffusion included. Those who flow in, by supply or from another class, bring the
velocity w, which is 0 unless that class pursues too. The last form is the balance of the momentum J = P·v with the
balance of P taken out, and its differences conserve J.

The kinetic closure has no such unknown. It follows the density over place and velocity, in `continuum.kinetic.pursuit`.
"""

from __future__ import annotations

import numpy as np

from continuum.kinetic.pursuit.scope import require_solvable
from continuum.linearisation import LINEAR_TERMS, LinearMovement, Scales
from continuum.stencils import EVEN, Array, face
from continuum.terms import STENCILS, Stencil, Terms, face_density
from continuum.transport import advective_flux, beside, diffusing, laplacian
from ecomodel.errors import ScenarioError
from ecomodel.processes import TINY_DENSITY, require_handled
from ecomodel.processes.base import KINETIC
from ecomodel.processes.movements.pursuit import Pursuit


@STENCILS.register("pursuit")
class PursuitStencil(Stencil[Pursuit]):
    """Where the individuals carry their own velocities, there is no velocity on the grid."""

    options = (KINETIC,)

    def prepare(self) -> None:
        terms, name = self.terms, self.process.species
        if name in terms.roles.carrying:
            return
        if self.process.is_kinetic:
            require_solvable(terms.scenario, self.process, terms.roles)
        else:
            terms.velocity[name] = [terms.builder.state(face(axis)) for axis in terms.axes]

    def steering(self, axis: int) -> str | None:
        velocity = self.terms.velocity.get(self.process.species)
        return str(velocity[axis]) if velocity else None

    def own_tendencies(self) -> list[tuple[str, str]]:
        terms, name = self.terms, self.process.species
        axes = terms.axes if name in terms.velocity else ()
        return [(f"the velocity of {name}", _velocity_tendency(terms, name, self.process, axis)) for axis in axes]


@LINEAR_TERMS.register("pursuit")
class LinearPursuit(LinearMovement[Pursuit]):
    """Its unknown is i·v along the wave vector. The velocity across it moves nobody, and only decays.

    About a uniform state everybody is at rest, so the spread of velocities is of second order in a wave's height, and
    alignment has nothing to act on. The kinetic closure's waves are thus those of the momentum closure, with no
    viscosity.
    """

    options = (KINETIC,)
    unknowns = 1

    def prepare(self) -> None:
        linear, pursuit = self.linear, self.process
        cue = linear.slopes(linear.rates.cue(pursuit.species, pursuit.toward))
        self._acceleration = linear.value(pursuit.acceleration) * cue
        self._friction = linear.value(pursuit.friction)
        self._viscosity = 0.0 if pursuit.is_kinetic else linear.value(pursuit.viscosity)

    def fill_unknowns(self, matrix: np.ndarray, vectors: np.ndarray, chain: np.ndarray) -> None:
        linear, own, k = self.linear, self.first, np.linalg.norm(vectors, axis=1)
        density = linear.densities[self.row]
        matrix[:, self.row, own] = -density * k
        matrix[:, own, : len(linear.names)] = -k[:, None] * (self._acceleration @ chain)
        matrix[:, own, own] = -self._friction - self._viscosity * k**2
        if self.process.closure not in ("momentum", "kinetic"):
            return
        # However the animals move, they take their velocity along, and newcomers bring that of their old class.
        motion = linear.own_motion(self.process.species, vectors)
        matrix[:, own, own] += motion if np.iscomplexobj(matrix) else motion.real
        pursuers = {term.process.species: term.first for term in linear.terms if isinstance(term, LinearPursuit)}
        for flow in linear.rates.arrivals(self.process.species):
            turnover = linear.value(flow.per_volume) / density
            matrix[:, own, own] -= turnover
            if flow.subject in pursuers:
                matrix[:, own, pursuers[flow.subject]] += turnover

    def scales(self) -> Scales:
        linear = self.linear
        speed = np.sqrt(np.abs(self._acceleration @ linear.chain(np.zeros(1))[0]) @ linear.densities)
        return Scales((self._friction,), (self._viscosity,), (speed,))


def _velocity_tendency(terms: Terms, name: str, pursuit: Pursuit, axis: int) -> str:
    velocity = terms.velocity[name][axis]
    code = terms.response_to_gradient(name, pursuit.acceleration, pursuit.toward, axis)
    if pursuit.friction != 0:
        code += f" - {terms.at_face(pursuit.friction, axis)} * {velocity}"
    if pursuit.closure == "momentum":
        return f"{code} + {_momentum_exchange(terms, name, pursuit, axis)}"
    if pursuit.viscosity != 0:
        code += f" + {terms.at_face(pursuit.viscosity, axis)} * {laplacian(terms.builder, velocity, axis)}"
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


def _dilution(terms: Terms, name: str, axis: int) -> list[str]:
    """Code for the momentum that each inflow would need in order to match the residents' velocity."""
    v, parts = terms.velocity[name][axis], []
    for flow in terms.rates.arrivals(name):
        if not flow.crosses:
            parts.append(f"-{terms.at_face(flow.rate, axis)} * {v}")
            continue
        if flow.subject in terms.roles.carrying:
            raise ScenarioError(
                f"{flow.event.key}: the momentum closure of {name} cannot take in the velocities that individuals of "
                f'{flow.subject} carry. Add {name} to agents.species, or use agents.velocity = "field".'
            )
        inflow = terms.builder.store(terms.transfer(flow, name), EVEN)
        gap = f"({v} - {terms.velocity[flow.subject][axis]})" if flow.subject in terms.velocity else v
        parts.append(f"-0.5 * ({inflow} + {inflow[axis, -1]}) * {gap}")
    return parts


def _momentum_exchange(terms: Terms, name: str, pursuit: Pursuit, axis: int) -> str:
    species, builder = terms.scenario.species[name], terms.builder
    if species.jumps:
        raise ScenarioError(
            f"species.{name}.pursuit.closure: the momentum closure does not cover a species that also jumps. "
            "Use the linear or convective closure, or diffusion in place of the jumps."
        )
    if landing := terms.rates.dispersing(name):
        raise ScenarioError(
            f"species.{landing[0].subject}.dispersal: the momentum closure of {name} does not cover dispersal. Use the "
            "linear or convective closure."
        )
    require_handled(species.movements, "the momentum closure", ("diffusion", "drift", "taxis", "pursuit"))
    density, v = terms.density[name], terms.velocity[name][axis]
    factor, spreading = diffusing(terms, name, species.diffusion)
    sticky = builder.store(f"{terms.at_cell(species.diffusion + pursuit.viscosity)} * {density}", EVEN)
    parts = _dilution(terms, name, axis)
    for other in terms.axes:
        down_gradient = f"{factor} * ({spreading[other, -1]} - {spreading}) * {builder.inverse_spacing[other]}"
        flux = builder.store(f"{advective_flux(terms, name, other)} + {down_gradient}", face(other))
        parts.append(f"-{_inflow(terms, v, axis, other, flux)}")
        for side in (-1, 1):
            corners = [sticky, sticky[axis, -1], sticky[other, side], sticky[other, side][axis, -1]]
            between = sticky[axis, min(side, 0)] if other == axis else f"0.25 * ({' + '.join(map(str, corners))})"
            slipping = builder.inverse_square[other] + beside(builder, other, side, axis)
            parts.append(f"{between} * ({v[other, side]} - {v}) * {slipping}")
    # At the rim of a vacuum, the neighbours' density stands in, so that the quotient stays bounded.
    around = ", ".join(face_density(density[other, side], axis) for other in terms.axes for side in (-1, 1))
    return f"({' + '.join(parts)}) / max({face_density(density, axis)}, 0.25 * max({around}), {TINY_DENSITY})"
