"""Machine code is reused for as long as all that went into it is the same, and no longer."""

import importlib
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest
from numba.core.errors import TypingError
from support import ROOT

from ecomodel.runtime.cache import compiled_module

pytestmark = pytest.mark.core

PACKAGE = {
    "__init__": "",
    "units": "RATE = 2.0\nDAY = 1.0\n",
    "layout": "import collections\nPair = collections.namedtuple('Pair', 'prey predators')\n",
    "report": "TITLE = 'Growth'\n",
    "inner": """
from ecomodel.runtime.jit import inner_loop
from plot import units
from plot.units import RATE

@inner_loop()
def grow(n):
    return RATE * n + 10.0 * units.DAY
""",
    "outer": """
from ecomodel.runtime.jit import entry_point
from plot.inner import grow
from plot.report import TITLE

@entry_point()
def census(pair):
    return grow(pair.prey)
""",
}


@pytest.fixture
def package(tmp_path, monkeypatch):
    """A small installed package with a kernel that calls another."""
    (folder := tmp_path / "plot").mkdir()
    for name, text in PACKAGE.items():
        (folder / f"{name}.py").write_text(text, encoding="utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    monkeypatch.setenv("ECOBRIDGE_CACHE", str(tmp_path / "cache"))
    yield folder
    forget()


def forget():
    for name in [name for name in sys.modules if name.partition(".")[0] == "plot"]:
        del sys.modules[name]


def run(before_compiling=lambda: None):
    """Import the package afresh. Returns the kernel's value, and whether it came from the cache."""
    forget()
    census = importlib.import_module("plot.outer").census
    pair = importlib.import_module("plot.layout").Pair(prey=3.0, predators=5.0)
    before_compiling()
    return census(pair), bool(census.stats.cache_hits)


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")


@pytest.mark.parametrize(
    ("module", "old", "new", "expected"),
    [
        ("inner", "10.0", "20.0", (26, False)),
        ("inner", "inner_loop()", "inner_loop('contract')", (16, False)),
        ("units", "RATE = 2", "RATE = 4", (22, False)),
        ("units", "DAY = 1", "DAY = 3", (36, False)),
        ("layout", "prey predators", "predators prey", (16, False)),
        ("report", "Growth", "Decline", (16, True)),
    ],
)
def test_a_kernel_is_compiled_again_just_if_something_in_it_changed(package, module, old, new, expected):
    assert run() == (16, False)
    edit(package / f"{module}.py", old, new)
    assert run() == expected


def test_an_upgrade_under_a_running_program_does_not_spoil_the_cache(package):
    assert run(lambda: edit(package / "inner.py", "10.0", "20.0")) == (16, False)
    assert run() == (26, False)
    assert len(list(package.glob("__pycache__/*census*.nbi"))) == 1  # the old version's code is gone


def test_a_read_only_installation_in_a_read_only_home_has_a_cache_too(package, monkeypatch):
    (package / "__pycache__").touch()  # a file in the way stops even the superuser
    for variable in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(variable, str(package / "__pycache__"))
    assert [run(), run()] == [(16, False), (16, True)]
    edit(package / "units.py", "RATE = 2", "RATE = 4")
    assert run() == (22, False)


def test_generated_code_follows_what_it_imports(package):
    source = "import numba\nfrom plot.units import RATE\n@numba.cfunc('f8()', cache=True)\ndef rate(): return RATE\n"
    assert compiled_module(source).rate.ctypes() == 2
    edit(package / "units.py", "RATE = 2", "RATE = 4")
    forget()
    assert compiled_module(source).rate.ctypes() == 4


@pytest.mark.slow
def test_every_process_gives_our_kernels_the_same_names():
    program = """
import sys, abm.runs, continuum.solver
from ecomodel.runtime.fingerprints import fingerprint
modules = [module for name, module in sorted(sys.modules.items()) if name.startswith(("abm.", "continuum."))]
print([fingerprint(item) for module in modules for item in vars(module).values() if hasattr(item, "compiled_with")])
"""
    first, second = (
        subprocess.check_output([sys.executable, "-c", program], cwd=ROOT, env=os.environ | {"PYTHONHASHSEED": seed})
        for seed in "12"
    )
    assert first == second and first.count(b",") > 50


LATE = {
    "steps": """
from ecomodel.runtime.jit import on_demand

@on_demand()
def split(n: float, weights) -> tuple[float, int]:
    if n < 0:
        raise ValueError("negative")
    return n * weights[1] + 10.0, len(weights)

@on_demand()
def broken(n: float) -> float:
    return n.no_such_attribute
""",
    "driver": """
from ecomodel.runtime.jit import entry_point
from plot.steps import broken, split

@entry_point()
def drive(n, weights):
    return (broken(n), 0) if n > 100 else split(n, weights)
""",
}
WEIGHTS = np.array([1.0, 2.0, 4.0])


def driver(package=None):
    """Import afresh a kernel whose calls are bound late, after writing it into the package if that is given."""
    for name, text in LATE.items() if package else ():
        (package / f"{name}.py").write_text(text, encoding="utf-8")
    forget()
    importlib.invalidate_caches()
    return importlib.import_module("plot.driver")


def test_a_late_call_compiles_only_what_is_reached_and_passes_errors_on(package):
    module = driver(package)
    assert module.drive(3.0, WEIGHTS) == (16, 3) and not module.broken.dispatcher.overloads
    with pytest.raises(ValueError, match="negative"):
        module.drive(-1.0, WEIGHTS)
    for _ in range(2):  # A failure must leave no address behind.
        with pytest.raises(TypingError, match="no_such_attribute"):
            module.drive(101.0, WEIGHTS)
    assert module.drive(3.0, WEIGHTS[::2]) == (22, 2)  # another type of array, and so other machine code


def test_a_cached_caller_follows_a_late_callee_through_an_upgrade(package):
    def outcome(module):
        return module.drive(3.0, WEIGHTS), bool(module.drive.stats.cache_hits)

    assert outcome(driver(package)) == ((16, 3), False)
    edit(package / "steps.py", "10.0", "20.0")
    assert outcome(driver()) == ((26, 3), True)
    edit(package / "steps.py", "tuple[float, int]", "tuple[float, float]")  # which changes how it is called
    assert outcome(driver()) == ((26, 3), False)


def test_threads_can_reach_a_late_call_together(package):
    drive = driver(package).drive
    drive.compile((numba.float64, numba.float64[::1]))
    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(lambda n: drive(float(n), WEIGHTS)[0], range(8))) == [2 * n + 10 for n in range(8)]
