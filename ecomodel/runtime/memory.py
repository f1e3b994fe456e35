"""How much memory a run may take, and giving back that of finished runs."""

from __future__ import annotations

import contextlib
import gc
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil

from ecomodel.errors import ScenarioError

MEMORY_SHARE = 0.75
_ROOT = Path("/")
_TRIFLE = 1e6  # bytes, for which it is not worth asking the system
_SLURM_UNIT = 2**20  # bytes
_WORTH_A_SEARCH = 1e8  # bytes. Going through all of Python's objects takes a few tenths of a second.
_held_after_search: int | None = None


def memory_budget() -> float:
    """The number of bytes that one run may use."""
    return MEMORY_SHARE * _tightest_limit()[0]


def require_memory(needed: float, what: str, remedy: str) -> None:
    """Refuse a request for `needed` bytes that is past the budget. The message names `what` asked, and the `remedy`."""
    if needed > _TRIFLE and needed > (budget := memory_budget()):
        raise ScenarioError(
            f"{what} would need {needed / 1e9:,.1f} GB of memory; the limit is {budget / 1e9:.1f} GB "
            f"({MEMORY_SHARE:.0%} of {_tightest_limit()[1]}). {remedy}"
        )


def release_finished_runs() -> None:
    """Free the arrays of earlier runs, before the next one makes its own.

    The parts of a run refer to each other, so only Python's garbage collector frees them. It counts objects and not
    bytes, and left to itself would let several large populations pile up.
    """
    global _held_after_search
    gc.collect(1)
    held = psutil.Process().memory_info().rss
    if _held_after_search is None:
        _held_after_search = held
    elif held > _held_after_search + _WORTH_A_SEARCH:
        gc.collect()
        _held_after_search = psutil.Process().memory_info().rss


def _tightest_limit() -> tuple[int, str]:
    """Return the bytes that this process can have, and whose limit that is."""
    limits = [(psutil.virtual_memory().total, "this machine's")]
    limits += [(limit, "this container's or job's") for limit in _control_group_limits()]
    limits += [(_slurm_limit(), "this Slurm job's")]
    if hasattr(psutil, "RLIMIT_AS"):
        limits += [(psutil.Process().rlimit(psutil.RLIMIT_AS)[0], "what ulimit -v allows")]
    return min(limit for limit in limits if limit[0] > 0)


def _control_group_limits() -> Iterator[int]:
    """Yield the limits of the Linux control groups that hold this process, as containers and schedulers set them."""
    try:
        memberships = (_ROOT / "proc/self/cgroup").read_text(encoding="utf-8", errors="replace").splitlines()
    except OSError:
        return
    for _, controllers, group in (line.split(":", 2) for line in memberships):
        if not controllers:
            mount, name = _ROOT / "sys/fs/cgroup", "memory.max"
        elif "memory" in controllers.split(","):  # the first version of control groups
            mount, name = _ROOT / "sys/fs/cgroup/memory", "memory.limit_in_bytes"
        else:
            continue
        innermost = PurePosixPath(group.lstrip("/"))
        for level in (innermost, *innermost.parents):
            with contextlib.suppress(OSError, ValueError):  # a container hides some levels, and "max" is no limit
                yield int((mount / level / name).read_bytes())


def _slurm_limit() -> int:
    """Return the bytes that Slurm has granted on this node, or 0. Not every cluster makes that a control group."""
    per_node, per_cpu, cpus = (
        int(value) if (value := os.environ.get(f"SLURM_{name}", "")).isdecimal() else 0
        for name in ("MEM_PER_NODE", "MEM_PER_CPU", "CPUS_ON_NODE")
    )
    return _SLURM_UNIT * (per_node or per_cpu * cpus)
