"""The benchmarks are too long to run here, but they must not be broken by a name that moves."""

import subprocess
import sys

import pytest

from tests.conftest import ROOT


@pytest.mark.slow
def test_every_benchmark_imports():
    folder = ROOT / "benchmarks"
    modules = ", ".join(path.stem for path in sorted(folder.glob("*.py")))
    done = subprocess.run(
        [sys.executable, "-B", "-c", f"import {modules}"], cwd=folder, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
