"""A program written against any release keeps working, and so do its specs."""

import importlib
import re
import shutil

import matplotlib
import pytest

import mrlik as mr
from mrlik.families import FAMILIES
from tests.promises.releases import BLOCKS, in_every_release, read_json
from tests.promises.surface import REQUIRED, surface


@pytest.fixture
def own_families():
    """A page may add a family, which other tests must not see."""
    registered = dict(FAMILIES)
    yield
    FAMILIES.clear()
    FAMILIES.update(registered)


@pytest.fixture(scope="module")
def today(tmp_path_factory):
    return surface(tmp_path_factory.mktemp("surface"))


@pytest.mark.slow
@in_every_release("page", "manual/*.txt")
def test_the_examples_of_a_released_manual_run(page, tmp_path, monkeypatch, own_families):
    """A TOML block that starts with a comment naming a file is written to that file."""
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    shutil.copytree(page.parent.parent / "model_specs", "model_specs")
    namespace = {"__name__": "manual"}
    for language, code in re.findall(BLOCKS, page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE):
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        elif name := re.match(r"# (\w+\.toml)\n", code):
            (tmp_path / name[1]).write_text(code, encoding="utf-8")
    assert namespace["mr"] is mr


@in_every_release("path", "model_specs/*.toml")
def test_a_released_spec_lays_out_the_same_models_and_betas(path):
    spec = mr.load_spec(path)
    found = [[model.name, list(model.design(spec.data).beta_names)] for model in spec.models]
    assert found == read_json(path.parent / "beta_names.json")[path.name]


@in_every_release("path", "surface.json")
def test_no_public_name_argument_flag_or_json_key_has_gone(path, today):
    gone = [
        f"{heading}: {word}"
        for heading, words in read_json(path).items()
        for word in words
        if not heading.startswith(REQUIRED) and word not in today.get(heading, [])
    ]
    assert gone == []


@in_every_release("path", "surface.json")
def test_no_function_requires_more_arguments(path, today):
    added = [
        f"{heading}: {word}"
        for heading, words in read_json(path).items()
        for word in today.get(heading, [])
        if heading.startswith(REQUIRED) and word not in words
    ]
    assert added == []


@in_every_release("path", "modules.txt")
def test_every_released_module_still_imports(path):
    for name in path.read_text().split():
        assert importlib.import_module(name).__name__ == name


def test_a_moved_module_gives_the_very_same_objects():
    from mrlik.families.model import Model
    from mrlik.inference.fit import Fit
    from mrlik.inference.fitting import compare
    from mrlik.inference.ucare import gof

    from mrlik.inference import jolly

    assert (Model, Fit, compare, gof) == (mr.families.Model, mr.Fit, mr.compare, mr.gof)
    assert jolly.analyse is importlib.import_module("mrlik.analyses.jolly").analyse
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("mrlik.inference.never_existed")
