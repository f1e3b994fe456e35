"""A pytest plugin for .ci/versions, which marks whole files of tests for its two runs."""

import pytest

FILES = {
    "core": [
        "ecomodel/test_expressions.py",
        "ecomodel/test_scenarios.py",
        "continuum/test_linear_theory.py",
        "bridge/test_fitting.py",
        "bridge/test_tables.py",
        "experiments/test_commands.py",
        "experiments/test_stored_samples.py",
    ],
    "mesa": ["bridge/test_coarse_graining.py", "processes/test_changes_of_class.py"],
}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    for marker, names in FILES.items():
        paths = {config.rootpath / "tests" / name for name in names}
        if missing := [str(path) for path in paths if not path.exists()]:
            raise pytest.UsageError(f"{__file__} lists tests that do not exist: {missing}")
        for item in items:
            if item.path in paths:
                item.add_marker(marker)
