"""Names machine code after everything that goes into it, so that a cache can never supply that of another version.

numba builds into a function the functions that it calls, the constants that it reads and the layout of the tuples that
it is given, wherever those are defined. A fingerprint follows the same trail, and nothing else changes it. It is taken
from what has been imported and not from the files, which an upgrade may have replaced in the meantime.
"""

from __future__ import annotations

import functools
import hashlib
import inspect
import sys
from collections.abc import Mapping
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from llvmlite import ir


def fingerprint(value: Any) -> str:
    """Return a short name for a compiled function, a constant or numba's types, which is the same in every process."""
    return hashlib.sha256(_describe(value).encode()).hexdigest()[:16]


def _describe(value: Any, attributes: tuple[str, ...] = ()) -> str:
    """Write out all that matters of a value. Of a module, that is its version and the `attributes` that may be read."""
    if isinstance(value, ModuleType):
        if (package := value.__name__.partition(".")[0]) in sys.stdlib_module_names:
            return value.__name__
        if version := getattr(sys.modules[package], "__version__", None):
            return f"{value.__name__} {version}"
        return _describe({name: vars(value)[name] for name in attributes if name in vars(value)})
    if isinstance(value, FunctionType):
        return _function_fingerprint(value)
    if isinstance(value, CodeType):
        arguments = (value.co_argcount, value.co_varnames)
        return _describe((value.co_code, value.co_consts, value.co_names, value.co_exceptiontable, arguments))
    if isinstance(value, type):
        layout = (getattr(value, "_fields", ()), getattr(value, "_field_defaults", {}))
        methods = [item for item in vars(value).values() if isinstance(item, FunctionType)]
        code = _describe(methods) if getattr(value, "writes_machine_code", False) else ""
        return f"{value.__module__}.{value.__qualname__}{_describe(layout)}{code}"
    if isinstance(value, np.ndarray):
        return f"{value.dtype} {value.shape} {value.tobytes().hex()}"
    if isinstance(value, Mapping):
        return _describe(set(map(_describe, value.items())))
    if isinstance(value, set | frozenset):
        return f"{{{', '.join(sorted(map(_describe, value)))}}}"
    if isinstance(value, tuple | list):
        return f"{getattr(value, '_fields', '')}({', '.join(map(_describe, value))})"
    if isinstance(value, ir.Type):
        return str(value)
    if hasattr(value, "types"):  # numba's type for a tuple
        return _describe((getattr(value, "instance_class", None), value.types))
    if hasattr(value, "interface"):  # a function that is compiled by itself, and called by its address
        return _describe(value.interface)
    if hasattr(value, "__wrapped__"):  # a compiled function
        return _describe((inspect.unwrap(value), getattr(value, "compiled_with", None)))
    return repr(value)


@functools.cache
def _function_fingerprint(function: FunctionType) -> str:
    names = _names_in(function.__code__)
    read = {name: _describe(function.__globals__[name], names) for name in names if name in function.__globals__}
    enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
    return fingerprint((function.__module__, function.__code__, function.__defaults__, read, enclosed))


def _names_in(code: CodeType) -> tuple[str, ...]:
    inner = (name for constant in code.co_consts if isinstance(constant, CodeType) for name in _names_in(constant))
    return (*code.co_names, *inner)
