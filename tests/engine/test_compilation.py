import json
import os
import subprocess
import sys

import jax
import numpy as np
import pytest

import mrlik as mr
from benchmarks import workloads
from mrlik.engine import compiled, kernels
from tests.conftest import ROOT
from tests.engine.passes import untidy
from tests.families.examples import EXAMPLES, IN_PACKAGE


@pytest.mark.slow
def test_a_grid_of_56_models_compiles_at_most_six_times(tmp_path, monkeypatch):
    workloads.write(tmp_path, "grid")
    monkeypatch.setattr(compiled, "_executables", {})
    monkeypatch.setenv("MRLIK_CACHE", "")
    compilations = []
    jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: compilations.append(event))
    models = mr.load_spec(tmp_path / "grid.toml").run()
    assert len(models) == 56
    assert all(fit.converged and len(fit.real) and fit.derived is not None for fit in models)
    assert 1 <= sum(event.endswith("backend_compile_duration") for event in compilations) <= 6


def test_a_bootstrap_of_the_dipper_compiles_nothing_after_its_first_replicate(shared, monkeypatch):
    fit = mr.CJS(phi="~ time").fit(mr.read(shared / "inp" / "dipper.inp", groups={"sex": ["M", "F"]}))
    counts, make_generator = [], np.random.default_rng

    def generator(seed):
        counts.extend([compiled.compilations] if isinstance(seed, list) else [])
        return make_generator(seed)

    monkeypatch.setattr("numpy.random.default_rng", generator)
    result = fit.estimate_chat("bootstrap", replicates=1000)
    assert (len(counts), result.failed) == (1000, 0)
    assert compiled.compilations == counts[1]


def test_results_are_float64_while_jax_is_left_in_float32(birds):
    fit = mr.CJS().fit(birds)
    assert jax.numpy.ones(1).dtype == "float32"
    assert abs(fit.record.likelihood.value(fit.record.theta).gradient).max() < 1e-7


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
def test_the_disk_cache_is_private_and_survives_damage(tmp_path):
    def fit(cache):
        command = [
            sys.executable,
            "-m",
            "mrlik",
            "fit",
            ROOT / "model_specs" / "gull.toml",
            "--json",
            "--model",
            "3",
        ]
        done = subprocess.run(
            command, env=os.environ | {"MRLIK_CACHE": str(cache)}, capture_output=True, check=True
        )
        return json.loads(done.stdout)

    private, exposed = tmp_path / "private", tmp_path / "exposed"
    cold = fit(private)
    assert private.stat().st_mode & 0o777 == 0o700
    kernels = sorted(private.iterdir())
    kernels[0].write_bytes(kernels[0].read_bytes()[:-9])
    assert fit(private) == cold
    exposed.mkdir()
    exposed.chmod(0o777)
    assert fit(exposed) == cold
    assert not list(exposed.iterdir())


@pytest.mark.parametrize("name", ["robust", "popan", "multistate"])
def test_all_that_follows_a_fit_uses_its_two_kernels(name, monkeypatch):
    monkeypatch.setattr(compiled, "_executables", {})
    model = IN_PACKAGE[name](**EXAMPLES[name].settings[""])
    fit = model.fit(untidy(name, dots=None), starts=1)
    assert len(fit.derived) and len(fit.simulate(seed=1)) and len(fit.expected())
    made = [kernel for kernel, *_ in compiled._executables]
    assert (made.count(kernels.slope), made.count(kernels.curvature)) == (1, 1)
