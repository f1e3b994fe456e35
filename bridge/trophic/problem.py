"""Poses the fit of one form as a minimisation, over coordinates that are of order 1 whatever the units."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bridge.trophic.forms import Form, UserForm
from bridge.trophic.observations import Observations

_VALUES_AT_ONCE = 100_000


@dataclass(frozen=True)
class Coordinate:
    """The transformation between one parameter and the coordinate x in which it is searched for.

    Attributes:
        name: The parameter's name.
        kind: The parameter is scale·eˣ if this is "positive", scale·sinh²x if "from zero", scale·sinh x if "signed",
            and x itself if "plain". The square turns an optimum on the bound at 0 into an ordinary one.
        scale: The parameter's natural size.
        starts: The range of x from which starting points are drawn.
        bounds: The range of x that a search may not leave.
    """

    name: str
    kind: str
    scale: float
    starts: tuple[float, float]
    bounds: tuple[float, float] = (-60.0, 60.0)

    def value(self, x: Any) -> Any:
        """Return the parameter's value at the coordinate x."""
        if self.kind == "plain":
            return x
        return self.scale * (np.exp(x) if self.kind == "positive" else np.sinh(x) ** (1 + (self.kind == "from zero")))

    def reach(self, x: float, side: int) -> float:
        """Return the furthest coordinate that a likelihood profile tries, below x (`side` −1) or above it (1).

        That is a bound, or else a factor of 10⁵ or more in the parameter.
        """
        if self.kind == "plain":
            return self.bounds[int(side > 0)]
        if self.kind == "from zero":
            return max(x, 1) + 6 if side > 0 else 0.0
        if self.kind == "positive":  # look further on the way back from an estimate that has diverged
            return min(x + 30, max(x, 0) + 12) if side > 0 else max(x - 30, min(x, 0) - 12)
        return side * (abs(x) + 12)


class Problem:
    """The negative log likelihood of one form on one set of observations, as a function of coordinates.

    `guesses` are rough values for the parameters of a user's form.
    """

    def __init__(self, form: Form, observations: Observations, guesses: Mapping[str, float]) -> None:
        self.form, self.observations = form, observations
        self.coordinates = [self._coordinate(name, guesses.get(name)) for name in form.parameters]
        if observations.scatter:
            name, scale = observations.scatter
            self.coordinates.append(Coordinate(name, "from zero", scale, (0.1, 8 if name == "misfit" else 2.5)))
        self.bounds = np.array([coordinate.bounds for coordinate in self.coordinates]).T

    def _coordinate(self, name: str, guess: float | None) -> Coordinate:
        observed = self.observations
        if isinstance(self.form, UserForm):
            spread = 7.0 if guess is None else 1.0
            if guess is not None and guess <= 0:
                return Coordinate(name, "signed", abs(guess) or 1.0, (-2, 1))
            return Coordinate(name, "positive", guess or 1.0, (-spread, spread))
        return {
            "a": Coordinate(name, "positive", 1.0, (-0.5, 3), (-300, 300)),
            "h": Coordinate(name, "from zero", 1 / observed.rates.max(), (0.1, 1.1)),
            "c": Coordinate(name, "from zero", 1 / observed.design.predators.max(), (0.1, 3)),
            "m": Coordinate(name, "plain", 1.0, (-0.3, 1.8), (-5, 10)),
            "q": Coordinate(name, "plain", 1.0, (0.5, 3), (0.05, 10)),
        }[name]

    def values(self, x: np.ndarray) -> dict[str, Any]:
        """Convert x[..., coordinate] to parameter values by name, each with a last axis of length 1."""
        return {each.name: each.value(x[..., index, None]) for index, each in enumerate(self.coordinates)}

    def losses(self, x: np.ndarray) -> np.ndarray:
        """Return each row's negative log likelihood as an array [..., row], with inf where it is undefined."""
        flat = x.reshape(-1, x.shape[-1])
        blocks = np.array_split(flat, 1 + len(flat) * len(self.observations.weights) // _VALUES_AT_ONCE)
        with np.errstate(all="ignore"):
            losses = np.concatenate(
                [self.observations.losses(self.form, self.values(block)) for block in blocks if len(block)]
            )
        return np.where(np.abs(losses) < 1e250, losses, np.inf).reshape(*x.shape[:-1], -1)

    def cost(self, x: np.ndarray, _: np.ndarray | None = None) -> np.ndarray:
        """Return the total negative log likelihood. The unused argument is the one that `minimise` passes."""
        return (self.losses(x) * self.observations.weights).sum(axis=-1)

    def starts(self, count: int) -> np.ndarray:
        """Choose `count` starting points from many random ones: half are the very best, and half are more varied."""
        own, ranges = isinstance(self.form, UserForm), np.array([each.starts for each in self.coordinates]).T
        x = np.random.default_rng(0).uniform(ranges[0], ranges[1], (1500 if own else 60, len(self.coordinates)))
        if own:  # some near the middle, for parameters of order 1
            x[::2] = (x[::2] + 3 * ranges.mean(axis=0)) / 4
        else:  # the attack rate counts from the one that would give the typical intake with no handling
            unit = self.form.rate(self.values(x) | {"a": np.ones((len(x), 1)), "h": 0.0}, self.observations.design)
            x[:, 0] += np.log(self.observations.rates / unit).mean(axis=1)
        order = np.argsort(self.cost(x))
        return x[np.r_[order[: count // 2], order[count // 2 :: 5][: count - count // 2]]]
