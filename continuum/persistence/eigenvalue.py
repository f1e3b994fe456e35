"""The long-run growth rate of a linear population model, which is its matrix's principal eigenvalue."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from ecomodel.errors import ScenarioError

_MOST_STEPS = 400
_LARGE = 5000  # From so many unknowns on, a factorisation costs as much as many solutions with it.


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
    bound = entries.sum(axis=0).max()  # Any column sum is a rate of gain per head, and the greatest is a bound too.
    for _ in range(_MOST_STEPS):
        weights = entries.data * np.exp(np.minimum(logs[entries.col] - logs[entries.row], 300))
        scaled = sparse.csc_array((weights, (entries.row, entries.col)), entries.shape)
        shift = min((scaled @ ones).max(), bound) + round_off
        solve, before = _resolvent(scaled, shift), ones
        gain = solve(ones)
        for _ in range(12 * (size > _LARGE)):
            before = np.maximum(gain / gain.max(), 1e-250)
            gain = solve(before)
        if not (np.isfinite(gain).all() and gain.min() > 0):
            break
        logs += np.log(gain)
        logs -= logs.max()
        if (fall := 1 / (gain / before).max()) < 100 * round_off:
            return float(shift - fall), logs
    raise NotCovered("the search for its growth rate does not converge, as in a flow with little or no diffusion")


def _resolvent(matrix: sparse.sparray, shift: float) -> Callable[[np.ndarray], np.ndarray]:
    """Return the function that solves (shift − matrix)·x = b. Without pivoting, a positive b gives a positive x."""
    shifted = sparse.csc_array(shift * sparse.eye_array(matrix.shape[0]) - matrix)
    return linalg.splu(shifted, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).solve


def eigenvalue_by_arnoldi(
    matrix: sparse.sparray, kernels: Callable[[np.ndarray], np.ndarray] | None = None, *, check: bool = False
) -> tuple[float, np.ndarray]:
    """Find the same eigenvalue for a large matrix A plus a dense part K, with one factorisation of A alone.

    For a shift σ above it, the eigenvalue is that λ for which (σ − A)⁻¹(K + σ − λ) has the spectral radius 1.

    Args:
        matrix: A.
        kernels: Gives the product of K with a vector. K has no negative entry.
        check: Whether to confirm the result under another scaling, which changes it if it is only round-off.

    Returns:
        The eigenvalue, and its eigenvector.

    Raises:
        NotCovered: If the search does not converge.
    """
    size, round_off = matrix.shape[0], 1e-11 * max(abs(matrix).max(), 1e-100)
    profile = ones = np.ones(size)
    bound = min(matrix.sum(axis=0).max(), matrix.sum(axis=1).max())
    shift = bound + round_off + (np.abs(kernels(ones)).max() if kernels else 0.0)
    solve = _resolvent(matrix, shift)

    def radius(product: Callable[[np.ndarray], np.ndarray], start: np.ndarray, scale: np.ndarray = ones) -> tuple:
        operator = linalg.LinearOperator((size, size), lambda x: solve(product(scale * x)) / scale, dtype=float)
        try:
            values, vectors = linalg.eigs(operator, 1, which="LR", v0=start / scale, ncv=14, maxiter=300, tol=1e-8)
        except linalg.ArpackError:
            raise NotCovered("the search for its growth rate does not converge") from None
        return float(values[0].real), np.abs(vectors[:, 0]) * scale

    if not kernels:
        gain, profile = radius(lambda x: x, solve(ones))
        return float(shift - 1 / gain), profile

    def with_gap(gap: float) -> Callable[[np.ndarray], np.ndarray]:
        return lambda x: kernels(x) + gap * x

    gap, last = 0.0, None  # the gap is σ − λ
    for _ in range(40):
        gain, profile = radius(with_gap(gap), profile)
        if not gap and gain > 1 + 1e-9:  # The eigenvalue lies above the shift.
            shift += shift - bound
            solve = _resolvent(matrix, shift)
            continue
        if abs(gain - 1) < 1e-8:
            scale = profile + 1e-6 * profile.max()
            if check and abs(radius(with_gap(gap), scale, scale)[0] - 1) > 1e-6:
                raise NotCovered("on so large a grid, a kernel and so strong a flow are beyond it. Use fewer cells")
            return float(shift - gap), profile
        slope = (gain - last[1]) / (gap - last[0]) if last else profile @ solve(profile) / (profile @ profile)
        gap, last = gap + (1 - gain) / slope, (gap, gain)
    raise NotCovered("the search for its growth rate does not converge")
