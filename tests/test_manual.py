"""The manual: its commands, scenarios and Python blocks run, its links lead somewhere, and it covers the product."""

import importlib
import inspect
import os
import re
import runpy
import shlex
import shutil
import signal
import subprocess
import sys
import tomllib
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import typer
from support import ROOT

import ecomodel
from ecomodel.scenario.loading import load
from experiments.cli import app

PACKAGES = ("ecomodel", "continuum", "abm", "bridge", "experiments")
PAGES = {page: page.read_text(encoding="utf-8") for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
COMMANDS = typer.main.get_command(app).commands
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.S | re.M)
BLOCK_OR_COMMAND = re.compile(BLOCK.pattern + r"|`((?:ecobridge|python3?|pytest|pip)\s[^`]+)`", BLOCK.flags)

SMALLER = {  # each pattern in a command, and what makes it quick
    r"(=[\d.]+:[\d.]+):\d+": r"\1:2",
    r"(--(?:diagram|map) \S+)": r"\1:4",
    r"(ecobridge dispersion)": r"\1 --individuals 10000",
    r"(ecobridge trial)": r"\1 --replicates 1",
    r"--follow beta=5:20": "--follow beta=14:15",
    r"--wavelength 10 (.*) --follow A=0.8:3.6": r"\1 --follow A=2.5:2.6",
    r"(verdict_errors.py)": r"\1 1",
    r"(catalogue_pictures.py)": r"\1 pursuit",
}
NOT_RUN = {  # Each pattern of a command that is not run here, and why. Its flags, files and extras are still checked.
    r"ecobridge .*\b(COMMAND|SCENARIO|NAME|FILE)\b": "it is a synopsis, with a placeholder",
    r"ecobridge view ": "experiments/test_live_page.py runs it, with a browser",
    r"ecobridge reproduce --quick$": "experiments/test_reproduce.py runs it",
    r"python examples/": "test_examples.py runs each example",
    r"(python3|py) -m venv |pip install |(source )?activate$|pytest$|sphinx-build ": ".ci/run does the same, on Linux",
    r"pytest .*-m extended": "these are the tests that do not fit into CI's time",
    r"python benchmarks/": "timings take half an hour, and need a quiet machine",
}


def steps_of(text):
    """Yield what a page asks its reader to do, in order, as (kind, content)."""
    for found in BLOCK_OR_COMMAND.finditer(text):
        language, body, inline = found.groups()
        if inline:
            yield "command", " ".join(inline.split())
        elif language == "toml":
            saved = re.search(r"save\s+this\s+as\s+`(.*)`:\s*$", text[: found.start()])
            yield "scenario", (name := saved[1] if saved else "example.toml", body)
            if not re.search(rf"ecobridge \w+ {name}", text):
                yield "command", f"ecobridge compare {name}"
        elif language == "python":
            yield "python", body
        elif "#SBATCH" in body:
            yield "job script", body  # which needs a cluster, so only its syntax and its flags are checked
        elif body.startswith("dask scheduler"):
            yield "dask", body
        elif language in ("sh", "powershell"):
            lines = re.sub(r"\\\n|(^|\s)#.*|\.venv[/\\](bin|Scripts)[/\\]", "", body, flags=re.M)
            yield from (("command", " ".join(part.split())) for part in re.split(r"\n|&&|;", lines) if part.strip())
        else:
            assert language == "text", f"a block of {language!r} would not be tested"


def steps_to_run():
    """List each page's steps, less the exceptions and the commands on catalogue models that an earlier page runs."""
    seen, pages = set(), {}
    for page, text in PAGES.items():
        for kind, content in steps_of(text):
            if kind == "job script" or (kind == "command" and (content in seen or is_exception(content))):
                continue
            pages.setdefault(page.stem, []).append((kind, content))
            if kind == "command" and not re.search(r"--out|\.(toml|csv|nc)\b", content):
                seen.add(content)
    return pages


def is_exception(command):
    return any(re.match(pattern, command) for pattern in NOT_RUN)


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
    program, *words = shlex.split(line)
    if program == "ecobridge":
        code, out, err = cli(*words)
        assert code == 0 and out, f"{line}\n{err}"
    else:  # A script of the manual writes beside itself, so a copy is run.
        Path("images").mkdir(exist_ok=True)
        with mock.patch.object(sys, "argv", words):
            runpy.run_path(shutil.copy(ROOT / words[0], "."), run_name="__main__")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ecomodel.AccuracyWarning")
@pytest.mark.parametrize("steps", [pytest.param(steps, id=page) for page, steps in steps_to_run().items()])
def test_a_page_runs(steps, cli, monkeypatch):
    monkeypatch.setattr(ecomodel, "load", shortened, raising=False)
    prey = np.tile([5, 10, 20, 40, 80], 8)
    eaten = np.random.default_rng(1).binomial(prey, 0.6 / (1 + prey / 30))
    pd.DataFrame({"species": np.repeat(["a", "b"], 20), "prey": prey, "eaten": eaten}).to_csv("trials.csv", index=False)
    names = {"__name__": "manual"}
    for kind, content in steps:
        if kind == "scenario":
            Path(content[0]).write_text(content[1], encoding="utf-8")
        elif kind == "python":
            exec(compile(content, "manual", "exec"), names)
        elif kind == "dask":
            run_with_dask(content)
        else:
            run_command(content, cli)


