"""Writing to links, pipes, locked files and forbidden folders; and an output folder that is used again."""

import codecs
import os
import stat
from pathlib import Path

import pandas as pd
import pytest

import mrlik as mr
from mrlik.files import write_atomically
from tests.conftest import ROOT

GULL = ROOT / "model_specs" / "gull.toml"
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX links, modes and pipes")
not_root = pytest.mark.skipif(os.name != "posix" or os.geteuid() == 0, reason="root may write anywhere")


@posix
@pytest.mark.parametrize("exists", [True, False])
def test_a_link_is_followed(tmp_path, exists):
    if exists:
        (tmp_path / "target").write_text("old")
    (tmp_path / "link").symlink_to("target")
    write_atomically(tmp_path / "link", "new")
    assert (tmp_path / "link").is_symlink()
    assert (tmp_path / "target").read_text() == "new"


@posix
@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_a_file_keeps_its_mode(tmp_path, mode):
    (path := tmp_path / "file").touch()
    path.chmod(mode)
    write_atomically(path, "new")
    assert (stat.S_IMODE(path.stat().st_mode), path.read_text()) == (mode, "new")


@posix
def test_a_pipe_is_written_through(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)) as reader:
        write_atomically(pipe, "new")
        assert reader.read() == "new"
    assert pipe.is_fifo()


@posix
def test_a_file_that_the_shell_has_opened_is_added_to(tmp_path):
    (log := tmp_path / "log").write_text("old ")
    with log.open("a") as stream:
        write_atomically(f"/dev/fd/{stream.fileno()}", "new")
    assert log.read_text() == "old new"


@posix
def test_the_longest_name_is_written_and_a_longer_refused(tmp_path):
    name = "a" * os.pathconf(tmp_path, "PC_NAME_MAX")
    write_atomically(tmp_path / name, "new")
    with pytest.raises(mr.MrlikError, match="too long"):
        write_atomically(tmp_path / f"{name}a", "new")
    assert os.listdir(tmp_path) == [name]


@pytest.mark.parametrize("name", [".", "absent/file", "file/file"])
def test_what_cannot_be_a_file_gets_one_line(command, tmp_path, name):
    (tmp_path / "file").touch()
    done = command("export", GULL, "--model", "1", "--out", tmp_path / name)
    assert (done.returncode, done.stderr.count("\n"), os.listdir(tmp_path)) == (2, 1, ["file"])


@not_root
@pytest.mark.parametrize("name", ["export", "simulate", "fit"])
def test_a_forbidden_folder_gets_one_line(command, tmp_path, name):
    (folder := tmp_path / "forbidden").mkdir(0)
    done = command(name, GULL, "--model", "1", "--out", folder / "out")
    folder.chmod(0o700)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "Permission denied" in done.stderr and "Excel" not in done.stderr


@not_root
def test_a_read_only_file_is_kept(tmp_path):
    (path := tmp_path / "file").write_text("old")
    path.chmod(0o444)
    with pytest.raises(mr.MrlikError, match="read-only"):
        write_atomically(path, "new")
    assert (os.listdir(tmp_path), path.read_text()) == (["file"], "old")


@pytest.fixture
def fit(command, tmp_path, monkeypatch):
    """Into tmp_path. The report, whose figures take most of the time, is cut down to the models' names."""
    monkeypatch.setattr(
        "mrlik.report.folder._report", lambda _, models, __: {"report.html": str(models.table.name)}
    )
    return lambda *flags, spec=GULL: command("fit", spec, "--out", tmp_path, *flags)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def test_an_earlier_profile_is_removed_and_nothing_of_the_users(fit, tmp_path):
    (tmp_path / "notes.csv").write_text("mine")
    fit("--profile")
    before = set(contents(tmp_path))
    fit("--model", "3")
    assert before - set(contents(tmp_path)) == {"profile.csv"}
    (tmp_path / "profile.csv").write_text("depth,temperature\n1,12\n")
    fit()
    assert (tmp_path / "profile.csv").read_text() == "depth,temperature\n1,12\n"


@pytest.mark.parametrize("locked", ["models.csv", "real.csv", "report.html"])
def test_a_locked_file_leaves_the_earlier_run_whole_and_the_results_printed(
    fit, tmp_path, monkeypatch, locked
):
    fit("--profile")
    (tmp_path / "beta.csv").unlink()
    before = contents(tmp_path)
    replace = Path.replace

    def replace_as_windows_does(path, target):
        if target.name == locked:
            raise PermissionError(13, "Access is denied")
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", replace_as_windows_does)
    done = fit("--model", "3")
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert locked in done.stderr and "close the file" in done.stderr
    assert "Real parameters" in done.stdout
    assert contents(tmp_path) == before


def test_only_a_table_that_needs_it_has_a_byte_order_mark(fit, tmp_path):
    spec = tmp_path / "spec.toml"
    for name, has_mark in (("Tromsø", True), ("Tromso", False)):
        spec.write_text(f'family = "cjs"\ndata.dataset = "gull"\n[[model]]\nname = "{name}"', "utf-8")
        fit(spec=spec)
        assert (tmp_path / "real.csv").read_bytes().startswith(codecs.BOM_UTF8) == has_mark
        assert set(pd.read_csv(tmp_path / "real.csv").model) == {name}
