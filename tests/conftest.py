import os

import pytest
from hypothesis import HealthCheck, settings

from experiments.cli import main

if "PYTEST_XDIST_WORKER" in os.environ:  # every core has a test already; those about threads ask for their own
    os.environ |= {"NUMBA_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_configure(config):
    """Make it an error to read or write text in the machine's own encoding, which on Windows is not UTF-8.

    Python looks at this setting when it starts, so it holds in the workers that run the tests and in every process that
    a test starts. With -n0, set PYTHONWARNDEFAULTENCODING=1 yourself.
    """
    excused = [entry for entry in config.getini("filterwarnings") if ":EncodingWarning:" in entry]
    os.environ["PYTHONWARNDEFAULTENCODING"] = "1"
    os.environ["PYTHONWARNINGS"] = ",".join(["error::EncodingWarning", *excused])


def pytest_collection_modifyitems(items):
    """The longest goes first, so that the others run beside it."""
    items.sort(key=lambda item: item.name != "test_the_papers")


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run the command line in an empty folder. Gives the exit code, standard output and standard error."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return (stop.value.code, *capsys.readouterr())

    return run
