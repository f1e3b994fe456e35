"""Spatial power spectra."""

from __future__ import annotations

import numpy as np
import xarray as xr

from bridge.measurements.intervals import across_replicates
from bridge.measurements.modes import Modes
from bridge.measurements.results import Result
from ecomodel.uniform.states import require_box, require_space


class Shells:
    """Groups modes into shells of similar wavenumber. The uniform mode is left out.

    Attributes:
        step: The width of a shell, which is the wavenumber of the domain's longest wave.
        count: The number of modes in each shell.
        k: The mean wavenumber of each shell.
        wavenumber: The wavenumber of each mode.
    """

    def __init__(self, modes: Modes) -> None:
        self.wavenumber, k = modes.wavenumber, modes.wavenumber.ravel()
        self.step = k[k > 0].min(initial=np.inf)
        nyquist = min(
            (np.pi / h for h, n in zip(modes.domain.spacing, modes.domain.cells, strict=True) if n > 1), default=0
        )
        self._kept = (k > 0) & (k <= nyquist * (1 + 1e-9))
        self._shell = np.unique(np.round(k[self._kept] / self.step), return_inverse=True)[1]
        self.count = np.bincount(self._shell)
        self.k = self.mean(modes.wavenumber)

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Average an array with one value for each mode over each shell."""
        return np.bincount(self._shell, values.ravel()[self._kept]) / self.count


def mode_power(result: Result, name: str, replicate: int) -> tuple[np.ndarray, float]:
    """Return each mode's mean square from `time.discard` on, with its counting noise, and the mean density."""
    late, power, total = result.late(), np.zeros(result.scenario.domain.cells), 0.0
    for block in result.blocks():
        if block.stop > late[0]:
            fields = result.read(name, replicate, slice(max(block.start, late[0]), block.stop))
            power += (np.abs(result.modes.analyse(fields)) ** 2).sum(axis=0)
            total += fields.mean(axis=result.modes.axes).sum()
    return power / len(late), total / len(late)


def power_spectrum(result: xr.Dataset) -> xr.Dataset:
    """Compute each species' spatial spectrum from `time.discard` on, averaged over directions and replicates.

    Args:
        result: A result of either engine, for a habitat in space.

    Returns:
        A dataset over `species` and the wavenumber `k`. `power` is the mean square of a mode with the counting noise
        subtracted, scaled so that the power of all the modes adds up to the spatial variance. `half_width` is half the
        width of its 95% interval across replicates, and is 0 for the PDE. `noise` is what was subtracted, and `modes`
        is the number of modes at each k.

    Raises:
        ScenarioError: If the result is not complete, its axis is a trait, or its habitat has a shape.
    """
    opened = Result(result)
    require_space(opened.scenario, "a spatial spectrum")
    require_box(opened.scenario.domain, "a spatial spectrum")
    shells, names = Shells(opened.modes), list(opened.scenario.species)
    power, noise = np.zeros((2, len(names), opened.replicates, len(shells.k)))
    for row, name in enumerate(names):
        for replicate in range(opened.replicates):
            stored, mean = mode_power(opened, name, replicate)
            noise[row, replicate] = shells.mean(mean * opened.noise(name))
            power[row, replicate] = shells.mean(stored) - noise[row, replicate]
    half = [
        [across_replicates(values).half_width if opened.from_individuals else 0.0 for values in rows.T]
        for rows in power
    ]
    dims = ("species", "k")
    return xr.Dataset(
        {
            "power": (dims, power.mean(axis=1)),
            "half_width": (dims, np.reshape(half, (len(names), -1))),
            "noise": (dims, noise.mean(axis=1)),
            "modes": ("k", shells.count),
        },
        {"species": names, "k": shells.k},
    )
