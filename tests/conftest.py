"""The tiers of the suite, and the fixtures that all of it shares.

A plain run takes the tests that have none of three marks. Each option adds to them:

    --reference    `reference`: the test reads ../shared, and is skipped where that is absent
    --slow         `slow`: larger studies and sweeps
    --exhaustive   `exhaustive`: too slow even for CI. This option runs everything.

CI makes the plain run, which has five minutes on two cores, and then the rest of its own share:

    pytest -n 2 --reference --slow -m "reference or slow"

Put a mark on a test, or on one of its cases with `slow(...)` or `exhaustive(...)`. Asking for the `shared`
fixture gives the mark `reference`. A test with several marks runs only if all of them are asked for.

Most of a test's time goes to compiling kernels, which are kept for the whole run. Each family, set of
options, timetable and set of links needs its own. So a test is nearly free if it fits a study that others
fit too: `birds` below, the gulls, or one of tests/families/examples.py.
"""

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
TIERS = ("reference", "slow", "exhaustive")


def slow(*values):
    """The parameters of one slow case of a test."""
    return pytest.param(*values, marks=pytest.mark.slow)


def exhaustive(*values):
    return pytest.param(*values, marks=pytest.mark.exhaustive)


def pytest_addoption(parser):
    parser.addoption("--reference", action="store_true", help="also run the tests that read ../shared")
    parser.addoption("--slow", action="store_true", help="also run the larger studies and sweeps")
    parser.addoption("--exhaustive", action="store_true", help="run every test")


def is_asked_for(item, config):
    if config.getoption("--exhaustive"):
        return True
    return all(config.getoption(f"--{tier}") for tier in TIERS if item.get_closest_marker(tier))


def worker_group(item):
    """Tests that share fits and kernels go to one worker, or both workers would make them at once.

    They are the tests of one file or, among the properties, of one family.
    """
    parameters = item.callspec.params if hasattr(item, "callspec") else {}
    if item.path.parent.name == "properties" and "family" in parameters:
        return parameters["family"]
    return item.nodeid.partition("::")[0]


@pytest.hookimpl(tryfirst=True)  # so that -m and xdist see the marks added here
def pytest_collection_modifyitems(config, items):
    kept, left_out = [], []
    for item in items:
        if "shared" in item.fixturenames:
            item.add_marker(pytest.mark.reference)
        item.add_marker(pytest.mark.xdist_group(worker_group(item)))
        if is_asked_for(item, config):
            kept.append(item)
        else:
            left_out.append(item)
    config.hook.pytest_deselected(items=left_out)
    items[:] = kept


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


@pytest.fixture(scope="session")
def five_years(birds):
    """The first 5 occasions of `birds`. Several tests fit POPAN, Pradel and Closed to that timetable."""
    frame = birds.to_frame()
    frame["ch"] = frame.ch.str[:5]
    return mr.read(frame[frame.ch != "00000"], groups=["sex"])
