"""A run may take a share of the memory of its container or job, and not of the whole machine."""

import os

import psutil
import pytest
from support import single

from continuum import solve
from ecomodel import ScenarioError
from ecomodel.runtime import memory

V1, V2 = "sys/fs/cgroup/memory/{}/memory.limit_in_bytes", "sys/fs/cgroup/{}/memory.max"


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Describe a machine by its files, in an empty environment."""
    monkeypatch.setattr(memory, "_ROOT", tmp_path)
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n", encoding="utf-8")

    return write


@pytest.mark.parametrize(
    ("groups", "limits"),
    [
        ("0::/", {V2.format(""): 10**8}),
        ("0::/job/step", {V2.format("job"): 10**8, V2.format("job/step"): "max", V2.format("other"): 1}),
        ("5:cpu:/a\n4:memory:/docker/hidden\n0::/", {V1.format(""): 10**8, V1.format("a"): 1}),
        ("4:cpu,memory:/job", {V1.format(""): 2**63 - 4096, V1.format("job"): 10**8}),
    ],
)
def test_a_control_group_sets_the_limit(machine, groups, limits):
    machine({"proc/self/cgroup": groups, **limits})
    assert memory.memory_budget() == 0.75e8
    with pytest.raises(ScenarioError, match=r"limit is 0\.1 GB \(75% of this container's or job's\)"):
        solve(single(length=[1, 1], cells=[1500, 1500]))


@pytest.mark.parametrize("granted", [{"MEM_PER_NODE": "100"}, {"MEM_PER_CPU": "25", "CPUS_ON_NODE": "4"}])
def test_slurm_sets_the_limit(machine, monkeypatch, granted):
    for name, value in granted.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert memory.memory_budget() == 75 * 2**20


@pytest.mark.skipif(not hasattr(psutil, "RLIMIT_AS"), reason="this system has no such limit")
def test_ulimit_sets_the_limit(machine, monkeypatch):
    monkeypatch.setattr(psutil.Process, "rlimit", lambda self, resource: (10**8, -1))
    assert memory.memory_budget() == 0.75e8


def test_otherwise_the_machine_does(machine, monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "0")  # which is how Slurm says "all of it"
    assert memory.memory_budget() == 0.75 * psutil.virtual_memory().total
