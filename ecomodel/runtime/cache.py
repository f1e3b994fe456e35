"""Keeps generated source and machine code on disk, each under a name that depends on all that goes into it."""

from __future__ import annotations

import atexit
import contextlib
import functools
import hashlib
import importlib.util
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import filelock
import numba
import platformdirs
from numba.core import caching, sigutils
from numba.core.compiler_lock import global_compiler_lock

from ecomodel.runtime.fingerprints import fingerprint

_LOCK_TIMEOUT = 120  # seconds
_BesideSource: Any = getattr(caching, "InTreeCacheLocator", None) or caching._InTreeCacheLocator  # by numba's version


def cache_folder() -> Path:
    """Return the folder for generated code: ECOBRIDGE_CACHE if that is set, or else the user's cache folder.

    If it cannot be written to, the result is a temporary folder that lasts as long as this process.
    """
    folder = Path(os.environ.get("ECOBRIDGE_CACHE") or platformdirs.user_cache_dir("ecobridge"))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder):
            return folder
    except OSError:
        return _temporary_folder()


@functools.cache
def _temporary_folder() -> Path:
    folder = tempfile.mkdtemp(prefix="ecobridge-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


@contextlib.contextmanager
def compile_lock(name: str) -> Iterator[None]:
    """Hold a lock while `name` is compiled, so that other processes wait and then find it in the cache."""
    lock = filelock.FileLock(cache_folder() / "locks" / name, timeout=_LOCK_TIMEOUT, is_singleton=True)
    with contextlib.ExitStack() as held:
        with contextlib.suppress(OSError, NotImplementedError):  # without the lock, the worst is to compile twice
            held.enter_context(lock)
        yield


def require_compiler() -> None:
    """Refuse to go on if numba has been switched off, which is a fault of the environment and not of one run."""
    if numba.config.DISABLE_JIT:
        raise OSError(
            "NUMBA_DISABLE_JIT is set, but the solver and the individuals exist only as compiled code. Unset it. To "
            "step through the individuals' behaviour in a debugger, run them as abm.Individual."
        )


class _InCacheFolder(_BesideSource):
    """The place for machine code when neither the installation nor numba's own folder can be written to."""

    def get_cache_path(self) -> str:
        return str(cache_folder() / "kernels")


def kernel_cache(kernel: Any, signature: Any) -> Any:
    """Return numba's cache for one signature of a compiled function, in files that are named by their fingerprints.

    numba's usual cache watches only the file in which the function stands, and not those of its callees.
    """
    version, arguments = fingerprint(kernel), fingerprint(sigutils.normalize_signature(signature)[0])
    stem = f"{kernel.__module__}.{kernel.__name__}.{sys.implementation.cache_tag}"

    class Files(caching.CompileResultCacheImpl):
        _locator_classes = (*caching.CompileResultCacheImpl._locator_classes, _InCacheFolder)

        def get_filename_base(self, fullname: str, abiflags: str) -> str:
            return f"{stem}.{version}.{arguments[:8]}{abiflags}"

    class Cache(caching.FunctionCache):
        _impl_class = Files

        def save_overload(self, signature: Any, compiled: Any) -> None:
            with contextlib.suppress(OSError):  # on a full disk, the worst is to compile again
                super().save_overload(signature, compiled)
                for path in Path(self.cache_path).glob(f"{stem}.*.nb[ic]"):
                    if version not in path.name:
                        path.unlink()

    return Cache(kernel.py_func)


def compiled_module(source: str) -> ModuleType:
    """Write `source` into the cache and import it as a module. Its numba functions should ask for `cache=True`."""
    require_compiler()
    data = source.encode()
    key = hashlib.sha256(data + fingerprint(_imported_by(source)).encode())
    name = f"ecobridge_generated_{key.hexdigest()[:24]}"
    with global_compiler_lock:  # another thread may be halfway through importing it
        return sys.modules.get(name) or _write_and_import(name, data)


def _write_and_import(name: str, data: bytes) -> ModuleType:
    path = cache_folder() / f"{name}.py"
    with compile_lock(name):
        if not path.exists() or path.read_bytes() != data:
            with tempfile.NamedTemporaryFile(dir=path.parent, suffix=".part", delete=False) as draft:
                draft.write(data)
            os.replace(draft.name, path)  # other processes see all of the file or none of it
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec is not None and spec.loader is not None
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(module)
        except BaseException:
            del sys.modules[name]
            raise
    return module


def _imported_by(source: str) -> list[Any]:
    """Return what generated source takes from other modules, and so builds into its machine code."""
    imports: dict[str, Any] = {}
    exec("\n".join(re.findall(r"^(?:from|import) .*", source, re.MULTILINE)), {}, imports)
    return list(imports.values())
