"""What `mrlik fit --out` writes: CSV tables, the saved fits and a report."""

from __future__ import annotations

import os
import re
from pathlib import Path

import numpy as np
import pandas as pd

from mrlik.api.modelset import ModelSet
from mrlik.data.write import csv_text
from mrlik.errors import MrlikError
from mrlik.files import check_not_input, write_together
from mrlik.report.methods import methods_text
from mrlik.report.page import CAPTURES, Findings, data_tables, report_html
from mrlik.specs.spec import Spec
from mrlik.storage.save import saved_text

_TABLES = ("beta", "real", "derived")
_AVERAGES, _CAPTURES, _FIGURES, _METHODS, _SITES, _SDS, _EFFECTS = _BESIDE_THE_REPORT = (
    "report_averages.csv", "report_captures.csv", "report_figures.pdf", "report_methods.txt",
    "report_sites.csv", "report_sd.csv", "report_effects.csv",
)  # fmt: skip
"""Not every run has them all. No file of the user's is likely to have such a name."""
_FILES = (
    *(f"{name}.csv" for name in ("models", *_TABLES, "profile")),
    "models.json",
    "report.html",
    *_BESIDE_THE_REPORT,
)
_LAST_COLUMNS = ("estimate", "se", "lcl", "ucl", "status", "edf", "weight_covered", "ci_method")
_BYTE_ORDER_MARK = "\ufeff"
_PROFILE_HEADER = re.compile(r"parameter,index,(.*,)?estimate,se,lcl,ucl,status(,ci_method)?\n")


def check_folder(folder: Path, spec: Spec) -> None:
    """Refuse, before any work is done, to write over an input."""
    for name in _FILES:
        check_not_input(folder / name, spec.data.files)


def write_folder(folder: Path, spec: Spec, models: ModelSet, profile: pd.DataFrame | None) -> None:
    """All the files or none, so that the folder never mixes two runs."""
    tables = {"models": models.table} | {name: _of_every_model(models, name) for name in _TABLES}
    if profile is not None:
        tables["profile"] = _without_infinite_limits(profile)
    contents: dict[str, str | bytes] = {f"{name}.csv": _for_spreadsheets(own) for name, own in tables.items()}
    contents |= {"models.json": saved_text(models.record)} | _report(spec, models, profile)
    stale = [name for name in _BESIDE_THE_REPORT if name not in contents and os.path.isfile(folder / name)]
    stale += ["profile.csv"] if profile is None and _has_earlier_profile(folder) else []
    try:
        write_together(
            {folder / name: own for name, own in contents.items()}, remove=map(folder.joinpath, stale)
        )
    except MrlikError as error:
        raise MrlikError(
            f"{error} The tables and report in {folder} are unchanged; the next run reuses these fits."
        ) from None


def _report(spec: Spec, models: ModelSet, profile: pd.DataFrame | None) -> dict[str, str | bytes]:
    """The page, and what a paper takes from it, by the names of their files."""
    findings = Findings.of(models)
    captures = data_tables(models.fits[0]).get(CAPTURES)
    averaged = [_named_alike(one.table) for one in findings.averages if one.table is not None]
    contents: dict[str, str | bytes] = {
        _AVERAGES: _for_spreadsheets(_one_under_another(averaged, ["name", "derived"])) if averaged else "",
        _CAPTURES: "" if captures is None else _for_spreadsheets(captures),
        _SITES: _for_spreadsheets(models.best.given_history()) if models.best.model.extras.hidden else "",
        _SDS: _of_those_that_have_it(models, "sd"),
        _EFFECTS: _of_those_that_have_it(models, "effects"),
        _FIGURES: findings.figures.pdf,
        _METHODS: methods_text(models.record) + "\n",
        "report.html": report_html(spec, models, profile, findings),
    }
    return {name: content for name, content in contents.items() if content}


def _named_alike(average: pd.DataFrame) -> pd.DataFrame:
    """A parameter and a derived quantity can share a name."""
    renamed = average.rename(columns={"parameter": "name", "derived": "derived_"})
    return renamed.assign(derived="parameter" not in average)


def _for_spreadsheets(table: pd.DataFrame) -> str:
    """Excel reads UTF-8 only after a byte-order mark. Other readers trip on one, so ASCII goes without."""
    text = csv_text(table)
    return text if text.isascii() else _BYTE_ORDER_MARK + text


def _has_earlier_profile(folder: Path) -> bool:
    """Whether profile.csv is an earlier run's, and not a file of the user's that has the same name."""
    if not all(os.path.isfile(folder / name) for name in ("profile.csv", "models.json")):
        return False
    try:
        with (folder / "profile.csv").open(encoding="utf-8-sig", errors="replace") as lines:
            return bool(_PROFILE_HEADER.fullmatch(lines.readline()))
    except OSError:
        return False


def _of_every_model(models: ModelSet, name: str) -> pd.DataFrame:
    """The table `name` of each fit, one under another: the model, then every label, then the figures."""
    return _one_under_another([_named_for(fit.name, getattr(fit, name)) for fit in models], ["model"])


def _of_those_that_have_it(models: ModelSet, name: str) -> str:
    """The same as text, which is empty if no fit has any rows."""
    tables = [_named_for(fit.name, table) for fit in models if len(table := getattr(fit, name))]
    return _for_spreadsheets(_one_under_another(tables, ["model"])) if tables else ""


def _named_for(model: str, table: pd.DataFrame) -> pd.DataFrame:
    return table.rename(columns={"model": "model_"}).assign(model=model)  # a user's label can be "model"


def _one_under_another(tables: list[pd.DataFrame], first: list[str]) -> pd.DataFrame:
    table = _without_infinite_limits(pd.concat(tables, ignore_index=True))
    last = [column for column in _LAST_COLUMNS if column in table]
    labels = table.columns.difference([*first, *last], sort=False)
    return table[[*first, *labels, *last]]


def _without_infinite_limits(table: pd.DataFrame) -> pd.DataFrame:
    """They are left blank, as in JSON. A spreadsheet would take -inf for a formula."""
    return table.assign(**{side: table[side].where(np.isfinite(table[side])) for side in ("lcl", "ucl")})
