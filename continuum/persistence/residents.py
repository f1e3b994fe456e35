"""The steady state, on the habitat, of the species that a rare population finds there."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from continuum.persistence.eigenvalue import NotCovered
from continuum.persistence.grid import RARE, TRACE, Grid

_MOST_STEPS = 400
_LARGEST_CHANGE = 0.5  # in one step, as a share of a species' peak density
_SETTLED = 1e-9


def steady_state(grid: Grid, names: Sequence[str], start: np.ndarray, *, close: bool) -> np.ndarray:
    """Follow some species to their steady state, by implicit steps that lengthen until they are Newton's method.

    Args:
        grid: The habitat.
        names: The species that are present.
        start: Their densities to start from, as an array [species, cell].
        close: Whether that is their steady state on a coarser grid, so that long steps can be taken at once.

    Returns:
        Their steady densities, in the same form.

    Raises:
        NotCovered: If they reach no steady state, or one that they would leave again.
    """
    state, identity, step, shortest = start, sparse.eye_array(start.size), 0.0, 0.0
    floor = 1e-6 * start.max(axis=1)  # below this, a species that is being excluded counts as gone
    for _ in range(_MOST_STEPS):
        densities = dict(zip(names, state, strict=True))
        events = grid.change(names, densities)
        nudges = {name: 1e-7 * (density + 1e-3 * density.max()) + RARE for name, density in densities.items()}
        slopes = np.stack(
            [
                (grid.change(names, densities | {n: densities[n] + nudge}) - events) / nudge
                for n, nudge in nudges.items()
            ],
            axis=1,
        )
        jacobian = grid.matrix(names, densities, slopes)
        change = jacobian @ state.ravel() + (events - np.einsum("abc,bc->ac", slopes, state)).ravel()
        fastest = np.abs(slopes).max()
        shortest = shortest or 0.3 / (fastest if fastest > TRACE else 1 / grid.scenario.time.end)
        step = step or shortest * (1e4 if close else 1)
        move = linalg.spsolve(sparse.csc_array(identity / step - jacobian), change).reshape(state.shape)
        size = (np.abs(move).max(axis=1) / np.maximum(state.max(axis=1), floor)).max()
        if not size <= _LARGEST_CHANGE:
            step /= 4
            continue
        state = np.maximum(state + move, 0.1 * state)
        if size < _SETTLED and step >= 1e4 * shortest:
            if close or len(names) == 1 or _is_stable(jacobian, 1 / shortest):
                return state
            break
        step = min(step * min(0.8 * _LARGEST_CHANGE / max(size, 1e-9), 10), 1e7 * shortest)
    raise NotCovered(f"without it, no stable steady state of {' and '.join(names)} was found")


def _is_stable(jacobian: sparse.csr_array, rate: float) -> bool:
    """Say whether no disturbance grows. `rate` is typical of the events, and those near it are looked at."""
    if jacobian.shape[0] <= 1000:
        values = np.linalg.eigvals(jacobian.toarray())
    else:
        start = np.ones(jacobian.shape[0])
        values = linalg.eigs(sparse.csc_array(jacobian), 20, sigma=rate, v0=start, tol=1e-8, return_eigenvectors=False)
    return bool(values.real.max() < 1e-6 * rate)
