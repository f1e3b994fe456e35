"""How small waves among the individuals and fields change, and the covariance that chance keeps up in them.

Each wave is an Ornstein–Uhlenbeck process, whose covariance C solves A·C + C·A† + B = 0. This is linear theory with one
distinction that the PDE has no need of: a density either carries a rate, or is read by it. The carriers are the
individuals themselves. What they read comes from a sum over the others, or through their clouds from the grid.

Every quantity here is a row of coefficients on the unknowns. Those are the density of each species of individuals in
each alias, then that of each field, and then the potential of each pursuit velocity.
"""

from __future__ import annotations

import numpy as np
import sympy as sp
from scipy import linalg

from bridge.correlations.sensing import Sensing
from bridge.correlations.waves import Waves
from continuum.processes.pursuit import LinearPursuit
from continuum.stencils.convolution import grid_transform
from ecomodel.errors import ScenarioError
from ecomodel.expressions import symbol
from ecomodel.habitat.kernels import Kernel
from ecomodel.processes import Flow, Movement
from ecomodel.processes.events.feeding import Feeding, feeding_rates
from ecomodel.processes.movements.diffusion import Diffusion
from ecomodel.processes.movements.drift import Drift
from ecomodel.processes.movements.jumps import Jumps
from ecomodel.processes.movements.taxis import Taxis

_SMALL_SYSTEM = 5  # Up to so many unknowns, it is quickest to solve for all the entries of C at once.


