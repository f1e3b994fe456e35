"""Importing late, so that a command only waits for the libraries that it needs, and beside a user's own modules."""

from __future__ import annotations

import contextlib
import importlib.util
import multiprocessing
import sys
from collections.abc import Callable, Iterator, Mapping
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

_PACKAGES = ("continuum", "abm", "bridge", "experiments")
_Context = Callable[[], contextlib.AbstractContextManager[object]]


def on_first_use(package: str, homes: Mapping[str, str]) -> Callable[[str], Any]:
    """Return a `__getattr__` for a package, which imports each public name when it is first asked for.

    `homes` maps each of the package's modules to the names that it defines, separated by spaces.
    """
    modules = {name: module for module, names in homes.items() for name in names.split()}

    def find(name: str) -> Any:
        if name not in modules:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        with naming_clashes(), same_start_method():
            return getattr(importlib.import_module(f"{package}.{modules[name]}"), name)

    return find


@contextlib.contextmanager
def naming_clashes() -> Iterator[None]:
    """If an import fails because a user's module has the name of one of our packages, say so."""
    try:
        yield
    except ImportError as error:
        name = (error.name or "").partition(".")[0]
        found = getattr(sys.modules.get(name), "__file__", None)
        if name in _PACKAGES and found and Path(found).resolve().parent != Path(__file__).resolve().parents[2] / name:
            raise ImportError(
                f"{found} hides ecobridge's package '{name}'. Rename it, or start Python with -P, which keeps your "
                "folder off the import path."
            ) from error
        raise


@contextlib.contextmanager
def same_start_method() -> Iterator[None]:
    """Undo any change to how `multiprocessing` starts processes. Mesa 3.3 makes one when it is imported."""
    chosen = multiprocessing.get_start_method(allow_none=True)
    try:
        yield
    finally:
        multiprocessing.set_start_method(chosen, force=True)


def when_imported(name: str, action: Callable[[Any], object]) -> None:
    """Call `action` with the module `name`: now if it has been imported, or else as soon as it is."""
    if name in sys.modules:
        action(sys.modules[name])
    else:
        sys.meta_path.insert(0, _ImportHook(name, action, contextlib.nullcontext))


def around_import(name: str, context: _Context) -> None:
    """Have the module `name` loaded within `context()`, unless it has been imported already."""
    if name not in sys.modules:
        sys.meta_path.insert(0, _ImportHook(name, lambda module: None, context))


class _ImportHook:
    """An import finder that lets the usual finders locate one module, loads it in a context, and calls an action."""

    def __init__(self, name: str, action: Callable[[Any], object], context: _Context) -> None:
        self._name, self._action, self._context, self._asking = name, action, context, False

    def find_spec(self, name: str, path: Any = None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name != self._name or self._asking:
            return None
        self._asking = True
        try:
            spec = importlib.util.find_spec(name)
        finally:
            self._asking = False
        if spec and spec.loader:
            load = spec.loader.exec_module

            def load_and_act(module: ModuleType) -> None:
                with self._context():
                    load(module)
                if module.__name__ == name and self in sys.meta_path:  # a loader may serve other modules too
                    sys.meta_path.remove(self)
                    self._action(module)

            spec.loader.exec_module = load_and_act  # type: ignore[method-assign]
        return spec
