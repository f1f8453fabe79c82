import os
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

import mrlik as mr
from mrlik.cli import main

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"


def pytest_addoption(parser):
    parser.addoption("--exhaustive", action="store_true", help="also run the slowest sweeps and simulations")


def is_routine(item):
    """A test is left to --exhaustive by its mark, or by its file's own choice among the parameters."""
    if item.get_closest_marker("exhaustive"):
        return False
    chooses = getattr(getattr(item, "module", None), "is_routine", None)
    return chooses is None or chooses(**item.callspec.params)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """A family's property tests share fits and kernels, so they go to one worker."""
    left_out = []
    for item in items:
        family = getattr(item, "callspec", None) and item.callspec.params.get("family")
        if item.path.parent.name == "properties" and isinstance(family, str):
            item.add_marker(pytest.mark.xdist_group(family))
        if not config.getoption("--exhaustive") and not is_routine(item):
            left_out.append(item)
    config.hook.pytest_deselected(items=left_out)
    items[:] = [item for item in items if item not in left_out]


@pytest.fixture(scope="session")
def shared():
    if not SHARED.is_dir():
        pytest.skip("the reference material in ../shared is absent")
    return SHARED


@pytest.fixture(scope="session", autouse=True)
def kernel_cache(tmp_path_factory):
    """One cache for the run and its workers, and never the user's own."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "kernels"
    os.environ.setdefault("MRLIK_CACHE", str(folder))


@pytest.fixture
def command(capsys):
    """Run the command line in this process."""

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        captured = capsys.readouterr()
        return SimpleNamespace(returncode=status, stdout=captured.out, stderr=captured.err)

    return run


@pytest.fixture(scope="session")
def birds():
    """Simulated birds on 7 occasions, with a group and a covariate that both act on survival."""
    rng = np.random.default_rng(5)
    first = rng.integers(0, 6, 500)
    frame = pd.DataFrame(
        {
            "ch": ["0" * start + "1" + "0" * (6 - start) for start in first],
            "sex": rng.choice(["F", "M"], 500),
            "mass": rng.normal(20, 2, 500).round(1),
        }
    )
    releases = mr.read(frame, groups=["sex"], time_covariates={"rain": [3, 1, 4, 1, 5, 9]})
    return mr.CJS(phi="~ sex + mass", p="~ 1").simulate(releases, [-4.5, 0.5, 0.25, 0.4], seed=1)
