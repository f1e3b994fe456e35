"""What differs on Windows, as far as it can be imitated: the default encoding, and folders with accents."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import single

from continuum import solve
from experiments.storage.checkpoints import CheckpointFolder
from experiments.storage.netcdf import NetCDFRecorder
from experiments.sweeps.execution import task

DECAY = single({"death": "m"}, parameters={"m": 1}, saves=4)


def test_text_with_no_encoding_is_an_error_in_any_process_that_a_test_starts():
    run = subprocess.run([sys.executable, "-c", "import os; open(os.devnull)"], capture_output=True)
    assert run.returncode and b"EncodingWarning" in run.stderr
    assert sys.flags.warn_default_encoding or "PYTEST_XDIST_WORKER" not in os.environ


@pytest.fixture
def accented(cli, tmp_path, monkeypatch):
    """Work in a folder with accents, which holds the temporary files too, with a netCDF4 that refuses such paths."""
    real, refused = netCDF4.Dataset, []

    class Standing(type):
        def __instancecheck__(cls, instance):
            return isinstance(instance, real)

        def __call__(cls, path, *arguments, **options):
            if options.get("memory") is None and not os.path.abspath(path).isascii():
                refused.append(path)
                raise PermissionError(13, "Permission denied", str(path))
            return real(path, *arguments, **options)

    for name in ("José", "public"):
        (tmp_path / name).mkdir()
    monkeypatch.chdir(tmp_path / "José")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "José"))
    monkeypatch.setenv("PUBLIC", str(tmp_path / "public"))
    monkeypatch.setattr(netCDF4, "Dataset", Standing("Dataset", (), {}))
    Path("decay.toml").write_text(DECAY.to_toml(), "utf-8")
    yield
    assert refused and not os.listdir(tmp_path / "public")


def stored(path, tmp_path):
    (tmp_path / "copy.nc").write_bytes(Path(path).read_bytes())
    return xr.load_dataset(tmp_path / "copy.nc")


def test_results_are_written_and_read_in_a_folder_with_accents(accented, cli, tmp_path):
    assert cli("solve", "decay.toml")[0] == 0
    xr.testing.assert_equal(stored("results/decay/continuum.nc", tmp_path), solve(DECAY))


def test_an_interrupted_run_resumes_in_a_folder_with_accents(accented, tmp_path):
    def interrupt(share):
        if share > 0.5:
            raise KeyboardInterrupt

    options = {"recorder": NetCDFRecorder(Path("run.nc")), "checkpoints": CheckpointFolder("checkpoints", 1e-9)}
    with pytest.raises(KeyboardInterrupt):
        solve(DECAY, progress=interrupt, **options)
    assert stored("run.partial.nc", tmp_path).attrs["status"] == "incomplete" and options["checkpoints"].holds(DECAY)
    with solve(DECAY, **options) as resumed:
        xr.testing.assert_equal(resumed, solve(DECAY))


def test_a_sweep_of_large_runs_in_a_folder_with_accents(accented, cli, monkeypatch):
    monkeypatch.setattr(task, "_MAX_BYTES_IN_MEMORY", 0)
    code, _, err = cli("sweep", "decay.toml", "--vary", "m=1,2", "--set", "time.discard=1", "--workers", 1)
    assert code == 0, err
    assert pd.read_csv("results/decay/sweep.csv")["mean_u"].tolist() == pytest.approx(np.exp([-1, -2]), rel=1e-3)
