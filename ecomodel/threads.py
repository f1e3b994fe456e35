"""Linear algebra on one thread."""

from __future__ import annotations

import functools
from contextlib import AbstractContextManager
from typing import Any

import threadpoolctl


@functools.cache
def _pools() -> threadpoolctl.ThreadpoolController:
    return threadpoolctl.ThreadpoolController()


def one_thread() -> AbstractContextManager[Any]:
    """Its sums come out differently on more, and on a busy machine more are many times slower."""
    return _pools().limit(limits=1, user_api="blas")
