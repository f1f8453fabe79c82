"""A Dask cluster that loses a worker, loses its scheduler, or has no workers."""

import json
import os
import select
import subprocess
import sys
import time

import pytest
from distributed import Client, LocalCluster, WorkerPlugin

from tests.faults.test_running import GULL, MRLIK, PATIENCE, posix, started, wait_until

pytestmark = [pytest.mark.slow, posix]

SCHEDULER = """
import time, distributed
scheduler = distributed.LocalCluster(
    n_workers=1, threads_per_worker=1, processes=False, protocol="tcp://", host="127.0.0.1",
    scheduler_port=0, dashboard_address="127.0.0.1:0", worker_dashboard_address="127.0.0.1:0",
)
print(scheduler.scheduler_address, flush=True)
time.sleep(600)
"""
"""A cluster in one process, which can be killed as a whole."""


class StallOnSecondTask(WorkerPlugin):
    """Once the first model's result is safe with the command, the worker dies or waits."""

    def __init__(self, folder, dies):
        self.folder, self.dies, self.begun = folder, dies, 0

    def setup(self, worker):
        from mrlik.api import fitting

        solve = fitting.solve_design

        def stalling(design, *arguments):
            self.begun += 1
            if self.begun == 2 and not (self.folder / "stalled").exists():
                wait_until(lambda: list(self.folder.glob("checkpoints/*.json")))
                (self.folder / "stalled").touch()
                if self.dies:
                    os._exit(1)
                time.sleep(600)
            return solve(design, *arguments)

        fitting.solve_design = stalling


def stall(address, folder, *, dies):
    with Client(address) as client:
        client.register_plugin(StallOnSecondTask(folder, dies))


def errors_of(output):
    return [model.get("error") for model in json.loads(output)["models"]]


def test_an_empty_cluster_is_noticed_and_a_killed_worker_loses_only_its_own_model(tmp_path):
    with LocalCluster(
        n_workers=0,
        threads_per_worker=1,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"allowed_failures": 0},
    ) as cluster:
        address = cluster.scheduler_address
        stall(address, tmp_path, dies=True)
        with started(*MRLIK, "fit", GULL, "--json", "--out", tmp_path, "--scheduler", address) as process:
            assert select.select([process.stderr], [], [], PATIENCE)[0]
            assert f"the cluster at {address} has no workers" in process.stderr.readline()
            cluster.scale(1)
            out, err = process.communicate(timeout=PATIENCE)
    (line,) = [line for line in err.splitlines() if "has no workers" not in line]
    assert process.returncode == 1
    assert "models not fitted, because a Dask worker died" in line
    assert None in errors_of(out) and any(errors_of(out))


def test_a_lost_scheduler_leaves_the_models_that_finished(tmp_path):
    with subprocess.Popen([sys.executable, "-c", SCHEDULER], stdout=subprocess.PIPE, text=True) as cluster:
        try:
            address = cluster.stdout.readline().strip()
            stall(address, tmp_path, dies=False)
            with started(*MRLIK, "fit", GULL, "--json", "--out", tmp_path, "--scheduler", address) as process:
                wait_until((tmp_path / "stalled").exists)
                cluster.kill()
                out, err = process.communicate(timeout=PATIENCE)
        finally:
            cluster.kill()
    assert process.returncode == 1
    assert (
        err
        == "mrlik: 2 of 3 models not fitted, because the Dask scheduler was lost, or cancelled the work.\n"
    )
    assert errors_of(out).count(None) == 1
    assert (tmp_path / "report.html").exists()
