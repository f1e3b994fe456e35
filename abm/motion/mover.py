"""The movements of one Mesa agent. `abm.Individual` adds its events."""

from __future__ import annotations

import math
from typing import Any

import mesa

from abm.motion.surroundings import Surroundings


class Mover(mesa.Agent):
    """Steers, walks and runs through the habitat. Its attributes are those that `Individual` describes."""

    here: Surroundings
    position: list[float]
    steering: list[float]
    velocity: list[float]
    heading: list[float]
    alive: bool
    _herd: Any
    _usual_diffusion = 0.0  # as it was last sensed, before its own `sense` had a say

    def _look(self) -> None:
        raise NotImplementedError

    def steer(self, dt: float) -> None:
        """Take the velocity of this place as its `steering`, and accelerate its own `velocity`. Called once a step.

        Args:
            dt: The length of the step.
        """
        here = self.here
        self.steering = list(here.velocity)
        self.velocity = [
            v + dt * (pull - here.friction * v) / (1 + here.friction * dt / 2)
            for v, pull in zip(self.velocity, here.acceleration, strict=True)
        ]

    def align(self, local_mean: list[float], share: float) -> None:
        """Close a share of the gap between its velocity and its neighbours'.

        Args:
            local_mean: The mean velocity of its neighbours.
            share: How much of the gap to close, from 0 to 1.
        """
        self.velocity = [v + share * (mean - v) for v, mean in zip(self.velocity, local_mean, strict=True)]

    def move(self, dt: float) -> None:
        """Follow its `steering` and its own `velocity`, walk at random, and run. Called for each part of a step.

        Args:
            dt: The time for which it moves.
        """
        self._drift_and_wander(dt)
        if self._herd.track:
            self.run(dt)

    def _drift_and_wander(self, dt: float) -> None:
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

    def run(self, dt: float) -> None:
        """Run, sensing along the way, and `turn` at the exact times. Called only if its species has `runs`.

        Args:
            dt: The time for which it runs.
        """
        track, left = self._herd.track, dt
        while left > 0 and self.alive:
            self._herd.check_state(self)
            start, wait = list(self.position), self.random.expovariate(1)
            room, at_face = track.room_ahead(start, self.heading)
            for share in (0.5, 1.0):  # The stretch takes the speed and the turning rate of its middle.
                self._look()
                speed, rate = self.here.speed, self._turning_rate()
                track.require_workable(speed, rate, dt)
                until_turn = wait / rate if rate else math.inf
                time = min(left, until_turn, room / speed if speed else math.inf)
                middle = [x + 0.5 * speed * time * way for x, way in zip(start, self.heading, strict=True)]
                self.position[:] = middle if share < 1 and self._herd.domain.holds(middle) else start
            if at_face:
                self.position[:], self.heading, lost = track.past_face(start, self.heading, speed * time, speed)
                if lost:
                    self._herd.bury(self, "escape")
            else:
                self.position[:] = [x + speed * time * way for x, way in zip(start, self.heading, strict=True)]
            left -= time
            if time == until_turn and self.alive:
                self.turn()
                self._herd.check_state(self, "turn")

    def turn(self) -> None:
        """Called at each of its turns: take a new `heading`, by an angle whose mean cosine is the `persistence`."""
        track = self._herd.track
        self.heading = track.turned(self.heading, track.runs.persistence)

    def _turning_rate(self) -> float:
        lean = sum(way * bias for way, bias in zip(self.heading, self.here.bias, strict=True))
        return self.here.turning * max(1 - lean, 0.0)

    def displace(self, steps: list[float], spread: float = 0.0) -> None:
        """Move, as far as the edges and the shore allow.

        Args:
            steps: The distance along each axis.
            spread: If the move is a random walk, its sd along one axis. Such a walk may touch an edge on the way.
        """
        self._require_steps(steps, spread, "displace")
        if not (tracer := self._herd.tracer):
            self._displace_in_box(steps, spread)
        elif spread > 0:
            self._wander([step / spread for step in steps], [0.0] * len(steps), spread)
        elif self.alive and any(steps):
            self._arrive(*tracer.carry(self.position, steps, self._usual_diffusion))

    def leap(self, steps: list[float]) -> None:
        """Move as by a jump, over any ground. If that would end past a shore, it stays or, at a hostile one, dies.

        Args:
            steps: The distance along each axis.
        """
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
        if self._herd.track:
            self.heading = [way * turn for way, turn in zip(self.heading, turns, strict=True)]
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
                    if self._herd.track:
                        self.heading[axis] *= -1
            else:
                clearance = min(start * x, (length - start) * (length - x))
                strayed = spread > 0 and clearance > 0 and self.random.random() < math.exp(-2 * clearance / spread**2)
                if self.alive and (strayed or not 0 < x < length):
                    self._herd.bury(self, "escape")
            self.position[axis] = domain.origin[axis] + x