def flags_of(*commands):
    return {"--help", *(flag for command in commands for option in command.params for flag in option.opts)}


def check_without_running(line):
    program, *words = shlex.split(line)
    if program == "ecobridge" and words[0] != "COMMAND":
        assert {word for word in words if word.startswith("--")} <= flags_of(COMMANDS[words[0]]), line
    for path in re.findall(r"\b(?:benchmarks|docs|examples|tests)/\S+", line):
        assert (ROOT / path).exists(), line
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    for extras in re.findall(r"pip install .*\[(.*)\]", line):
        assert set(extras.split(",")) <= set(project["optional-dependencies"]), line
    if program == "sphinx-build":
        assert line in (ROOT / ".ci/run").read_text(encoding="utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_every_command_is_run_or_has_a_reason_not_to_be(page):
    for kind, content in steps_of(PAGES[page]):
        if kind == "command":
            assert content.startswith(("ecobridge ", "python docs/")) or is_exception(content), content
            check_without_running(content)
        elif kind == "job script":
            check_without_running(re.search(r"^ecobridge .*", content, re.M)[0])
            if bash := shutil.which("bash"):
                assert subprocess.run([bash, "-n"], input=content, encoding="utf-8").returncode == 0
    assert set(re.findall(r"`(--[a-z-]+)", PAGES[page])) <= flags_of(*COMMANDS.values())


def leads_somewhere(path, anchor):
    if not anchor or not path.exists():
        return path.exists()
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", path.read_text(encoding="utf-8")), re.M)
    return anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_every_link_leads_somewhere(page):
    links = re.findall(r"\]\(([^)#:]*)(?:#([\w-]+))?\)", BLOCK.sub("", PAGES[page]))
    assert [link for link in links if not leads_somewhere(page.parent / (link[0] or page.name), link[1])] == []


def test_every_page_that_the_source_names_exists():
    folders = (*PACKAGES, "benchmarks", "docs", "examples", "tests")
    files = [
        path for folder in folders for kind in ("py", "toml", "html") for path in ROOT.glob(f"{folder}/**/*.{kind}")
    ]
    named = [
        (file.name, page, anchor)
        for file in [ROOT / "pyproject.toml", *files]
        for page, anchor in re.findall(r"(docs/[\w-]+\.md)(?:#([\w-]+))?", file.read_bytes().decode(errors="replace"))
    ]
    assert named and [entry for entry in named if not leads_somewhere(ROOT / entry[1], entry[2])] == []


def test_the_manual_covers_every_page_command_model_and_public_name():
    readme, commands, models, python = (
        PAGES[ROOT / name] for name in ("README.md", "docs/commands.md", "docs/catalogue.md", "docs/python.md")
    )
    contents = readme.partition("## Manual")[2]
    assert [page.name for page in list(PAGES)[1:] if f"(docs/{page.name})" not in contents] == []
    assert [name for name in COMMANDS if f"`{name}" not in commands] == []
    assert [name for name in ecomodel.catalogue() if f"images/catalogue/{name}.png" not in models] == []
    public = [f"{package}.{name}" for package in PACKAGES for name in importlib.import_module(package).__all__]
    assert [name for name in public if f"`{name}`" not in python] == []


@pytest.mark.parametrize("package", PACKAGES)
def test_public_names_document_their_arguments(package):
    module, undocumented = importlib.import_module(package), []
    things = [getattr(module, name) for name in module.__all__]
    if package == "abm":  # and the methods that users override
        methods = inspect.getmembers(module.Individual, inspect.isfunction)
        things += [method for name, method in methods if method.__module__.startswith("abm") and name[0] != "_"]
    for thing in things:
        assert thing.__doc__, thing
        if not (inspect.isclass(thing) and issubclass(thing, Exception)):
            described = re.findall(r"\w+", " ".join(re.findall(r"^    ([\w*, ]+):", inspect.getdoc(thing), re.M)))
            arguments = set(inspect.signature(thing).parameters) - {"self", *described}
            undocumented += [f"{thing.__name__}({argument})" for argument in arguments]
    assert undocumented == []


def test_help_groups_the_commands_as_the_manual_does(cli):
    code, text, _ = cli("--help")
    shown = re.findall(r"^\w.*\?$|^  [a-z]+(?=  )", text, re.M)
    table = PAGES[ROOT / "docs/commands.md"].partition("## Shared flags")[0]
    listed = [question or name for question, name in re.findall(r"^\| (?:\*\*(.*?)\*\*|\[?`(\w+))", table, re.M)]
    assert code == 0 and [line.strip() for line in shown] == list(dict.fromkeys(listed))
    assert set(COMMANDS) < set(listed)
