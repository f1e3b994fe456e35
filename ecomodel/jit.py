"""How the engines' fixed loops are compiled."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba


def entry_point(*liberties: str, parallel: bool = False) -> Callable[[Callable[..., Any]], Any]:
    """For a function that Python calls. `liberties` are LLVM's fast-math flags."""
    options = {"error_model": "numpy", "fastmath": set(liberties), "no_cfunc_wrapper": True}
    return numba.njit(cache=True, parallel=parallel, _nrt=True, **options)


def inner_loop(
    *liberties: str, callable_from_python: bool = False, allocates: bool = False
) -> Callable[[Callable[..., Any]], Any]:
    """For a function that compiled code calls.

    Unless it `allocates` arrays it counts no references, which threads would fight over. Without a Python wrapper it
    compiles faster, but a call from Python would crash.
    """
    options = {"error_model": "numpy", "fastmath": set(liberties), "no_cfunc_wrapper": True}
    return numba.njit(cache=True, _nrt=allocates, no_cpython_wrapper=not callable_from_python, **options)
