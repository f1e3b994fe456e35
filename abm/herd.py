"""A population whose members are Mesa agents, stepped one at a time."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from typing import Any

import mesa
import numpy as np

from abm.individual import Individual, Surroundings
from abm.kernels import cloud
from abm.kernels.plan import BIRTH, DEATH, KILL, NONE
from abm.population import Overcrowded, Population
from ecomodel.errors import RunError

MAX_MEMBERS = 1_000_000  # each takes some kilobytes


class Herd(Population):
    """The arrays of a `Population` follow the `members`, for depositing and measuring."""

    def __init__(self, model: mesa.Model, kind: type[Individual], *arguments: Any) -> None:
        super().__init__(*arguments)
        self._model, self._kind = model, kind
        self._limit = self._scenario.agents.max_individuals or MAX_MEMBERS
        self.members: list[Individual] = []
        self.domain, self.parameters = self._scenario.domain, self._scenario.parameters
        self._corners = list(itertools.product((0, 1), repeat=self.domain.dimensions))
        self._offsets = np.array(self._corners) @ self._grid.strides
        self._diffusion_now = self.uniform_diffusion(0.0)
        self._looked = False

    def issue_id(self) -> int:
        """Mesa 3.3 numbers agents in a class-level table that keeps every model alive, so count on the model."""
        getattr(mesa.Agent, "_ids", {}).pop(self._model, None)
        self._model.individuals_made += 1
        return self._model.individuals_made

    def add(self, density: np.ndarray, count: int) -> None:
        super().add(density, count)
        new = self.positions[self.count - count :].tolist()
        self.members += [self._kind(self._model, self, position) for position in new]

    def look_round(self) -> None:
        for member in self.members:
            member._look()
        self._looked = True

    def surroundings(self, member: Individual) -> Surroundings:
        """The table, read with the weights of the member's cloud."""
        first, weights = self._grid.origin, [1.0]
        for x, length, step, stride in zip(
            member.position, self.domain.length, self.domain.spacing, self._grid.strides, strict=True
        ):
            if not 0 <= x <= length:
                raise RunError(
                    f"At t = {member.t:.6g}, a {self.name} is at {member.position}, outside the domain. "
                    "Move it with `displace`."
                )
            cell, share = divmod(x / step - 0.5, 1)
            first += int(cell) * stride
            weights = [weight * part for weight in weights for part in (1 - share, share)]
        table, plan, axes = self._table, self._table.plan, self.domain.dimensions
        values = (table.ahead.take(first + self._offsets, axis=1) @ weights).tolist()

        def rows(start: int, count: int) -> list[float]:
            return [0.0] * count if start == NONE else values[start : start + count]

        details: dict[str, dict] = {"density": {}, "birth": {}, "response": {}, "efficiency": {}}
        for (kind, key), row in table.details.items():
            details[kind][key] = values[row]
        *acceleration, friction = rows(plan.acceleration, axes + 1)
        _, death, jump, *risks = rows(plan.causes, plan.cause_count)
        return Surroundings(
            details["density"],
            rows(plan.velocity, axes),
            acceleration,
            friction,
            self._diffusion_now + rows(plan.diffusion, 1)[0],
            details["birth"][self.name],
            death,
            jump,
            dict(zip(table.eaten_in, risks, strict=True)),
            details["response"],
            details["efficiency"],
        )

    def checked_total(self, member: Individual, rates: Mapping[tuple[str, Any], float]) -> float:
        for (event, _), rate in rates.items():
            if not 0 <= rate < math.inf:
                raise RunError(
                    f"At t = {member.t:.6g}, {type(member).__name__} gave {self.name} a {event} rate of {rate}. "
                    "A rate must be finite and not negative."
                )
        return sum(rates.values())

    def draw_jump(self) -> list[float]:
        jumps, rng, axes = self._scenario.species[self.name].jumps, self._rng, self.domain.dimensions
        if jumps is None:
            raise RunError(f"{self.name} was given a jump rate, but the scenario gives it no kernel for jumps.")
        kernel, direction = jumps.kernel, rng.standard_normal(axes)
        if kernel.shape == "gaussian":
            return (kernel.scale * direction).tolist()
        if kernel.shape == "tophat":
            distance = rng.random() ** (1 / axes)
        else:
            distance = rng.gamma(axes) / (rng.gamma(kernel.tail) if kernel.shape == "power" else 1)
        return (kernel.scale * distance * direction / np.linalg.norm(direction)).tolist()

    def bury(self, member: Individual, cause: str, feeding: int | None = None) -> None:
        self._tally[
            {"death": DEATH, "escape": -1}[cause] if feeding is None else KILL + self._table.eaten_in.index(feeding)
        ] += 1
        member.alive = False
        member.remove()

    def advance(self, t: float, dt: float) -> None:
        self._diffusion_now = self.uniform_diffusion(t + dt / 2)
        self._drop_removed()
        if self._diffusion is None or self._table.plan.diffusion != NONE:  # what they last sensed of it is stale
            self.look_round()
        if (rate := self._scenario.agents.alignment) and self.velocities is not None:
            for member, mean in zip(self.members, self.local_mean_velocity().tolist(), strict=True):
                member.align(mean, -math.expm1(-rate * dt))
        for member in self.members:
            member._reach_mid_step(dt)
        settled = len(self.members)
        self._receive_supply(dt)
        for arrival in self.members[settled:]:
            arrival.t = t + self._rng.random() * dt
            arrival._look()
            arrival.steer(0.0)
        for member in self.members:  # the list grows as offspring join it
            for child in member._live(t + dt):
                child._look()
                self.members.append(child)
                self._tally[BIRTH] += 1
            if len(self.members) > self._limit:
                raise Overcrowded(self.name, self._limit)
        for member in self.members:
            if member.alive:
                member.move(dt / 2)
        self._drop_removed()

    def _drop_removed(self) -> None:
        """And copy the living into the arrays. One that a user took out with Mesa's `remove` counts as a death."""
        registered = self._model.agents
        self._tally[DEATH] += sum(member.alive and member not in registered for member in self.members)
        self.members = [member for member in self.members if member in registered]
        self._reserve(len(self.members))
        self.count = len(self.members)
        if self.members:
            self.positions[:] = [member.position for member in self.members]
            if (velocities := self.velocities) is not None:
                velocities[:] = [member.velocity for member in self.members]

    def deposit_effort(self, feeding: int) -> np.ndarray:
        """Like `deposit`, but each member counts by its own response over the scenario's."""
        loads = np.ones(self.count)
        for index, member in enumerate(self.members if self._looked else ()):
            own, usual = member.response(feeding), member._usual_response[feeding]
            if own and not usual:
                raise RunError(
                    f"At t = {member.t:.6g}, a {self.name} feeds where feeding.{feeding}.response is 0. Give the "
                    "scenario a response that is positive wherever it can feed."
                )
            loads[index] = own / usual if usual else 1.0
        return cloud.deposit_loads(self._space, self._rows, loads, self._grid.size)
