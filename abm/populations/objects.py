"""A population whose members are Mesa agents, stepped one at a time."""

from __future__ import annotations

import collections
import contextlib
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NoReturn

import mesa
import numpy as np

from abm.individual import Individual, Neighbour, Surroundings
from abm.kernels import cloud
from abm.kernels.moves import confine
from abm.kernels.rows import BIRTH, DEATH, KILL, NONE
from abm.populations import checks
from abm.populations.arrays import Overcrowded, Population
from abm.populations.census import seen_from
from abm.populations.dispersal import displacements
from abm.populations.newcomers import Departures, Newcomers
from ecomodel.errors import RunError

MAX_MEMBERS = 1_000_000  # each takes some kilobytes


class Herd(Population):
    """The arrays of a `Population` follow the `members`, for depositing and measuring.

    Args:
        model: The Mesa model that they live in.
        kind: Their subclass of `Individual`.
        *arguments: Those of `Population`.
    """

    def __init__(self, model: mesa.Model, kind: type[Individual], *arguments: Any) -> None:
        super().__init__(*arguments)
        self._model, self.kind = model, kind
        self._limit = self._scenario.agents.max_individuals or MAX_MEMBERS
        self.members: list[Individual] = []
        self.domain, self.parameters = self._scenario.domain, self._scenario.parameters
        self._corners = list(itertools.product((0, 1), repeat=self.domain.dimensions))
        self._offsets = np.array(self._corners) @ self._grid.strides
        self._diffusion_now = self.uniform_diffusion(0.0)
        self._looked = False
        self._young = self._scenario.species[self.name].young
        self._into_fields = [i for i in self.sensed.leaves_by if self._transitions[i] not in self.sensed.destinations]
        self._step_start = self._dt = 0.0
        self._leaving: dict[int, list[tuple[Individual, Surroundings]]] = collections.defaultdict(list)
        self._efforts: dict[int, np.ndarray] = {}
        self._as_they_were: list[tuple[Individual, type[Individual], Surroundings | None]] = []

    def issue_id(self) -> int:
        """Mesa 3.3 numbers agents in a class-level table that keeps every model alive, so count on the model."""
        getattr(mesa.Agent, "_ids", {}).pop(self._model, None)
        self._model.individuals_made += 1
        return self._model.individuals_made

    def add(self, density: np.ndarray, count: int) -> None:
        super().add(density, count)
        new = self.positions[self.count - count :].tolist()
        self.members += [self.kind(self._model, self, position) for position in new]
        for member in self.members[len(self.members) - count :]:
            self.check_state(member, "__init__")

    def newborn(self, parent: Individual) -> Individual:
        """Make a member of the class that the young of this one belong to, in the parent's place."""
        if self._young == self.name:
            return type(parent)(self._model, self, list(parent.position))
        if (herd := self._model.populations.get(self._young)) is None:
            raise self._unbalanced(parent, "births", self._young)
        return herd.kind(self._model, herd, list(parent.position))

    def child_of(self, parent: Individual) -> Individual:
        """Return a parent's `offspring`, after making sure that it is a new individual in a possible state."""
        made = self._model.individuals_made
        child = parent.offspring()
        if not isinstance(child, Individual) or child.model is not self._model or child._number <= made:
            self.refuse(parent, f"returned {child!r} from `offspring`. Return the newborn of super().offspring().")
        self.check_state(child, "offspring")
        return child

    def refuse(self, member: Individual, problem: str) -> NoReturn:
        """Stop the run over a member's problem or, if its state is impossible too, over that as the likelier cause."""
        self.check_state(member)
        raise checks.fault(member, problem)

    def check_state(self, member: Individual, after: str = "") -> None:
        """Refuse a member whose state is impossible. `after` names the method that has just run, if that is known."""
        checks.check_state(member, self.domain, after)

    def check_members(self) -> None:
        """Refuse any member whose state is impossible."""
        for member in self.members:
            self.check_state(member)

    def check_sensed(self, member: Individual) -> None:
        """Refuse what a member's own `sense` has made of its surroundings, unless that can be followed."""
        joint = [key for kind, key in self.sensed.details if kind == "young_per_kill"]
        entries: dict[str, Any] = {"predation": self.sensed.eaten_in, "transition": self.sensed.leaves_by}
        entries |= {"response": member._usual_response, "efficiency": member._usual_response, "young_per_kill": joint}
        checks.check_sensed(member, self.domain.dimensions, entries)

    def neighbours_of(self, member: Individual, radius: float, species: str | None) -> list[Neighbour]:
        """Return the others within a radius of a member, nearest first."""
        known = list(self._model.populations)
        if not checks.is_rate(radius) or species not in (None, *known):
            self.refuse(
                member,
                f"asked for `neighbours({radius!r}, {species!r})`. Give a distance, and a species among {known}.",
            )
        self.check_state(member)
        return self._model.census.around(member, radius, species)

    def look_round(self) -> None:
        """Have every member sense its surroundings."""
        for member in self.members:
            member._look()
        self._looked = True

    def surroundings(self, member: Individual) -> Surroundings:
        """Read the sensed values with the weights of a member's cloud."""
        first, weights = self._grid.origin, [1.0]
        for x, length, step, stride in zip(
            member.position, self.domain.length, self.domain.spacing, self._grid.strides, strict=True
        ):
            if not 0 <= x <= length:
                self.refuse(member, f"is at {member.position}, outside the domain.")
            cell, share = divmod(x / step - 0.5, 1)
            first += int(cell) * stride
            weights = [weight * part for weight in weights for part in (1 - share, share)]
        sensed, where, axes = self.sensed, self.sensed.rows, self.domain.dimensions
        values = (sensed.ahead.take(first + self._offsets, axis=1) @ weights).tolist()

        def rows(start: int, count: int) -> list[float]:
            return [0.0] * count if start == NONE else values[start : start + count]

        details: dict[str, dict] = collections.defaultdict(dict)
        for (kind, key), row in sensed.details.items():
            details[kind][key] = values[row]
        *acceleration, friction = rows(where.acceleration, axes + 1)
        _, death, jump, *others = rows(where.causes, where.cause_count)
        here = Surroundings(
            details["density"],
            rows(where.velocity, axes),
            acceleration,
            friction,
            self._diffusion_now + rows(where.diffusion, 1)[0],
            details["birth"][self.name],
            death,
            jump,
            dict(zip(sensed.eaten_in, others, strict=False)),
            details["response"],
            details["efficiency"],
            details["young_per_kill"],
            dict(zip(sensed.leaves_by, others[len(sensed.eaten_in) :], strict=True)),
        )
        here.predation |= details["risk"]
        for name, value in (member._met or {}).items():
            setattr(here, name, getattr(here, name) | value if isinstance(value, dict) else value)
        return here

    def checked_total(self, member: Individual, rates: Mapping[tuple[str, Any], float]) -> float:
        """Return the sum of a member's rates, after refusing any that cannot be followed."""
        for (event, _), rate in rates.items():
            if not checks.is_rate(rate):
                raise RunError(
                    f"At t = {member.t:.6g}, {type(member).__name__} gave {self.name} a {event} rate of {rate}. "
                    "A rate must be finite and not negative."
                )
        for index in self._into_fields:
            if rates["transition", index] != member._usual_transition[index]:
                raise self._unbalanced(member, f"transition.{index}", self._scenario.transitions[index].target)
        if rates["birth", None] and self._young not in self._model.populations:
            raise self._unbalanced(member, "births", self._young)
        return sum(rates.values())

    def _unbalanced(self, member: Individual, event: str, field: str) -> RunError:
        return RunError(
            f"{type(member).__name__} changes the rate of {event} of {self.name}, but {field} is a field, which gains "
            f"at the scenario's rate. Add {field} to agents.species."
        )

    def draw_jump(self) -> list[float]:
        """Draw one displacement from the species' kernel."""
        kernel, rng, axes = self.sensed.needs.jump_kernel, self._rng, self.domain.dimensions
        if kernel is None:
            raise RunError(f"{self.name} was given a jump rate, but the scenario gives it no kernel for jumps.")
        direction = rng.standard_normal(axes)
        if kernel.shape == "gaussian":
            return (kernel.scale * direction).tolist()
        if kernel.shape == "tophat":
            distance = rng.random() ** (1 / axes)
        else:
            distance = rng.gamma(axes) / (rng.gamma(kernel.tail) if kernel.shape == "power" else 1)
        return (kernel.scale * distance * direction / np.linalg.norm(direction)).tolist()

    def bury(self, member: Individual, cause: str, entry: int | None = None) -> None:
        """Count a member's end here: by "death" or "escape", or by being "eaten" or a "transition" in an `entry`."""
        if member not in self._model.agents:  # its own code has removed it already
            cause, entry = "death", None
        if entry is None:
            at = {"death": DEATH, "escape": -1}[cause]
        else:
            at = self._transitions[entry] if cause == "transition" else KILL + self.sensed.eaten_in.index(entry)
        self._tally[at] += 1
        if at in self.sensed.destinations and self.sensed.needs.events_elsewhere:
            return  # It changes class, which is left to the caller.
        if at in self.sensed.destinations:
            self._leaving[at].append((member, member.here))
            if cause == "transition":
                return
        member.alive = False
        member.remove()

    def advance(self, t: float, dt: float) -> Departures:
        self._step_start, self._dt, self._diffusion_now = t, dt, self.uniform_diffusion(t + dt / 2)
        self.take_stock()
        if self._diffusion is None or self.sensed.rows.diffusion != NONE:  # what they last sensed of it is stale
            self.look_round()
        for rule in self._movements:
            rule.act_on_objects(self, t, dt)
        for member in self.members:
            member._reach_mid_step(dt)
        settled = len(self.members)
        self._receive_supply(dt)
        for arrival in self.members[settled:]:
            arrival.t = t + self._rng.random() * dt
            arrival._look()
            arrival.steer(0.0)
        return self._live_out(0)

    def _live_out(self, first: int) -> Departures:
        """Take the members from `first` on through their events, and through the second half of their move."""
        for member in itertools.islice(self.members, first, None):  # The list grows as offspring join it.
            if self.sensed.needs.events_elsewhere:
                member.t = self._step_start + self._dt
                continue
            for child in member._live(self._step_start + self._dt):
                if self._young == self.name:
                    if dispersal := self._scenario.species[self.name].dispersal:
                        child.displace(displacements(dispersal, 1, self._rng)[0].tolist())
                    if child.alive:
                        child._look()
                        self.members.append(child)
                    self._tally[BIRTH] += 1
                else:
                    self._leaving[BIRTH].append((child, member.here))
            if len(self.members) > self._limit:
                raise Overcrowded(self.name, self._limit)
        gone = {member for leavers in self._leaving.values() for member, _ in leavers}
        self.members[first:] = [member for member in self.members[first:] if member not in gone]
        for member in self.members[first:]:
            if member.alive:
                member.move(self._dt / 2)
        self.take_stock(first)
        departures = {cause: self._at_their_moments(leavers) for cause, leavers in self._leaving.items()}
        self._leaving.clear()
        return departures

    def _at_their_moments(self, leavers: Sequence[tuple[Individual, Surroundings]]) -> Newcomers:
        """Take the state of those who leave, in the given surroundings, from mid-step to the time of their event."""
        members = [member for member, _ in leavers]
        positions, steering, own = checks.checked_states(members, self.domain)
        times = np.array([member.t - self._step_start for member in members])
        positions += (times - self._dt / 2)[:, None] * (own + steering)
        pulls = [np.subtract(here.acceleration, np.multiply(here.friction, one.velocity)) for one, here in leavers]
        own -= (self._dt - times)[:, None] * pulls
        return self._group(times, positions, own, members)

    def _confine(self, positions: np.ndarray, own: np.ndarray) -> None:
        """Bring positions back within the edges, and turn the velocities of those that a wall reflects."""
        for index, axis in zip(*np.nonzero((positions < 0) | (positions >= self.domain.length)), strict=True):
            edges = (self.domain.length[axis], self._space.boundary[axis])
            positions[index, axis], turn = confine(positions[index, axis], *edges)
            own[index, axis] *= turn

    def _group(self, times: np.ndarray, positions: np.ndarray, own: np.ndarray, members: list[Individual]) -> Newcomers:
        """Pack members for their way. A velocity that the scenario does not give them is their own affair."""
        for index in np.flatnonzero(~np.isfinite(np.column_stack([times, positions, own])).all(axis=1)):
            self.refuse(members[index], "has a time, place or velocity that is not finite.")
        self._confine(positions, own)
        carried = {"velocities": own} if self.velocities is not None else {}
        return Newcomers(times, {"positions": positions, **carried}, members)

    def admit(self, groups: Sequence[Newcomers], t: float, dt: float) -> Departures:
        first, carrying = len(self.members), self.velocities is not None
        for group in groups:
            positions, velocities = group.state["positions"].copy(), group.state.get("velocities")
            self._confine(positions, np.zeros_like(positions))
            for index, (since, position) in enumerate(zip(group.times.tolist(), positions.tolist(), strict=True)):
                member = group.members[index] if group.members else self.kind(self._model, self, position)
                member.t, member.position = t + since, position
                if velocities is not None:
                    member.velocity = (velocities[index] * carrying).tolist()
                if member.alive:
                    self._join(member, since, dt)
        return self._live_out(first)

    def _join(self, member: Individual, since: float, dt: float) -> None:
        """Make one a member `since` the start of the step, and put it where its new velocity has it at mid-step."""
        previous, changed = member.species, member._herd is not self
        if changed:
            self.adopt(member)
        self.members.append(member)
        member._look()
        if changed:
            member.on_transition(previous)
            self.check_state(member, "on_transition")
        member.steer(dt - since)
        member.displace([(dt / 2 - since) * (a + b) for a, b in zip(member.steering, member.velocity, strict=True)])

    def adopt(self, member: Individual) -> None:
        """Turn a member of another class into one of this class, with all that it remembers."""
        if type(member) is not self.kind:
            memory, made = dict(vars(member)), self._model.individuals_made
            self._model.deregister_agent(member)  # Mesa files its agents by type.
            member.__class__ = self.kind
            self.kind.__init__(member, self._model, self, list(member.position))
            member.__dict__.update(memory)
            self._model.individuals_made = made
        member._herd, member.species, member._met = self, self.name, None

    def take_stock(self, first: int = 0) -> None:
        """Drop the dead from `first` on, and copy the living into the arrays.

        One that a user took out, with Mesa's `remove` or by clearing `alive`, counts as a death.
        """
        registered, members = self._model.agents, self.members[first:]
        for member in [member for member in members if bool(member.alive) != (member in registered)]:
            self._tally[DEATH] += 1
            member.alive = False
            if member in registered:
                member.remove()
        self.members[first:] = members = [member for member in members if member.alive]
        self._reserve(len(self.members))
        self.count = len(self.members)
        if members:
            self.positions[first:], _, own = checks.checked_states(members, self.domain)
            if (velocities := self.velocities) is not None:
                velocities[first:] = own
            if "resumes" in self.sensed.state:
                self.state("resumes")[first:, 0] = [member._resumes for member in members]

    def take_in_strays(self) -> None:
        """Count as births those of this class that a user's code has made, as by calling `offspring` in `step`."""
        first, known = len(self.members), set(self.members)
        strays = [one for one in self._model.agents if getattr(one, "_herd", None) is self and one not in known]
        for child in strays:
            self.check_state(child, "offspring")
            child.t = self._model.t
            child._look()
        self.members += strays
        self._tally[BIRTH] += len(strays)
        self.take_stock(first)

    def remember_hunters(self) -> None:
        if "steering" in self.sensed.state and self.members:
            self.state("steering")[:] = checks.checked_states(self.members, self.domain)[1]
        super().remember_hunters()
        self._as_they_were = [(member, type(member), getattr(member, "here", None)) for member in self.members]

    def hunters(self, feeding: int) -> tuple[np.ndarray, np.ndarray]:
        return super().hunters(feeding)[0], self._efforts[feeding]

    def young_of_kills(
        self,
        feeding: int,
        dt: float,
        times: np.ndarray,
        hunters: np.ndarray,
        cells: np.ndarray,
        means: np.ndarray,
        chances: np.ndarray,
        victims: Newcomers,
    ) -> Newcomers:
        """Tell each hunter of its kills, and let it bear the young. It senses for itself how many a kill makes."""
        state, young = self._hunters_at(dt, times, hunters, cells), []
        own = state.get("velocities", np.zeros_like(state["positions"]))
        self._confine(state["positions"], own)
        places = state["positions"].tolist()
        for kill in np.argsort(times).tolist():
            with self._hunter_at(hunters[kill], times[kill], places[kill]) as parent:
                place, agent = victims.state["positions"][kill], victims.members[kill] if victims.members else None
                prey = self._scenario.feeding[feeding].prey
                parent._tell_of_kill(feeding, seen_from(parent.position, self.domain, prey, place, agent))
                self.check_state(parent, "on_kill")
                mean = parent.here.young_per_kill[feeding]
                if not (checks.is_rate(mean) and mean <= self._limit):
                    raise RunError(f"At t = {parent.t:.6g}, {type(parent).__name__} made {mean} young of one kill.")
                young += [(self.child_of(parent), kill) for _ in range(math.floor(mean + chances[kill]))]
        members, kills = [child for child, _ in young], [kill for _, kill in young]
        positions = np.array([child.position for child in members], float).reshape(-1, self.domain.dimensions)
        return self._group(times[kills], positions, own[kills], members)

    @contextlib.contextmanager
    def _hunter_at(self, index: int, since: float, position: list[float]) -> Iterator[Individual]:
        """Put a remembered hunter back to the moment of a kill, though it may since have moved on or changed class."""
        member, kind, here = self._as_they_were[index]
        past: dict[str, Any] = {"t": self._step_start + float(since), "position": position}
        if member._herd is not self:
            past |= {"__class__": kind, "_herd": self, "species": self.name, "here": here}
        present = {name: getattr(member, name) for name in past}
        try:
            for name, value in past.items():
                setattr(member, name, value)
            yield member
        finally:
            for name, value in present.items():
                setattr(member, name, value)

    def deposit_effort(self, feeding: int, t: float) -> np.ndarray:
        """Like `deposit`, but each member counts by its own response over the scenario's."""
        loads = np.ones(self.count)
        for index, member in enumerate(self.members if self._looked else ()):
            own, usual = member.response(feeding), member._usual_response[feeding]
            if own is not usual and not checks.is_rate(own):
                self.refuse(member, f"returned {own!r} from `response`. A rate must be finite and not negative.")
            if own and not usual:
                raise RunError(
                    f"At t = {member.t:.6g}, a {self.name} feeds where feeding.{feeding}.response is 0. Give the "
                    "scenario a response that is positive wherever it can feed."
                )
            loads[index] = own / usual if usual else 1.0
        self._efforts[feeding] = loads = loads * self.searching(t)
        return cloud.deposit_loads(self._space, self._rows, loads, self._grid.size)
