"""The manual's commands and Python blocks, page by page and in order, and its links."""

import os
import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer
from support import ROOT

import ecomodel
from ecomodel.scenario.loading import from_toml, load
from experiments.cli import app

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.S | re.M)
SMALLER = {  # each pattern in a command, and what makes it quick
    r"(=[\d.]+:[\d.]+):\d+": r"\1:2",
    r"(--(?:diagram|map) \S+)": r"\1:4",
    r"(ecobridge dispersion)": r"\1 --individuals 10000",
    r"(ecobridge trial)": r"\1 --replicates 1",
    r"--follow beta=5:20": "--follow beta=14:15",
    r"--wavelength 10 (.*) --follow A=0.8:3.6": r"\1 --follow A=2.5:2.6",
}


def shortened(*arguments, **more):
    scenario = load(*arguments, **more)
    end = min(scenario.time.end, 40 * scenario.time.save_every)
    changes = {"time.end": end, "time.discard": end / 2, "agents.replicates": min(scenario.agents.replicates, 3)}
    return scenario.with_values(changes)


def run_with_dask(block):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    script = re.sub(r"0\.1:1:10", "0.1:1:2 --set time.end=20", block)
    with Path("log").open("w", encoding="utf-8") as log:
        options = {"env": os.environ | {"PATH": path}, "start_new_session": True, "stdout": log, "stderr": log}
        with subprocess.Popen(["bash", "-ec", script], **options) as shell:
            try:
                assert shell.wait(300) == 0, Path("log").read_text(encoding="utf-8")
            finally:
                os.killpg(shell.pid, signal.SIGKILL)


def run_command(line, cli):
    for pattern, smaller in SMALLER.items():
        line = re.sub(pattern, smaller, line)
    words = shlex.split(line, comments=True)[1:]
    if words[0] in ("view", "reproduce"):  # which have tests of their own
        command = typer.main.get_command(app).commands[words[0]]
        command.make_context(words[0], words[1:])
        return
    code, out, err = cli(*words)
    assert code == 0 and out, f"{line}\n{err}"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ecomodel.AccuracyWarning")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text(encoding="utf-8"))], ids=lambda page: page.stem
)
def test_a_page_runs(page, cli, monkeypatch):
    monkeypatch.setattr(ecomodel, "load", shortened, raising=False)
    prey = np.tile([5, 10, 20, 40, 80], 8)
    eaten = np.random.default_rng(1).binomial(prey, 0.6 / (1 + prey / 30))
    pd.DataFrame({"species": np.repeat(["a", "b"], 20), "prey": prey, "eaten": eaten}).to_csv("trials.csv", index=False)
    names, text = {"__name__": "manual"}, page.read_text(encoding="utf-8")
    for block in BLOCK.finditer(text):
        language, body = block.groups()
        if language == "toml":
            saved = re.search(r"save this as `(.*)`:\s*$", text[: block.start()])
            Path(name := saved[1] if saved else "example.toml").write_text(from_toml(body).to_toml(), encoding="utf-8")
            run_command(f"ecobridge compare {name}", cli)
        elif language == "python":
            exec(compile(body, page.name, "exec"), names)
        elif body.startswith("dask scheduler"):
            run_with_dask(body)
        elif language == "sh" and "#SBATCH" not in body:
            for line in re.findall(r"(?:^|\.venv/bin/)(ecobridge .*)", body.replace("\\\n", ""), re.M):
                run_command(line, cli)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_every_link_leads_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#:]*)(?:#([\w-]+))?\)", BLOCK.sub("", page.read_text(encoding="utf-8"))):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings], anchor


def test_the_manual_covers_every_page_command_and_model():
    readme, commands, models = (
        (ROOT / name).read_text(encoding="utf-8") for name in ("README.md", "docs/commands.md", "docs/catalogue.md")
    )
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []
    assert [name for name in typer.main.get_command(app).commands if f"`{name}" not in commands] == []
    assert [name for name in ecomodel.catalogue() if f"images/catalogue/{name}.png" not in models] == []
