"""The counts of events that every kind of population keeps."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np


class EventCounts:
    """Reads a population's tally.

    Args:
        tally: The counts, which the population goes on adding to.
        births, deaths: Where the tally has those.
        kills: Where it has the kills of each feeding entry with this species as prey.
    """

    def __init__(self, tally: np.ndarray, births: int, deaths: int, kills: Mapping[int, int]) -> None:
        self._tally, self._births_at, self._deaths_at, self._kills_at = tally, births, deaths, kills

    @property
    def births(self) -> int:
        """How many were born into this species, whichever species their parents were."""
        return int(self._tally[self._births_at])

    @property
    def deaths(self) -> int:
        """How many died, other than by kills and escapes."""
        return int(self._tally[self._deaths_at])

    @property
    def kills(self) -> dict[int, int]:
        """How many were killed, for each feeding entry with this species as prey."""
        return {entry: int(self._tally[at]) for entry, at in self._kills_at.items()}
