"""Individuals on their way into a population in the middle of a step."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np


class Newcomers(NamedTuple):
    """Those to whom one kind of event happened, as they were at that moment.

    Attributes:
        times: How long after the start of the step it happened to each.
        state: Their "positions" and whatever else they carry, each as [individual, component].
        members: The Mesa agents themselves, if they are objects.
    """

    times: np.ndarray
    state: dict[str, np.ndarray]
    members: Sequence[Any] | None = None


Departures = dict[int, Newcomers]  # Those who bring another population somebody, by the cause of the event.
