"""How the engines' fixed loops are compiled."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import Any

import numba

from ecomodel.cache import sole_compiler

# OpenMP's threads spin for milliseconds by default, which slows a run twentyfold when another program wants a core.
os.environ.setdefault("GOMP_SPINCOUNT", "5000")

Decorator = Callable[[Callable[..., Any]], Any]


def entry_point(*liberties: str, parallel: bool = False) -> Decorator:
    """For a function that Python calls. `liberties` are LLVM's fast-math flags."""
    return _compiled(liberties, parallel=parallel, nogil=True, _nrt=True)


def inner_loop(*liberties: str, callable_from_python: bool = False, allocates: bool = False) -> Decorator:
    """For a function that compiled code calls.

    Unless it `allocates` arrays it counts no references, which threads would fight over. Without a Python wrapper it
    compiles faster, but a call from Python would crash.
    """
    return _compiled(liberties, _nrt=allocates, no_cpython_wrapper=not callable_from_python)


def _compiled(liberties: tuple[str, ...], **options: bool) -> Decorator:
    jit = numba.njit(cache=True, error_model="numpy", fastmath=set(liberties), no_cfunc_wrapper=True, **options)

    def decorate(function: Callable[..., Any]) -> Any:
        dispatcher = jit(function)
        load_or_compile = dispatcher.compile

        def in_turn(signature: Any) -> Any:
            with sole_compiler(f"{function.__module__}.{function.__name__}"):
                return load_or_compile(signature)

        dispatcher.compile = in_turn
        return dispatcher

    return decorate
