"""Lends numba's threads to one caller at a time. Whoever finds them taken does the same work alone, to the same result.

numba's "workqueue" threads abort the program if two callers enter at once. GNU OpenMP's do not survive a fork, so in
the child of a process that has started them they count as taken for good.
"""

from __future__ import annotations

import contextlib
import ctypes
import multiprocessing
import os
from collections.abc import Iterator
from typing import Any

import numba
from llvmlite import binding, ir
from numba.extending import intrinsic

from ecomodel.runtime.jit import inner_loop

# Compiled code finds the flag by its name, since an address could not be kept in the cache.
_FLAG_NAME = "ecobridge_threads_taken"
_taken = ctypes.c_int32(0)
binding.add_symbol(_FLAG_NAME, ctypes.addressof(_taken))


@intrinsic
def _swap_flag(typing_context: Any, new: Any) -> Any:
    """Set the flag and return what it was, in one indivisible operation."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        module = builder.module
        flag = module.globals.get(_FLAG_NAME) or ir.GlobalVariable(module, ir.IntType(32), _FLAG_NAME)
        return builder.atomic_rmw("xchg", flag, values[0], "seq_cst")

    return numba.int32(numba.int32), generate


@inner_loop(callable_from_python=True)
def borrow_threads() -> bool:
    """Take the threads if they are free, and say whether they were. If so, `return_threads` must follow."""
    return _swap_flag(1) == 0


@inner_loop(callable_from_python=True)
def return_threads() -> None:
    """Give back the threads that `borrow_threads` took."""
    _swap_flag(0)


@contextlib.contextmanager
def threads_if_free() -> Iterator[bool]:
    """Borrow the threads for a `with` block, which is told whether it has them."""
    borrowed = borrow_threads()
    try:
        yield borrowed
    finally:
        if borrowed:
            return_threads()


def _give_up_inherited_threads() -> None:
    with contextlib.suppress(ValueError):  # which says that none were started
        numba.threading_layer()
        _taken.value = 1


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_give_up_inherited_threads)
if multiprocessing.parent_process() and multiprocessing.get_start_method(allow_none=True) == "fork":
    _give_up_inherited_threads()  # the fork came before this import
