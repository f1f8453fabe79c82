"""The manual's examples run, and its reference pages name everything that is public."""

import re
import shutil

import matplotlib
import pytest

import mrlik as mr
from mrlik import cli
from mrlik.families import FAMILIES
from mrlik.limits import LIMITS
from tests.conftest import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TEXT = "\n".join(page.read_text() for page in PAGES)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in page.read_text()], ids=lambda page: page.name
)
def test_the_examples_run(page, tmp_path, monkeypatch):
    """A TOML block that starts with a comment naming a file is written to that file."""
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "model_specs", "model_specs")
    registered, namespace = dict(FAMILIES), {"__name__": "manual"}
    try:
        for language, code in re.findall(
            r"^```(python|toml)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE
        ):
            if language == "python":
                exec(compile(code, page.name, "exec"), namespace)
            elif name := re.match(r"# (\w+\.toml)\n", code):
                (tmp_path / name[1]).write_text(code)
    finally:
        FAMILIES.clear()
        FAMILIES.update(registered)
    assert namespace["mr"] is mr


def test_links_between_pages_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#:]+)(?:#[\w-]+)?\)", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)


def test_every_public_name_flag_and_limit_is_documented():
    commands = cli.parser()._subparsers._group_actions[0].choices
    flags = {
        flag for command in commands.values() for action in command._actions for flag in action.option_strings
    }
    options = {option for family in FAMILIES.values() for option in family.options}
    for name in [*mr.__all__, *commands, *(flags - {"-h"}), *options, *LIMITS]:
        assert name in TEXT, name
    assert all(getattr(mr, name) for name in mr.__all__)
