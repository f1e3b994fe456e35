"""How the room round an individual varies with its place in a plot with open edges.

An individual's room is the weighted number of neighbours that chance gives it in a ring, against the mean over the
plot. The translation correction makes that mean right, but leaves less room near an edge than in the middle.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ecomodel.habitat import Domain

_DIRECTIONS = 48


def room_by_strip(domain: Domain, edges: np.ndarray, axis: int, strips: int) -> np.ndarray:
    """Return the mean room in each of some equal `strips` along an open `axis`, as [strip, ring]."""
    along, bounds = _steps(domain, edges)[..., axis], np.linspace(0, 1, strips + 1)[:, None, None]
    fitting = np.diff(np.clip(bounds, -along, 1 - along), axis=0)
    return strips * (fitting / (1 - np.abs(along))).mean(axis=2)


def variance_of_room(domain: Domain, edges: np.ndarray, open_axes: Sequence[int]) -> np.ndarray:
    """Return the variance of the room over the places in the plot, for each ring."""
    if not open_axes:
        return np.zeros(len(edges) - 1)
    steps = _steps(domain, edges)[..., list(open_axes)]
    one, other = steps[:, :, None], steps[:, None]
    both_fit = 1 - np.maximum(np.maximum(one, other), 0) + np.minimum(np.minimum(one, other), 0)
    return (both_fit / (1 - np.abs(one)) / (1 - np.abs(other))).prod(axis=3).mean(axis=(1, 2)) - 1


def _steps(domain: Domain, edges: np.ndarray) -> np.ndarray:
    """Return steps to the middle of each ring in evenly spread directions, over the sides: [ring, direction, axis]."""
    count = np.arange(_DIRECTIONS) + 0.5
    heights = 2 * count / _DIRECTIONS - 1
    if domain.dimensions == 1:
        directions = np.array([[-1.0], [1.0]])
    elif domain.dimensions == 2:
        directions = np.column_stack([np.cos(math.pi * heights), np.sin(math.pi * heights)])
    else:  # A spiral that turns by the golden angle covers a sphere evenly.
        turns, widths = math.pi * (3 - math.sqrt(5)) * count, np.sqrt(1 - heights**2)
        directions = np.column_stack([heights, widths * np.cos(turns), widths * np.sin(turns)])
    return (edges[1:] + edges[:-1])[:, None, None] / 2 * directions / domain.length
