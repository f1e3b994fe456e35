"""Which parts of a scenario the field equations leave to individuals."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Roles:
    """With none of these, the equations are the scenario's PDE."""

    given: tuple[str, ...] = ()  # species whose densities the caller sets; the others are state
    carrying: tuple[str, ...] = ()  # pursuers whose individuals carry their velocity, so that it is no field
    efforts: tuple[int, ...] = ()  # feeding entries whose hunting effort the caller sets, in place of the predators
    blurred: tuple[str, ...] = ()  # species that sense and are sensed through clouds, as infinitely many individuals
    barren: bool = False  # individuals are neither born nor die, but by being eaten; `fitness` is as ever
    fitted: bool = False  # a velocity's flux is linear in the density, as the growth rate when rare needs it to be


PDE = Roles()
