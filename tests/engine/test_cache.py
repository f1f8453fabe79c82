import os
import subprocess
import sys

import pytest

from mrlik.engine import cache


def test_the_library_uses_the_users_cache_unless_it_is_turned_off(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.delenv("MRLIK_CACHE")
    assert cache.path_for("a kernel").parent == tmp_path / "mrlik"
    monkeypatch.setenv("MRLIK_CACHE", "")
    assert cache.path_for("a kernel") is None


@pytest.mark.slow
def test_a_cached_kernel_runs_where_jax_has_several_devices(tmp_path):
    code = "import mrlik as mr; print(mr.CJS().fit(mr.datasets.load('gull')).neg2loglik)"
    variables = os.environ | {"MRLIK_CACHE": str(tmp_path / "kernels"), "JAX_NUM_CPU_DEVICES": "2"}
    cold, warm = (
        subprocess.run([sys.executable, "-c", code], env=variables, capture_output=True, check=True).stdout
        for _ in range(2)
    )
    assert float(cold) == float(warm)
    assert list((tmp_path / "kernels").iterdir())
