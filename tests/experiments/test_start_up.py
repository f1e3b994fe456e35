"""What a command does while the user waits: signs of life, imports, and compiling in the workers."""

import subprocess
import sys
import threading
import time

import pytest

from ecomodel import load
from experiments.terminal import pulse
from experiments.terminal.output import progress_bar
from experiments.terminal.pulse import LONGEST_SILENCE, PULSE, Pulse
from experiments.workers import _first_step


def test_a_line_is_due_after_each_silence_and_never_within_other_output(capsys):
    watch, start = Pulse(), time.monotonic()
    for silences, due in ((1.1, True), (2.0, False), (2.2, True)):
        assert 0 < watch.beat(start + silences * LONGEST_SILENCE) < 5
        assert capsys.readouterr().err.startswith("Still working (") == due
    with watch.held():
        watch.beat(start + 10 * LONGEST_SILENCE)
    assert capsys.readouterr() == ("", "")


def test_off_a_terminal_the_progress_comes_in_lines(capsys, monkeypatch):
    beaten, beat = threading.Event(), PULSE.beat
    monkeypatch.setattr(pulse, "LONGEST_SILENCE", 0.001)
    with progress_bar("Individuals") as progress:
        progress(0.25)
        monkeypatch.setattr(PULSE, "beat", lambda now: (beat(now + 1), beaten.set())[0])
        with PULSE.beating():
            assert beaten.wait(60)
    out, err = capsys.readouterr()
    assert not out and err.startswith("Individuals ...\nIndividuals: 25% (") and not PULSE.activity


def test_a_rehearsal_leaves_faults_to_the_real_run(capsys):
    _first_step(load("pursuit", {"species.N.birth": "N - 5"}), fields_first=True)
    assert capsys.readouterr() == ("", "")


@pytest.mark.slow
def test_solving_imports_neither_mesa_nor_the_plotting_libraries(tmp_path):
    command = [sys.executable, "-X", "importtime", "-m", "experiments", "solve", "pursuit", "--set", "time.end=260"]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, check=True, encoding="utf-8").stderr
    imported = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "numba" in imported and not imported & {"mesa", "seaborn", "matplotlib"}
