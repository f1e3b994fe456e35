"""Linear algebra on one thread."""

from __future__ import annotations

import contextlib
import functools
import importlib
from collections.abc import Iterator

import threadpoolctl


@functools.cache
def _pools() -> threadpoolctl.ThreadpoolController:
    importlib.import_module("scipy.linalg")  # which brings a library of its own
    return threadpoolctl.ThreadpoolController()


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Its sums come out differently on more, and at these sizes more are slower. It also serves as a decorator."""
    with _pools().limit(limits=1, user_api="blas"):
        yield
