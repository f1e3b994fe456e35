"""Calls between compiled functions that are bound when they are first made, as those into a shared library are.

numba compiles all that a function might call, and optimises each callee again inside each of its callers. A call that
is bound late holds only a slot for an address, which Python fills when it is first needed. So the callee is compiled
once, and only if the model gets that far.
"""

from __future__ import annotations

import functools
import importlib
import typing
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate
from numba.extending import lower_builtin

from ecomodel.runtime.fingerprints import fingerprint

_NUMBERS = {type(None): numba.types.none, bool: numba.boolean, int: numba.int64, np.int64: numba.int64}
_NUMBERS[float] = numba.float64


def result_type(annotation: Any) -> Any:
    """Return numba's type for a result that is annotated as None, a number or a tuple of numbers."""
    parts = typing.get_args(annotation)
    return numba.types.Tuple([result_type(part) for part in parts]) if parts else _NUMBERS[annotation]


class LateBound:
    """Stands for a compiled function, which must be defined at the top level of its module.

    Args:
        dispatcher: The function.
        result: The type of its result, which callers have to know before it is compiled.

    Attributes:
        interface: All of the function that goes into the machine code of its callers.
    """

    def __init__(self, dispatcher: Any, result: Any) -> None:
        functools.update_wrapper(self, dispatcher.py_func, updated=())
        self.dispatcher, home = dispatcher, (dispatcher.__module__, dispatcher.__name__)
        self.interface = (*home, str(result), fingerprint(_call))

        class Typing(AbstractTemplate):
            key = self

            def generic(self, arguments: Any, keywords: Any) -> Any:
                return None if keywords else result(*map(numba.types.unliteral, arguments))

        self._numba_type_ = numba.types.Function(Typing)
        lower_builtin(self, numba.types.VarArg(numba.types.Any))(functools.partial(_call, home))

    def __call__(self, *arguments: Any) -> Any:
        return self.dispatcher(*arguments)


def _address(module: str, name: str, arguments: tuple[Any, ...]) -> int:
    """Compile a function for these types of argument, or load it from the cache, and return where it starts."""
    dispatcher = getattr(importlib.import_module(module), name).dispatcher
    dispatcher.compile(arguments)
    compiled = dispatcher.overloads[arguments]
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


def _call(home: tuple[str, str], context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Write the instructions for one call. An error while the callee is compiled, or an interrupt, is passed on."""
    convention, module = context.call_conv, builder.module
    slot = ir.GlobalVariable(module, cgutils.voidptr_t, module.get_unique_name(f"address.{home[1]}"))
    slot.linkage, slot.initializer = "internal", cgutils.voidptr_t(None)
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(slot))):
        python = context.get_python_api(builder)
        lock = python.gil_ensure()
        finder = python.unserialize(python.serialize_object(functools.partial(_address, *home, signature.args)))
        with builder.if_then(cgutils.is_not_null(builder, finder)):
            address = python.call_function_objargs(finder, ())
            python.decref(finder)
            with builder.if_then(cgutils.is_not_null(builder, address)):
                builder.store(python.long_as_voidptr(address), slot)
                python.decref(address)
        failed = cgutils.is_null(builder, builder.load(slot))
        python.gil_release(lock)
        with builder.if_then(failed):
            convention.return_exc(builder)
    kind = convention.get_function_type(signature.return_type, signature.args)
    callee = builder.bitcast(builder.load(slot), kind.as_pointer())
    status, result = convention.call_function(builder, callee, signature.return_type, signature.args, values)
    with cgutils.if_unlikely(builder, status.is_error):
        convention.return_status_propagate(builder, status)
    return result
