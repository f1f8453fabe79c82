import io
import json
import multiprocessing
import os
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pandas as pd
import pytest
from distributed import Client, LocalCluster, WorkerPlugin

import mrlik as mr
from mrlik.workers import run_all
from tests.conftest import ROOT

GULL = ROOT / "model_specs" / "gull.toml"


@pytest.fixture(scope="module")
def client():
    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        yield client


def everything(birds, executor):
    models = mr.compare(mr.CJS.grid(phi=["~ 1", "~ time", "~ sex"]), birds, executor=executor)
    restarted = mr.CJS(phi="~ time").fit(birds, starts=5, executor=executor)
    chat = models[0].estimate_chat("bootstrap", replicates=45, executor=executor)
    return (
        models.table,
        restarted.optima,
        models[0].profile([1, 2], executor=executor),
        pd.DataFrame([vars(chat)]),
    )


@pytest.mark.slow
def test_results_are_the_same_on_any_executor(birds, client):
    alone = everything(birds, None)
    with ThreadPoolExecutor(3) as threads:
        for executor in (threads, client.get_executor(pure=False)):
            for ours, theirs in zip(alone, everything(birds, executor), strict=True):
                pd.testing.assert_frame_equal(ours, theirs, check_exact=True)


class DieOnce(WorkerPlugin):
    def __init__(self, marker):
        self.marker = marker

    def transition(self, key, start, finish, **_):
        if finish == "executing":
            try:
                self.marker.touch(exist_ok=False)
            except FileExistsError:
                return
            os._exit(1)


@pytest.mark.slow
def test_a_worker_that_dies_in_mid_run_loses_nothing(client, command, tmp_path):
    client.register_plugin(DieOnce(tmp_path / "died"), name="die")
    done = command("fit", GULL, "--json", "--scheduler", client.scheduler.address)
    assert (tmp_path / "died").exists()
    assert json.loads(done.stdout) == json.loads(command("fit", GULL, "--json").stdout)


@pytest.mark.slow
def test_jobs_spawns_workers(command):
    assert command("fit", GULL, "--json", "--jobs", "2").stdout == command("fit", GULL, "--json").stdout


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
def test_a_forking_pool_is_refused_before_it_can_hang():
    with (
        ProcessPoolExecutor(mp_context=multiprocessing.get_context("fork")) as pool,
        pytest.raises(mr.MrlikError, match="spawn"),
    ):
        run_all(abs, [1, 2], pool)


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_goes_only_to_a_terminal(monkeypatch, capsys, terminal):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr("mrlik.workers.QUIET_SECONDS", 0)
    assert run_all(abs, [-1, -2], None, "models") == [1, 2]
    assert ("models" in stream.getvalue()) == terminal
    assert capsys.readouterr().out == ""
