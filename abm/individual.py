"""One individual as a Mesa agent: the behaviour of the compiled kernels, written to be read and extended."""

from __future__ import annotations

import functools
import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, NoReturn, Protocol

import mesa

from abm.motion.mover import Mover
from abm.motion.surroundings import Surroundings
from ecomodel.habitat import Domain

_MOST_EVENTS = 1_000_000  # of one individual in one step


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
    track: Any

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


class Individual(Mover):
    """One individual as a Mesa agent, for behaviour that a scenario's formulas cannot express.

    Override any public method, and give the subclass to `simulate` or `Ecosystem` under `behaviour`.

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
        heading: The unit vector along which it runs. It has one only if its species has `runs`.
        here: What it last sensed.
        t: Its own clock.
        parameters: The scenario's parameters.
    """

    _herd: Home
    _resumes = 0.0  # the time at which it searches again, after handling or interference
    _met: dict[str, Any] | None = None  # the fields of its surroundings that come from its encounters

    def __init__(self, model: mesa.Model, herd: Home, position: list[float]) -> None:
        super().__init__(model)
        self.unique_id = self._number = herd.issue_id()  # a subclass may change the first
        self._herd = herd
        self.species, self.parameters = herd.name, herd.parameters
        self.position = position
        self.steering, self.velocity = [0.0] * len(position), [0.0] * len(position)
        if herd.track:
            self.heading = herd.track.random_heading()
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
        """Decide what it makes of its surroundings. All its other behaviour follows from what this returns.

        Args:
            here: The densities, and the scenario's rates, at its place.

        Returns:
            The surroundings that it acts on. By default they are unchanged.
        """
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

    def response(self, feeding: int) -> float:
        """Return the number of prey that it now kills per unit time. Prey die, and it breeds, accordingly.

        Args:
            feeding: The number of the [[feeding]] entry, from 0.
        """
        return self.here.response[feeding]

    def on_kill(self, feeding: int, victim: Neighbour | None = None) -> None:
        """Called at each of its kills, which are a Poisson process at the rate `response`.

        With joint conversion, pairs, handling or interference, each kill is the death of one particular prey. It is
        told of those at once, or as the step ends if there is joint conversion alone.

        Args:
            feeding: The number of the [[feeding]] entry, from 0.
            victim: The prey that was killed. It is None if kills are not tied to particular prey, or if the prey is a
                field. An override may leave this argument out.
        """

    def transition_rate(self, transition: int) -> float:
        """Return its rate of changing class.

        Args:
            transition: The number of the [[transition]] entry, from 0.
        """
        return self.here.transition[transition]

    def on_transition(self, previous: str) -> None:
        """Called just after it has changed class.

        Args:
            previous: The name of the class that it has left.
        """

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
        """Have its rates worked out anew at a given time, and not only at the next event or step.

        Args:
            t: The time, such as the end of a pause. It replaces any time that was given before.
        """
        self._alarm = t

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
