"""The command as a process: Ctrl-C, workers that die, and standard streams that fail."""

import errno
import io
import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import contextmanager, nullcontext

import psutil
import pytest

import mrlik as mr
from mrlik import pools
from tests.conftest import ROOT, slow

GULL = ROOT / "model_specs" / "gull.toml"
MRLIK = [sys.executable, "-m", "mrlik"]
PATIENCE = 60
"""Seconds. What is waited for takes one or two; without the mend it takes many minutes."""
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and devices")


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        if time.monotonic() > deadline:
            pytest.fail("gave up waiting")
        time.sleep(0.05)
    return found


@contextmanager
def started(*arguments):
    """In a process group of its own, as a terminal would start it."""
    # A test run in the background ignores SIGINT, which its children would inherit; a handler they do not.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        process = subprocess.Popen(
            arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, start_new_session=True
        )
    finally:
        signal.signal(signal.SIGINT, before)
    with process:
        try:
            yield process
        except BaseException:
            os.killpg(process.pid, signal.SIGKILL)
            raise


def two_workers(process, cpu_seconds):
    children = psutil.Process(process.pid).children()
    workers = [child for child in children if "--multiprocessing-fork" in child.cmdline()]
    is_ready = len(workers) == 2 and all(worker.cpu_times().user >= cpu_seconds for worker in workers)
    return workers if is_ready else None


def has_ended(worker):
    try:
        return worker.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@posix
@pytest.mark.parametrize(
    ("ending", "cpu_seconds"), [slow("ctrl-c", 0.02), slow("ctrl-c", 1), slow("kill", 1)]
)
def test_no_worker_outlives_the_command(ending, cpu_seconds):
    with started(*MRLIK, "fit", GULL, "--jobs", "2", "--starts", "10000") as process:
        workers = wait_until(lambda: two_workers(process, cpu_seconds))
        if ending == "kill":
            process.kill()
        else:
            os.killpg(process.pid, signal.SIGINT)
        out, err = process.communicate(timeout=PATIENCE)
        wait_until(lambda: all(map(has_ended, workers)))
    if ending == "ctrl-c":
        assert (process.returncode, out, err) == (130, "", "")


@posix
@pytest.mark.parametrize(
    "work",
    [
        "ready(); time.sleep(600)",
        "ready(); hashlib.pbkdf2_hmac('sha512', b'', b'', 2**31 - 1)",  # like a compilation, deaf to signals
        "type('Finaliser', (), {'__del__': lambda _: (ready(), time.sleep(600))})(); time.sleep(600)",
    ],
    ids=["python", "compiled", "finaliser"],
)
def test_ctrl_c_ends_the_command_whatever_it_is_doing(work):
    script = (
        "import hashlib, sys, time, types, mrlik.cli\n"
        "def ready(): print('ready', flush=True)\n"
        f"def carry_out(options): {work}\n"
        "mrlik.commands = types.SimpleNamespace(carry_out=carry_out)\n"
        "mrlik.cli.run()"
    )
    with started(sys.executable, "-c", script, "fit", "any.toml") as process:
        assert process.stdout.readline() == "ready\n"
        time.sleep(0.1)  # so that the signal most likely finds it at work
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=PATIENCE) == ("", "")
    assert process.returncode == 130


@posix
@pytest.mark.slow
def test_a_dead_process_is_named_as_the_cause():
    with started(*MRLIK, "fit", GULL, "--jobs", "2", "--starts", "10000") as process:
        wait_until(lambda: two_workers(process, 0.5))[0].kill()
        _, err = process.communicate(timeout=PATIENCE)
    assert (process.returncode, err.count("\n")) == (1, 1)
    assert "a worker process died" in err


class BreaksAfter(Executor):
    """As a process pool: one task is lost with its worker, and the rest are refused."""

    def __init__(self, tasks):
        self.left = tasks

    def submit(self, work, task):
        self.left -= 1
        if self.left < -1:
            raise BrokenExecutor
        future = Future()
        if self.left < 0:
            future.set_exception(BrokenExecutor())
        else:
            future.set_result(work(task))
        return future


@pytest.fixture
def fit_until_broken(command, monkeypatch):
    def fit(tasks, spec, *flags):
        monkeypatch.setattr(pools, "own_processes", lambda jobs: nullcontext(BreaksAfter(tasks)))
        return command("fit", spec, "--jobs", "2", "--json", *flags)

    return fit


