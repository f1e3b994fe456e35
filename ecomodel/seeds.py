"""Independent streams of random numbers from a scenario's one seed."""

from __future__ import annotations

import numpy as np


def noise_generator(seed: int, species: int) -> np.random.Generator:
    """Return the stream behind `noise()` in the initial density of the species at this position."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(0, species)))


def replicate_generator(seed: int, replicate: int, leg: int = 0) -> np.random.Generator:
    """Return the stream of one replicate. `leg` counts the runs that came before this one in a chained sweep."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(2, replicate, leg) if leg else (1, replicate)))
