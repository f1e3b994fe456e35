"""One individual as a Mesa agent: the behaviour of the compiled kernels, written to be read and extended."""

from __future__ import annotations

import functools
import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, NoReturn, Protocol

import mesa

from ecomodel.habitat import Domain

_MOST_EVENTS = 1_000_000  # of one individual in one step


@dataclass
class Surroundings:
    """The scenario's formulas at an individual's place. Vectors have an entry for each axis.

    Attributes:
        density: The density of each species.
        velocity: From drift, taxis and a shared pursuit velocity.
        acceleration, friction: What changes a velocity that it carries itself.
        diffusion: The coefficient of its random walk.
        birth: Its rate of bearing young, apart from what feeding adds.
        death, jump: Its rates of dying and of jumping.
        predation: Its risk of being eaten, by the number of the feeding entry.
        response: The prey that it kills per unit time, by feeding entry.
        efficiency: The young that it bears for each prey, by feeding entry with independent conversion.
        young_per_kill: The same, by feeding entry with joint conversion.
        transition: Its rate of changing class, by the number of the transition.
    """

    density: dict[str, float]
    velocity: list[float]
    acceleration: list[float]
    friction: float
    diffusion: float
    birth: float
    death: float
    jump: float
    predation: dict[int, float]
    response: dict[int, float]
    efficiency: dict[int, float]
    young_per_kill: dict[int, float] = field(default_factory=dict)
    transition: dict[int, float] = field(default_factory=dict)


class Neighbour(NamedTuple):
    """Another individual, as one that meets it sees it.

    Attributes:
        species: Its species or class.
        position: Where it is.
        distance: How far away that is, by the shortest way round any periodic axis.
        agent: The `Individual` itself, or None if its species lives in arrays.
    """

    species: str
    position: list[float]
    distance: float
    agent: Individual | None


@functools.cache
def _asks_for_victim(on_kill: Callable[..., None]) -> bool:
    return "victim" in inspect.signature(on_kill).parameters


class Home(Protocol):
    """What an individual asks of the population that it belongs to. `abm.populations.objects.Herd` provides it."""

    name: str
    domain: Domain
    parameters: Mapping[str, float]
    tracer: Any

    def issue_id(self) -> int: ...

    def newborn(self, parent: Individual) -> Individual: ...

    def child_of(self, parent: Individual) -> Individual: ...

    def surroundings(self, member: Individual) -> Surroundings: ...

    def check_state(self, member: Individual, after: str = "") -> None: ...

    def check_sensed(self, member: Individual) -> None: ...

    def refuse(self, member: Individual, problem: str) -> NoReturn: ...

    def checked_total(self, member: Individual, rates: Mapping[tuple[str, Any], float]) -> float: ...

    def neighbours_of(self, member: Individual, radius: float, species: str | None) -> list[Neighbour]: ...

    def draw_jump(self) -> list[float]: ...

    def bury(self, member: Individual, cause: str, entry: int | None = None) -> None: ...