def test_the_models_that_finished_are_ranked_written_and_resumed_from(fit_until_broken, tmp_path):
    done = fit_until_broken(1, GULL, "--out", tmp_path)
    kept, *lost = json.loads(done.stdout)["models"]
    assert (done.returncode, done.stderr.count("\n"), kept["weight"]) == (1, 1, 1)
    assert "2 of 3 models not fitted, because a worker process died" in done.stderr
    assert list(mr.load(tmp_path / "models.json").failures.values()) == [model["error"] for model in lost]
    assert fit_until_broken(2, GULL, "--out", tmp_path).returncode == 0


def test_the_fits_outlast_workers_lost_in_a_profile(fit_until_broken, tmp_path):
    (tmp_path / "all.csv").write_text("ch,freq\n11,20\n")
    spec = tmp_path / "spec.toml"
    spec.write_text('family = "cjs"\nstarts = 1\n[data]\nfile = "all.csv"\n[[model]]\np = 1')
    assert fit_until_broken(99, spec, "--out", tmp_path / "out").returncode == 0
    done = fit_until_broken(0, spec, "--out", tmp_path / "out", "--profile")
    assert (done.returncode, json.loads(done.stdout)["models"][0]["converged"]) == (1, True)
    assert "no profile intervals, because a worker process died" in done.stderr


@pytest.mark.slow
def test_the_fits_outlast_workers_lost_in_a_bootstrap(birds):
    fits = [mr.CJS().fit(birds)]
    with pytest.warns(mr.MrlikWarning, match="c-hat was estimated without the workers"):
        models = mr.compare(fits, chat="bootstrap", executor=BreaksAfter(0))
    assert "by the bootstrap method" in repr(models)


def test_windows_gets_no_more_jobs_than_it_allows(monkeypatch, capsys):
    asked = []
    monkeypatch.setattr(pools, "_Pool", lambda jobs, *_, **__: asked.append(jobs) or nullcontext())
    for platform in ("win32", "linux"):
        with monkeypatch.context() as patch:
            patch.setattr(pools, "sys", type("Sys", (), {"platform": platform}))
            with pools.own_processes(64):
                pass
    assert asked == [61, 64]
    assert capsys.readouterr().err == "mrlik: --jobs 64: using 61 workers, the most that Windows allows.\n"


class Failing(io.StringIO):
    def __init__(self, code):
        super().__init__()
        self.code = code

    def write(self, text):
        raise OSError(self.code, os.strerror(self.code))


def closed():
    stream = io.StringIO()
    stream.close()
    return stream


@pytest.mark.parametrize(
    ("stream", "status", "cause"),
    [
        (Failing(errno.EPIPE), 141, None),
        (Failing(errno.EINVAL), 141, None),
        (Failing(errno.ENOSPC), 2, os.strerror(errno.ENOSPC)),
        (closed(), 2, "it is closed"),
        (None, 2, "it is closed"),
    ],
)
def test_standard_output_that_fails(command, monkeypatch, stream, status, cause):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", stream)
        done = command("show", GULL)
    message = f"mrlik: cannot write to standard output ({cause}).\n" if cause else ""
    assert (done.returncode, done.stderr) == (status, message)


@pytest.mark.parametrize(("stream", "status"), [(Failing(errno.EPIPE), 141), (None, 0)])
def test_the_folder_is_written_though_nobody_reads_the_output(command, monkeypatch, tmp_path, stream, status):
    monkeypatch.setattr("mrlik.report.folder.report_html", lambda *_: "")
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", stream)
        assert command("fit", GULL, "--out", tmp_path).returncode == status
    assert len(mr.load(tmp_path / "models.json")) == 3


def test_without_standard_error_no_message_joins_the_output(command, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", None)
        done = command("show", "absent.toml")
    assert (done.returncode, done.stdout) == (2, "")


@pytest.mark.parametrize(("arguments", "status"), [(["show", GULL], 141), (["--help"], 0)])
def test_a_closed_pipe_ends_the_process_quietly(arguments, status):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as pipe:
        done = subprocess.run([*MRLIK, *arguments], stdout=pipe, stderr=subprocess.PIPE)
    assert (done.returncode, done.stderr) == (status, b"")


def test_redirected_output_is_utf8_whatever_the_code_page(tmp_path):
    (tmp_path / "a.csv").write_text("ch,site\n110,Łódź\n101,Tromsø\n", "utf-8")
    (tmp_path / "a.toml").write_text('family = "cjs"\n[data]\nfile = "a.csv"\ngroups = ["site"]\n[[model]]')
    variables = os.environ | {"PYTHONIOENCODING": "cp1252"}
    done = subprocess.run([*MRLIK, "export", tmp_path / "a.toml"], env=variables, capture_output=True)
    assert all(site.encode() in done.stdout for site in ("Łódź", "Tromsø"))
