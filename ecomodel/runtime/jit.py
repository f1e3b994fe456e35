"""Decorators that compile, with numba, the loops that are the same for every model."""

from __future__ import annotations

import functools
import os
import typing
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.core import sigutils
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import intrinsic

from ecomodel.runtime.cache import compile_lock, kernel_cache, require_compiler
from ecomodel.runtime.late_binding import LateBound, result_type

# OpenMP's threads spin for milliseconds by default, which slows a run twentyfold when another program wants a core.
os.environ.setdefault("GOMP_SPINCOUNT", "5000")

Decorator = Callable[[Callable[..., Any]], Any]


def entry_point(*fastmath_flags: str, parallel: bool = False) -> Decorator:
    """Return a decorator that compiles a function for Python to call.

    Args:
        *fastmath_flags: LLVM's fast-math flags, such as "contract".
        parallel: Whether the function's `numba.prange` loops run on several threads.
    """
    return _compiled(fastmath_flags, parallel=parallel, nogil=True, _nrt=True)


def inner_loop(*fastmath_flags: str, callable_from_python: bool = False, allocates: bool = False) -> Decorator:
    """Return a decorator that compiles a function for other compiled code to call.

    Args:
        *fastmath_flags: LLVM's fast-math flags, such as "contract".
        callable_from_python: Whether to give it a Python wrapper. Without one it compiles faster, but a call from
            Python would crash.
        allocates: Whether it creates arrays. If not, it does no reference counting, for which threads would compete.
    """
    return _compiled(fastmath_flags, _nrt=allocates, no_cpython_wrapper=not callable_from_python)


def on_demand(
    *fastmath_flags: str, callable_from_python: bool = False, allocates: bool = False, parallel: bool = False
) -> Decorator:
    """Like `inner_loop`, for a function that is compiled by itself when it is first reached, and is never inlined.

    That suits whatever is large or is not needed by every model, if it does enough work to be worth a call. Its result
    must be annotated as None, a number or a tuple of numbers. Do not call it within a `numba.prange` loop, which would
    lose any error.
    """
    flags = {"nogil": True, "parallel": parallel, "_nrt": allocates, "no_cpython_wrapper": not callable_from_python}

    def decorate(function: Callable[..., Any]) -> Any:
        result = result_type(typing.get_type_hints(function)["return"])
        compiled = _compiled(fastmath_flags, result, **flags)(function)
        return compiled if numba.config.DISABLE_JIT else LateBound(compiled, result)

    return decorate


def inlined(callable_from_python: bool = False) -> Decorator:
    """Return a decorator for a small function that is built into each compiled caller, so that a call costs nothing."""
    return _compiled((), _nrt=False, no_cpython_wrapper=not callable_from_python, forceinline=True)


def caller(generated: Any) -> Any:
    """Return call(address, arguments), with which compiled code can call a function by its address.

    `generated` is that function's numba signature. `arguments` is a tuple, in which pointers are given as integers.
    """

    @intrinsic
    def call(typing_context: Any, address: Any, arguments: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            kinds, passed = [context.get_value_type(kind) for kind in generated.args], []
            for index, (given, wanted) in enumerate(zip(arguments, generated.args, strict=True)):
                value = builder.extract_value(values[1], index)
                is_address = isinstance(wanted, numba.types.CPointer) and isinstance(given, numba.types.Integer)
                passed.append(
                    builder.inttoptr(value, kinds[index]) if is_address else context.cast(builder, value, given, wanted)
                )
            builder.call(builder.inttoptr(values[0], ir.FunctionType(ir.VoidType(), kinds).as_pointer()), passed)
            return context.get_dummy_value()

        return numba.types.void(address, arguments), generate

    return call


@intrinsic
def prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    """In compiled code, tell the processor that the element of an array with this flat index will soon be needed."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer, whole = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, whole, whole, whole])
        element = builder.gep(context.make_array(array)(context, builder, values[0]).data, [values[1]])
        for_reading, to_every_cache, as_data = whole(0), whole(3), whole(1)
        arguments = [builder.bitcast(element, pointer), for_reading, to_every_cache, as_data]
        builder.call(builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind), arguments)
        return context.get_dummy_value()

    return numba.types.void(array, numba.int64), generate


def _compiled(fastmath_flags: tuple[str, ...], result: Any = None, **flags: bool) -> Decorator:
    options = {"error_model": "numpy", "fastmath": set(fastmath_flags), "no_cfunc_wrapper": True, **flags}

    def decorate(function: Callable[..., Any]) -> Any:
        if numba.config.DISABLE_JIT:
            return functools.wraps(function)(lambda *arguments: require_compiler())
        dispatcher = numba.njit(**options)(function)
        dispatcher.compiled_with = options | {"result": str(result)}
        load_or_compile = dispatcher.compile

        def in_turn(signature: Any) -> Any:
            if result is not None:
                signature = result(*sigutils.normalize_signature(signature)[0])
            # numba's lock comes first, as it does for a callee. In the other order two threads could block each other.
            with global_compiler_lock, compile_lock(f"{function.__module__}.{function.__name__}"):
                dispatcher._cache = kernel_cache(dispatcher, signature)
                return load_or_compile(signature)

        dispatcher.compile = in_turn
        return dispatcher

    return decorate
