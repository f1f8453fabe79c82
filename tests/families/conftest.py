from functools import cache
from pathlib import Path

import pytest

import mrlik as mr

SPECS = Path(__file__).parents[2] / "model_specs"


@pytest.fixture(scope="session")
def run_spec():
    """The fits of a spec in model_specs/, all of which must converge."""

    @cache
    def run(name):
        spec = mr.load_spec(SPECS / f"{name}.toml")
        models = spec.run()
        assert [fit.converged for fit in models] == [True] * len(spec.models), models.failures
        return models

    return run
