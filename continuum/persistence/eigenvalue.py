"""The long-run growth rate of a linear population model, which is its matrix's principal eigenvalue."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from ecomodel.errors import ScenarioError

_MOST_STEPS = 400


class NotCovered(ScenarioError):
    """The growth when rare cannot be worked out. The message names what stands in the way."""


def principal_eigenvalue(matrix: sparse.sparray, guess: np.ndarray) -> tuple[float, np.ndarray]:
    """Find the rightmost eigenvalue of a matrix that has no negative entry off its diagonal, by Noda's iteration.

    In a flow the profile spans hundreds of orders of magnitude, and a general eigenvalue routine returns round-off.
    So the profile is kept as its logarithm, and the matrix is rescaled by it at every step. The largest row sum of the
    rescaled matrix is then an upper bound, which falls to the eigenvalue.

    Args:
        matrix: The rate at which each unknown (column) adds to each other (row).
        guess: The logarithm of a first guess at the profile.

    Returns:
        The eigenvalue, and the logarithm of its eigenvector.

    Raises:
        NotCovered: If the iteration does not converge.
    """
    entries, size = sparse.coo_array(matrix), matrix.shape[0]
    entries.eliminate_zeros()
    logs, ones = guess.astype(float), np.ones(size)
    round_off = 1e-13 * np.abs(entries.data).max(initial=1e-100)
    for _ in range(_MOST_STEPS):
        weights = entries.data * np.exp(np.minimum(logs[entries.col] - logs[entries.row], 300))
        scaled = sparse.csc_array((weights, (entries.row, entries.col)), entries.shape)
        shift = (scaled @ ones).max() + round_off
        shifted = sparse.csc_array(shift * sparse.eye_array(size) - scaled)
        # Without pivoting, the elimination keeps every entry of the solution positive.
        gain = linalg.splu(shifted, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).solve(ones)
        if not (np.isfinite(gain).all() and gain.min() > 0):
            break
        logs += np.log(gain)
        logs -= logs.max()
        if (fall := 1 / gain.max()) < 100 * round_off:
            return float(shift - fall), logs
    raise NotCovered("the search for its growth rate does not converge")
