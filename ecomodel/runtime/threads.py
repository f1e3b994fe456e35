"""Limits linear algebra to one thread, so that results do not depend on the number of cores."""

from __future__ import annotations

import contextlib
import functools
import importlib
from collections.abc import Iterator

import threadpoolctl


@functools.cache
def _pools() -> threadpoolctl.ThreadpoolController:
    importlib.import_module("scipy.linalg")  # load scipy's own BLAS, so that the controller finds it too
    return threadpoolctl.ThreadpoolController()


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Run BLAS on one thread, within a `with` block or a decorated function.

    With more threads its sums are rounded differently, and for matrices of our sizes it is slower.
    """
    with _pools().limit(limits=1, user_api="blas"):
        yield
