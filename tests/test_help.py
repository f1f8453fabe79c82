"""`help()` is enough for every public name, and the site's API reference shows those names and no others."""

import inspect
import re
import subprocess
import sys

import pytest

import mrlik as mr
from mrlik.analyses.jolly import Analysis, analyse
from mrlik.analyses.residents import ResidentAbundance
from mrlik.api.posterior import Posterior
from mrlik.checks.overdispersion import Overdispersion
from mrlik.checks.pearson import PearsonTest
from mrlik.checks.ucare import GoodnessOfFit
from mrlik.data.summaries import cohort_data, marray_data
from mrlik.design.design import Design
from mrlik.design.study import Cells
from mrlik.engine.traceable import LogLikelihood
from mrlik.estimates.variance_components import VarianceComponents
from mrlik.families import Model, Stratum, Study
from mrlik.specs.spec import Spec
from tests.conftest import ROOT
from tests.promises.surface import DOCUMENTED

PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (mr, mr.classic, mr.datasets, mr.plot, mr.families)
    for name in module.__all__
    if not inspect.ismodule(getattr(module, name))
} | {
    "mrlik.data.summaries.marray_data": marray_data,
    "mrlik.data.summaries.cohort_data": cohort_data,
    "mrlik.inference.jolly.analyse": analyse,
}
"""The classes and functions, by the names under which users import them."""

CLASSES = {
    "Data": mr.Data,
    "Model": Model,
    "Design": Design,
    "Fit": mr.Fit,
    "ModelSet": mr.ModelSet,
    "log_likelihood()": LogLikelihood,
    "sample()": Posterior,
    "Spec": Spec,
    "Study": Study,
    "Stratum": Stratum,
    "cells": Cells,
    "gof()": GoodnessOfFit,
    "pearson()": PearsonTest,
    "estimate_chat()": Overdispersion,
    "variance_components()": VarianceComponents,
    "resident_abundance()": ResidentAbundance,
    "analyse()": Analysis,
}
"""The class behind each heading of DOCUMENTED."""

MEMBERS = [(CLASSES[kind], name) for kind, names in DOCUMENTED.items() for name in names.split()]
METHODS = {
    f"{owner.__name__}.{name}": getattr(owner, name)
    for owner, name in MEMBERS
    if inspect.isfunction(getattr(owner, name, None)) or inspect.ismethod(getattr(owner, name, None))
}
NEVER_CONSTRUCTED = (mr.Data, mr.Fit, mr.ModelSet, Study, Stratum, mr.MrlikError, mr.MrlikWarning)
HEADING = re.compile(r'<h(\d) id="([\w.]+)" class="doc doc-heading">(.*?)</h\d>', re.DOTALL)


def is_family(thing):
    return inspect.isclass(thing) and issubclass(thing, Model) and thing is not Model


def arguments_of(thing):
    """A family's are its parameters and options. Those that every family takes are described by `Model`."""
    if thing in NEVER_CONSTRUCTED:
        return []
    if is_family(thing):
        return [*thing.names, *thing.options]
    return [name for name in inspect.signature(thing).parameters if name != "self"]


def section(thing, title):
    """The indented lines under a title of a Google-style docstring. An inherited docstring does not count."""
    match = re.search(rf"^{title}:\n((?:    .*\n|\n)+)", inspect.cleandoc(thing.__doc__ or "") + "\n", re.M)
    return match[1] if match else ""


@pytest.mark.parametrize("name", PUBLIC | METHODS)
def test_the_docstring_describes_every_argument(name):
    thing = (PUBLIC | METHODS)[name]
    assert thing.__doc__
    described = re.findall(r"^    \**(\w+):", section(thing, "Args"), re.M)
    assert [argument for argument in arguments_of(thing) if argument not in described] == []


@pytest.mark.parametrize("name", PUBLIC)
def test_the_docstring_has_an_example(name):
    assert ">>> " in section(PUBLIC[name], "Examples")


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    pytest.importorskip("mkdocstrings")
    folder = tmp_path_factory.mktemp("site")
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", folder]
    built = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
    return folder


def headings(site):
    """The text of each heading in the API reference. A member's has its class in front, as in "Fit.save"."""
    for page in (site / "api").glob("*.html"):
        for level, path, markup in HEADING.findall(page.read_text(encoding="utf-8")):
            if level == "3":
                yield ".".join(path.split(".")[-2:])
            else:
                yield re.sub("<.*?>|&para;", "", markup).strip()


def test_the_api_reference_has_every_public_name_and_no_other(site):
    only_returned = [owner.__name__ for owner in CLASSES.values() if owner not in PUBLIC.values()]
    members = {f"{owner.__name__}.{name}" for owner, name in MEMBERS}
    wanted = {*PUBLIC, *only_returned, *members}
    assert set(headings(site)) == wanted, "list each public name, and no other, in a page of docs/api/"
    assert len(list(headings(site))) == len(wanted)
