"""Threads for compiled loops.

Compiled code enters numba's own, which are lent to one caller at a time. Whoever finds them taken does the same work
alone, to the same result. numba's "workqueue" threads abort the program if two callers enter at once. GNU OpenMP's do
not survive a fork, so in the child of a process that has started them they count as taken for good.

Python shares a long loop out among threads of its own, which take longer to wake but need nothing to be compiled.
"""

from __future__ import annotations

import contextlib
import ctypes
import functools
import multiprocessing
import os
from collections.abc import Callable
from concurrent import futures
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


@functools.cache
def _helpers() -> futures.ThreadPoolExecutor:
    return futures.ThreadPoolExecutor(numba.config.NUMBA_NUM_THREADS, "ecobridge")


def in_threads(work: Callable[[int, int], object], pieces: int, threads: int) -> None:
    """Call work(thread, piece) once for each piece, on whichever of so many threads is free. The caller is thread 0."""
    waiting, helping = iter(range(pieces)), []

    def take_pieces(thread: int) -> None:
        for piece in waiting:
            work(thread, piece)

    try:
        with contextlib.suppress(RuntimeError):  # No thread can start once the main one has ended.
            for thread in range(1, threads):
                helping.append(_helpers().submit(take_pieces, thread))
        take_pieces(0)
    finally:
        for _ in waiting:  # After an error or an interrupt, nobody begins another.
            pass
        started = futures.wait([helper for helper in helping if not helper.cancel()]).done
    for helper in started:
        helper.result()


def _give_up_inherited_threads() -> None:
    _helpers.cache_clear()
    with contextlib.suppress(ValueError):  # which says that none were started
        numba.threading_layer()
        _taken.value = 1


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_give_up_inherited_threads)
if multiprocessing.parent_process() and multiprocessing.get_start_method(allow_none=True) == "fork":
    _give_up_inherited_threads()  # the fork came before this import
