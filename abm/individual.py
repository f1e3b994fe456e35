"""One individual as a Mesa agent: the behaviour of the compiled kernels, written to be read and extended."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import mesa

if TYPE_CHECKING:
    from abm.herd import Herd


@dataclass
class Surroundings:
    """The scenario's formulas at an individual's place. Vectors have an entry for each axis.

    `predation` (the risk of being eaten), `response` and `efficiency` are keyed by the number of the feeding entry.
    """

    density: dict[str, float]
    velocity: list[float]  # from drift, taxis and a shared pursuit velocity
    acceleration: list[float]  # of a velocity that it carries itself
    friction: float
    diffusion: float
    birth: float  # apart from what feeding adds
    death: float
    jump: float
    predation: dict[int, float]
    response: dict[int, float]
    efficiency: dict[int, float]


class Individual(mesa.Agent):
    """Override any public method, and give the subclass to `simulate` or `Ecosystem` under `behaviour`.

    Attributes: `species`; `position`; `steering`, the velocity that its surroundings give it; `velocity`, the one that
    it carries; `here`, what it last sensed; `t`, its own clock; and `parameters`, the scenario's.
    """

    here: Surroundings

    def __init__(self, model: mesa.Model, herd: Herd, position: list[float]) -> None:
        super().__init__(model)
        self.unique_id = herd.issue_id()
        self._herd = herd
        self.species, self.parameters = herd.name, herd.parameters
        self.position = position
        self.steering, self.velocity = [0.0] * len(position), [0.0] * len(position)
        self.t: float = model.t
        self.alive = True
        self._alarm = math.inf
        self._usual_response: dict[int, float] = {}

    def sense(self, here: Surroundings) -> Surroundings:
        """What it makes of its surroundings. All its other behaviour follows from what this returns."""
        return here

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
        steps = [
            (guided + own) * dt + gauss(0, spread) for guided, own in zip(self.steering, self.velocity, strict=True)
        ]
        self.displace(steps, spread)

    def response(self, feeding: int) -> float:
        """The prey that it now kills per unit time, for a feeding entry. Prey die, and it breeds, accordingly."""
        return self.here.response[feeding]

    def on_kill(self, feeding: int) -> None:
        """Called at each of its kills, which are a Poisson process at the rate `response`."""

    def birth_rate(self) -> float:
        return self.here.birth + sum(gain * self.response(feeding) for feeding, gain in self.here.efficiency.items())

    def death_rate(self) -> float:
        return self.here.death

    def offspring(self) -> Individual:
        """A newborn, at its parent's place and with its velocities. Anything a subclass adds starts afresh."""
        child = type(self)(self.model, self._herd, list(self.position))
        child.steering, child.velocity, child.t = list(self.steering), list(self.velocity), self.t
        return child

    def wake_at(self, t: float) -> None:
        """Have its rates worked out anew at exactly this time, and not only at the next event or step."""
        self._alarm = t

    def displace(self, steps: list[float], spread: float = 0.0) -> None:
        """Move, as far as the edges allow. `spread` is the sd of a random walk that took it there."""
        domain = self._herd.domain
        for axis, (step, length, edge) in enumerate(zip(steps, domain.length, domain.boundary, strict=True)):
            start = self.position[axis]
            x = start + step
            if edge == "periodic":
                x = x % length % length  # twice, since -1e-17 % length is length
            elif edge == "closed":
                x %= 2 * length
                if x > length:
                    x = 2 * length - x
                    self.steering[axis], self.velocity[axis] = -self.steering[axis], -self.velocity[axis]
            else:
                clearance = min(start * x, (length - start) * (length - x))
                strayed = spread > 0 and clearance > 0 and self.random.random() < math.exp(-2 * clearance / spread**2)
                if self.alive and (strayed or not 0 < x < length):
                    self._herd.bury(self, "escape")
            self.position[axis] = x

    def _look(self) -> None:
        surroundings = self._herd.surroundings(self)
        self._usual_response = dict(surroundings.response)
        self.here = self.sense(surroundings)

    def _reach_mid_step(self, dt: float) -> None:
        self.move(dt / 2)
        if self.alive:
            self._look()
            stale = self.steering
            self.steer(dt)
            # The first half of the move used the last step's steering.
            self.displace([(new - old) * dt / 2 for new, old in zip(self.steering, stale, strict=True)])

    def _live(self, until: float) -> list[Individual]:
        """Gillespie's method, from its own clock to the end of the step. Returns its offspring."""
        born = []
        while self.alive:
            rates: dict[tuple[str, Any], float] = {
                ("birth", None): self.birth_rate(),
                ("death", None): self.death_rate(),
            }
            rates["jump", None] = self.here.jump
            rates |= {("eaten", feeding): risk for feeding, risk in self.here.predation.items()}
            rates |= {("kill", feeding): self.response(feeding) for feeding in self.here.response}
            total = self._herd.checked_total(self, rates)
            moment = self.t + self.random.expovariate(total) if total else math.inf
            if self.t < self._alarm < min(moment, until):
                self.t = self._alarm
                continue
            self.t = min(moment, until)
            if moment >= until:
                break
            event, feeding = self.random.choices(list(rates), list(rates.values()))[0]
            if event == "birth":
                born.append(self.offspring())
            elif event == "kill":
                self.on_kill(feeding)
            elif event == "jump":
                self.displace(self._herd.draw_jump())
                if self.alive:
                    self._look()
                    self.steer(0.0)
            else:
                self._herd.bury(self, event, feeding)
        return born
