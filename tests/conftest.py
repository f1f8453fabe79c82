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
    parser.addoption("--exhaustive", action="store_true", help="try every link and boundary in every family")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """Tests that share fits and kernels go to one worker: a family's property tests, or else a file."""
    left_out = []
    for item in items:
        family = getattr(item, "callspec", None) and item.callspec.params.get("family")
        by_family = item.path.parent.name == "properties" and isinstance(family, str)
        item.add_marker(pytest.mark.xdist_group(family if by_family else item.path.stem))
        is_routine = getattr(getattr(item, "module", None), "is_routine", None)
        if is_routine and not config.getoption("--exhaustive") and not is_routine(**item.callspec.params):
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