class Individual(mesa.Agent):
    """Override any public method, and give the subclass to `simulate` or `Ecosystem` under `behaviour`.

    When it changes class it stays the same object, with its `unique_id` and every attribute. It takes on the methods of
    the new class's `behaviour`, and gains whichever attributes that subclass's `__init__` sets and it lacks.

    Args:
        model: The `Ecosystem` that it lives in.
        herd: Its population. A subclass passes both of these on as they come.
        position: Its coordinate along each axis.

    Attributes:
        species: The name of its species or class.
        position: Where it is.
        steering: The velocity that its surroundings give it.
        velocity: The velocity that it carries.
        here: What it last sensed.
        t: Its own clock.
        parameters: The scenario's parameters.
    """

    here: Surroundings
    _resumes = 0.0  # the time at which it searches again, after handling or interference
    _usual_diffusion = 0.0  # as it was last sensed, before its own `sense` had a say
    _met: dict[str, Any] | None = None  # the fields of its surroundings that come from its encounters

    def __init__(self, model: mesa.Model, herd: Home, position: list[float]) -> None:
        super().__init__(model)
        self.unique_id = self._number = herd.issue_id()  # a subclass may change the first
        self._herd = herd
        self.species, self.parameters = herd.name, herd.parameters
        self.position = position
        self.steering, self.velocity = [0.0] * len(position), [0.0] * len(position)
        self.t: float = model.t
        self.alive = True
        self._alarm = math.inf
        self._usual_response: dict[int, float] = {}
        self._usual_transition: dict[int, float] = {}

    def step(self) -> None:
        """Called at the end of each small step, after its moves and events. It does nothing unless overridden.

        Here it may change its attributes, `displace` itself, bear young with `offspring`, or die with `remove`.
        """

    def sense(self, here: Surroundings) -> Surroundings:
        """What it makes of its surroundings. All its other behaviour follows from what this returns."""
        return here

    def neighbours(self, radius: float, species: str | None = None) -> list[Neighbour]:
        """Find the other individuals round it.

        Args:
            radius: The greatest distance.
            species: The species to look for. By default, every species that is made of individuals.

        Returns:
            A `Neighbour` for each, nearest first. In `step`, and in any event when sensing is by pairs, they are as
            they stand at that moment. Otherwise they are as they stood at some time within the present small step.
        """
        return self._herd.neighbours_of(self, radius, species)

    def steer(self, dt: float) -> None:
        """Once a step: take the velocity of this place, and accelerate."""
        here = self.here
        self.steering = list(here.velocity)
        self.velocity = [
            v + dt * (pull - here.friction * v) / (1 + here.friction * dt / 2)
            for v, pull in zip(self.velocity, here.acceleration, strict=True)
        ]

    def align(self, local_mean: list[float], share: float) -> None:
        """Close a share of the gap between its velocity and its neighbours'."""
        self.velocity = [v + share * (mean - v) for v, mean in zip(self.velocity, local_mean, strict=True)]

    def move(self, dt: float) -> None:
        """Twice a step, for half of it each time: follow both velocities, and walk at random."""
        spread, gauss = math.sqrt(2 * self.here.diffusion * dt), self.random.gauss
        if tracer := self._herd.tracer:
            with_walk = spread > 0 and not tracer.by_cells  # Steering that is part of the walk meets edges exactly.
            drift = [guided * dt * with_walk for guided in self.steering]
            self.displace(
                [(v + own) * dt - part for v, own, part in zip(self.steering, self.velocity, drift, strict=True)]
            )
            self._wander([gauss(0, 1) for _ in drift], drift, spread)
            return
        steps = [
            (guided + own) * dt + gauss(0, spread) for guided, own in zip(self.steering, self.velocity, strict=True)
        ]
        self.displace(steps, spread)

    def response(self, feeding: int) -> float:
        """The prey that it now kills per unit time, for a feeding entry. Prey die, and it breeds, accordingly."""
        return self.here.response[feeding]

    def on_kill(self, feeding: int, victim: Neighbour | None = None) -> None:
        """Called at each of its kills, which are a Poisson process at the rate `response`.

        With joint conversion they are the very events in which prey die, and it learns of them as the step ends. They
        are so too with pairs, handling or interference, and it learns of them at once. In all those cases an override
        that has the argument `victim` is told who was killed. Otherwise, or if the prey is a field, that is None.
        """

    def transition_rate(self, transition: int) -> float:
        """Its rate of changing class by the [[transition]] with this number."""
        return self.here.transition[transition]

    def on_transition(self, previous: str) -> None:
        """Called just after it has changed class, with the name of the class that it was."""

    def birth_rate(self) -> float:
        """Its rate of bearing young, apart from those that a joint kill makes."""
        return self.here.birth + sum(gain * self.response(feeding) for feeding, gain in self.here.efficiency.items())

    def death_rate(self) -> float:
        """Its rate of dying, apart from being eaten."""
        return self.here.death

    def offspring(self) -> Individual:
        """A newborn, at its parent's place and with its velocities. Anything a subclass adds starts afresh."""
        child = self._herd.newborn(self)
        child.steering, child.velocity, child.t = list(self.steering), list(self.velocity), self.t
        return child

    def wake_at(self, t: float) -> None:
        """Have its rates worked out anew at exactly this time, and not only at the next event or step."""
        self._alarm = t

    def displace(self, steps: list[float], spread: float = 0.0) -> None:
        """Move, as far as the edges and the shore allow. `spread` is the sd of a random walk that took it there."""
        self._require_steps(steps, spread, "displace")
        if not (tracer := self._herd.tracer):
            self._displace_in_box(steps, spread)
        elif spread > 0:
            self._wander([step / spread for step in steps], [0.0] * len(steps), spread)
        elif self.alive and any(steps):
            self._arrive(*tracer.carry(self.position, steps, self._usual_diffusion))

    def leap(self, steps: list[float]) -> None:
        """Move as by a jump, over any ground. If that would end past a shore, it stays or, at a hostile one, dies."""
        if tracer := self._herd.tracer:
            self._require_steps(steps, 0.0, "leap")
            self._arrive(*tracer.leap(self.position, steps))
        else:
            self.displace(steps)

    def _wander(self, normals: list[float], drift: list[float], spread: float) -> None:
        if self.alive and spread > 0:
            tracer = self._herd.tracer
            diffusion = self.here.diffusion if hasattr(self, "here") and not tracer.by_cells else self._usual_diffusion
            self._arrive(*tracer.walk(self.position, normals, drift, spread, diffusion))

    def _arrive(self, place: list[float], turns: list[float], left: bool) -> None:
        self.position[:] = place
        self.velocity = [v * turn for v, turn in zip(self.velocity, turns, strict=True)]
        if left and self.alive:
            self._herd.bury(self, "escape")

    def _require_steps(self, steps: list[float], spread: float, method: str) -> None:
        domain = self._herd.domain
        try:
            possible = len(steps) == len(domain.length) and math.isfinite(sum(steps, spread))
        except TypeError:
            possible = False
        if not possible:
            self._herd.refuse(self, f"gave `{method}` {steps!r}. That needs one finite number for each axis.")
        if self._herd.tracer and not domain.holds(self.position):
            self._herd.check_state(self)

    def _displace_in_box(self, steps: list[float], spread: float) -> None:
        domain = self._herd.domain
        for axis, (step, length, edge) in enumerate(zip(steps, domain.length, domain.edges, strict=True)):
            start = self.position[axis] - domain.origin[axis]
            x = start + step
            if edge.wraps:
                x = x % length % length  # twice, since -1e-17 % length is length
            elif edge.reflects:
                x %= 2 * length
                if x > length:
                    x = 2 * length - x
                    self.steering[axis], self.velocity[axis] = -self.steering[axis], -self.velocity[axis]
            else:
                clearance = min(start * x, (length - start) * (length - x))
                strayed = spread > 0 and clearance > 0 and self.random.random() < math.exp(-2 * clearance / spread**2)
                if self.alive and (strayed or not 0 < x < length):
                    self._herd.bury(self, "escape")
            self.position[axis] = domain.origin[axis] + x

    def _tell_of_kill(self, feeding: int, victim: Neighbour | None) -> None:
        if _asks_for_victim(type(self).on_kill):
            self.on_kill(feeding, victim=victim)
        else:
            self.on_kill(feeding)

    def _look(self) -> None:
        surroundings = self._herd.surroundings(self)
        self._usual_response, self._usual_transition = dict(surroundings.response), dict(surroundings.transition)
        self._usual_diffusion = surroundings.diffusion
        self.here = self.sense(surroundings)
        if type(self).sense is not Individual.sense:
            self._herd.check_sensed(self)

    def _reach_mid_step(self, dt: float) -> None:
        self.move(dt / 2)
        if type(self).move is not Individual.move:
            self._herd.check_state(self, "move")
        if self.alive:
            self._look()
            stale = self.steering
            self.steer(dt)
            # Correct the first half of the move, which used the previous step's steering.
            self.displace([(new - old) * dt / 2 for new, old in zip(self.steering, stale, strict=True)])

    def _live(self, until: float) -> list[Individual]:
        """Follow Gillespie's method from its own clock until it leaves or the step ends. Returns its offspring."""
        born, home, events = [], self._herd, 0
        while self.alive:
            rates: dict[tuple[str, Any], float] = {
                ("birth", None): self.birth_rate(),
                ("death", None): self.death_rate(),
            }
            rates["jump", None] = self.here.jump
            rates |= {("eaten", feeding): risk for feeding, risk in self.here.predation.items()}
            for feeding in self.here.response:
                if feeding not in self.here.young_per_kill:
                    rates["kill", feeding] = self.response(feeding)
            for transition in self._usual_transition:
                rates["transition", transition] = self.transition_rate(transition)
            total = home.checked_total(self, rates)
            moment = self.t + self.random.expovariate(total) if total else math.inf
            if self.t < self._alarm < min(moment, until):
                self.t = self._alarm
                continue
            self.t = min(moment, until)
            if moment >= until:
                break
            event, entry = self.random.choices(list(rates), list(rates.values()))[0]
            if (events := events + 1) > _MOST_EVENTS:
                home.refuse(self, f"has a {event} rate of {rates[event, entry]:.3g}, which is too high to follow.")
            if event == "birth":
                born.append(home.child_of(self))
            elif event == "kill":
                self._tell_of_kill(entry, None)
            elif event == "jump":
                self.leap(home.draw_jump())
                if self.alive:
                    self._look()
                    self.steer(0.0)
            else:
                home.bury(self, event, entry)
                break
        return born
