"""What a Mesa agent senses."""

from __future__ import annotations

from dataclasses import dataclass, field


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
        speed, turning: The speed of its runs, and its rate of turning where there is no gradient.
        bias: The vector bias·∇(toward). It turns at the rate turning·max(0, 1 − heading·bias).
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
    speed: float = 0.0
    turning: float = 0.0
    bias: list[float] = field(default_factory=list)
