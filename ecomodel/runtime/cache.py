"""Keeps generated source on disk under the hash of its text, so that numba compiles it only once."""

from __future__ import annotations

import atexit
import contextlib
import functools
import hashlib
import importlib.util
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType

import filelock
import platformdirs

_LOCK_TIMEOUT = 120  # seconds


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


def compiled_module(source: str) -> ModuleType:
    """Write `source` into the cache and import it as a module. Its numba functions should ask for `cache=True`."""
    data = source.encode()
    name = f"ecobridge_generated_{hashlib.sha256(data).hexdigest()[:24]}"
    if name in sys.modules:
        return sys.modules[name]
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