class WaveDynamics:
    """The matrices A and B of some waves, at a scale of one individual per unit of density and volume.

    Attributes:
        matrix, noise: A and B, as [wave, unknown, unknown].
        counting: The diagonal that C would have if the individuals were placed at random.
    """

    def __init__(self, sensing: Sensing, waves: Waves) -> None:
        self.sensing, self.waves, self.linear = sensing, waves, sensing.linear
        linear, spacing = self.linear, np.array(sensing.scenario.domain.spacing)
        count, aliases = waves.cloud.shape
        fields = [name for name in linear.names if name not in sensing.counted]
        self._rows = {name: row * aliases + np.arange(aliases) for row, name in enumerate(sensing.counted)}
        self._rows |= {name: np.array([row]) for row, name in enumerate(fields, aliases * len(sensing.counted))}
        self._densities = aliases * len(sensing.counted) + len(fields)
        self.size = self._densities + linear.size - len(linear.names)
        self._k, self._cloud = np.linalg.norm(waves.vectors, axis=2), waves.cloud[:, :, None]
        half = np.clip(waves.vectors[:, 0] * spacing, -np.pi, np.pi) / 2
        # The grid's differences stand in for the wave vector: between neighbours, and centred to fourth order.
        self._difference = 2 * np.sin(half) / spacing
        self._centred = self._difference * (7 * np.cos(half) - np.cos(3 * half)) / 6
        self.matrix, self.noise = np.zeros((2, count, self.size, self.size), complex if linear.flows else float)
        self.counting = np.zeros(self.size)
        for name in sensing.counted:
            self.counting[self._rows[name]] = sensing.state[name]
        for flow in linear.rates.flows:
            self._add_flow(flow)
        self._add_event_noise()
        for process in sensing.scenario.processes:
            if isinstance(process, Movement):
                self._add_movement(process)
        self._add_pursuit()
        self.noise = (self.noise + self.noise.swapaxes(1, 2)) / 2  # Young that are their own prey fill both sides.
        self._hold_what_is_fixed()

    def individuals(self, name: str) -> np.ndarray:
        """Return the density of a species' individuals, as [wave, alias, unknown]."""
        return np.broadcast_to(np.eye(self.size)[self._rows[name]], (*self._k.shape, self.size))

    def on_grid(self, variable: sp.Symbol) -> np.ndarray:
        """Return a variable as the grid has it, as [wave, 1, unknown]."""
        if meal := self.sensing.losses.get(variable):
            return self._grid_factor(meal.feeding.kernel) * self._change_on_grid(meal.pressure)
        name, kernel = self.sensing.readings[variable]
        if name in self.sensing.counted:
            return self._grid_factor(kernel) * (self._cloud * self.individuals(name)).sum(axis=1, keepdims=True)
        return self._grid_factor(kernel) * np.eye(self.size)[self._rows[name]]

    def felt(self, variable: sp.Symbol) -> np.ndarray:
        """Return a variable as an individual reads it for an event, as [wave, alias, unknown]."""
        if not self.sensing.is_summed(variable):
            return self._cloud * self.on_grid(variable)
        if meal := self.sensing.losses.get(variable):
            return self._factor(meal.feeding.kernel) * self._carried(meal.feeding.predator, meal.response / meal.sensed)
        name, kernel = self.sensing.readings[variable]
        return self._factor(kernel) * self.individuals(name)

    def _factor(self, kernel: Kernel | None) -> np.ndarray:
        return (kernel.transform(self._k) if kernel else np.ones_like(self._k))[:, :, None]

    def _grid_factor(self, kernel: Kernel | None) -> np.ndarray:
        if kernel is None or self.waves.modes is None:
            return self._factor(kernel)[:, :1]
        return grid_transform(kernel, self.sensing.scenario.domain)[tuple(self.waves.modes.T)][:, None, None]

    def _change_on_grid(self, formula: sp.Expr) -> np.ndarray:
        parts = (slope * self.on_grid(variable) for variable, slope in self.sensing.slopes(formula).items())
        return sum(parts, np.zeros((len(self._k), 1, self.size)))

    def _carried(self, name: str, rate: sp.Expr, from_grid: bool = False) -> np.ndarray:
        """Return the change in a species' density times a rate that each of its individuals works out, or reads."""
        parts = (slope * self.felt(variable) for variable, slope in self.sensing.slopes(rate).items())
        change = self._cloud * self._change_on_grid(rate) if from_grid else sum(parts)
        return self.linear.value(rate) * self.individuals(name) + self.sensing.state[name] * change

    def _taken_within_cells(self, feeding: Feeding) -> np.ndarray:
        """Return the change in the kills by predators who have a rate of their own, and find their prey on the grid."""
        meal = feeding_rates(feeding)
        pressure = (self._cloud * self._carried(feeding.predator, meal.response / meal.sensed)).sum(1, keepdims=True)
        exposed = self.linear.value(meal.loss) * self.individuals(feeding.prey)
        return exposed + self.sensing.state[feeding.prey] * self._cloud * pressure

    def _add_flow(self, flow: Flow) -> None:
        counted, event = self.sensing.counted, flow.event
        hunted = flow.removes and isinstance(event, Feeding) and self.sensing.hunts(event)
        for name, change in flow.changes.items():
            spread = flow.dispersal if change > 0 else None
            if name not in counted:
                events = self._grid_factor(spread) * self._change_on_grid(flow.per_volume)
            elif hunted and isinstance(event, Feeding) and not self.sensing.kills_in_pairs(event):
                events = self._taken_within_cells(event)
            elif flow.subject in counted:
                events = self._factor(spread) * self._carried(str(flow.subject), flow.rate)
            else:  # They arrive anywhere in a cell, which is half the blur of a cloud.
                events = np.sqrt(self._cloud) * self._factor(spread) * self._change_on_grid(flow.per_volume)
            self.matrix[:, self._rows[name]] += change * events

    def _add_event_noise(self) -> None:
        for event in self.linear.rates.events:
            through_grid = isinstance(event, Feeding) and not self.sensing.kills_in_pairs(event)
            for term in event.noise(self.linear.value, self.sensing.counted):
                first, second = self._rows[term.first], self._rows[term.second]
                if term.encounter and through_grid:
                    overlap = self._cloud * self._cloud.swapaxes(1, 2) * self._grid_factor(term.kernel)
                else:
                    overlap = self._factor(term.kernel) * np.eye(len(first))
                for moved in map(self._factor, term.dispersals):  # It is the young who move.
                    is_young = not isinstance(event, Feeding) or term.first == event.young
                    overlap = overlap * (moved if is_young else moved.swapaxes(1, 2))
                self.noise[:, first[:, None], second] += term.amount * overlap
        # Off the PDE's state, correlations take up the net growth. Left in, it would pair individuals with themselves.
        for name in self.sensing.counted:
            self.noise[:, self._rows[name], self._rows[name]] -= self.linear.value(self.linear.rates.change(name))

    def _add_movement(self, movement: Movement) -> None:
        name, rows = movement.species, self._rows[movement.species]
        counted, density = name in self.sensing.counted, self.sensing.state[name]

        def moved(rate: sp.Expr) -> np.ndarray:
            if not counted:
                return self._change_on_grid(symbol(name) * rate)
            return self._carried(name, rate, from_grid=not isinstance(movement, Jumps))  # A jump is an event.

        if isinstance(movement, Taxis):
            cue = self._change_on_grid(self.linear.rates.cue(name, movement.toward))
            self._steer(name, self.linear.value(movement.sensitivity) * cue)
        elif isinstance(movement, Drift):
            vectors = self.waves.vectors if counted else self._centred[:, None]
            for axis, speed in enumerate(movement.velocity if self.linear.flows else ()):
                self.matrix[:, rows] -= 1j * vectors[:, :, axis, None] * moved(speed)
        elif isinstance(movement, Diffusion | Jumps):
            if isinstance(movement, Jumps):
                rate, mixing = movement.rate, 1 - (self._factor if counted else self._grid_factor)(movement.kernel)
            else:
                vectors = self.waves.vectors if counted else self._difference[:, None]
                rate, mixing = movement.coefficient, (vectors**2).sum(axis=2, keepdims=True)
            self.matrix[:, rows] -= mixing * moved(rate)
            self.noise[:, rows, rows] += 2 * counted * density * self.linear.value(rate) * mixing[:, :, 0]

    def _steer(self, name: str, potential: np.ndarray) -> None:
        """Add the effect of a velocity that is the gradient of a potential on the grid."""
        if name in self.sensing.counted:
            gathering = self._cloud * (self.waves.vectors @ self._centred[:, :, None])
        else:
            gathering = (self._difference**2).sum(axis=1)[:, None, None]
        self.matrix[:, self._rows[name]] += self.sensing.state[name] * gathering * potential

    def _add_pursuit(self) -> None:
        linear, first = self.linear, len(self.linear.names)
        if linear.size > first:
            own = linear.matrix(self._difference)[:, first:, first:]
            self.matrix[:, self._densities :, self._densities :] = own
        for term in linear.terms:
            if isinstance(term, LinearPursuit):
                pursuit, row = term.process, self._densities + term.first - first
                cue = self._change_on_grid(linear.rates.cue(pursuit.species, pursuit.toward))
                self.matrix[:, [row]] += linear.value(pursuit.acceleration) * cue
                self._steer(pursuit.species, np.eye(self.size)[row])

    def _hold_what_is_fixed(self) -> None:
        """Let whatever cannot vary decay, so that it has no variance and the equation for C has one solution.

        That is a conserved total and a velocity in the uniform wave, and all that is on the grid where it sees nothing.
        """
        rate, uniform = self.linear.rate, np.flatnonzero(self._k[:, 0] == 0)
        on_grid = self.waves.cloud.shape[1] * len(self.sensing.counted)
        for waves, start in ((uniform, self._densities), (np.flatnonzero(~self.waves.cloud.any(axis=1)), on_grid)):
            self.matrix[waves, start:] = -rate * np.eye(self.size)[start:]
        means = np.array([self._rows[name][0] for name in self.linear.names])
        block, totals = np.ix_(uniform, means, means), self.sensing.totals
        self.matrix[block] -= rate * totals.T @ totals
        free = np.eye(len(means)) - np.linalg.pinv(totals) @ totals
        self.noise[block] = free @ self.noise[block] @ free

    def covariance(self) -> np.ndarray:
        """Return C, as [wave, unknown, unknown]. Raises `ScenarioError` if a wave does not die away."""
        matrix, size = self.matrix, self.size
        growth = np.linalg.eigvals(matrix).real.max(axis=1)
        if growth.max() > -1e-10 * self.linear.rate:
            raise ScenarioError(
                "the correction needs a uniform state that damps every wave, but the one with k = "
                f"{self._k[np.argmax(growth), 0]:.4g} does not die away. `ecobridge stability --threshold` finds the "
                "stable side."
            )
        if size > _SMALL_SYSTEM:
            return np.array([linalg.solve_continuous_lyapunov(a, -b) for a, b in zip(matrix, self.noise, strict=True)])
        eye = np.eye(size)
        operator = np.einsum("wik,jl->wijkl", matrix, eye) + np.einsum("ik,wjl->wijkl", eye, matrix.conj())
        solved = np.linalg.solve(operator.reshape(-1, size**2, size**2), -self.noise.reshape(-1, size**2, 1))
        return solved.reshape(matrix.shape)
