"""What `mrlik fit --out` writes: CSV tables, the saved fits and a report."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd

from mrlik.api.modelset import ModelSet
from mrlik.data.write import csv_text
from mrlik.files import check_not_input, write_atomically
from mrlik.report.page import report_html
from mrlik.specs.spec import Spec

_TABLES = ("beta", "real", "derived")
_FILES = ("models.csv", *(f"{name}.csv" for name in _TABLES), "profile.csv", "models.json", "report.html")
_LAST_COLUMNS = ("estimate", "se", "lcl", "ucl", "status", "ci_method")


def check_folder(folder: Path, spec: Spec) -> None:
    """Refuse, before any work is done, to write over an input."""
    for name in _FILES:
        check_not_input(folder / name, spec.data.files)


def write_folder(folder: Path, spec: Spec, models: ModelSet, profile: pd.DataFrame | None) -> None:
    models.save(folder / "models.json")
    write_atomically(folder / "models.csv", csv_text(models.table))
    for name in _TABLES:
        write_atomically(folder / f"{name}.csv", csv_text(_of_every_model(models, name)))
    if profile is not None:
        write_atomically(folder / "profile.csv", csv_text(_without_infinite_limits(profile)))
    write_atomically(folder / "report.html", report_html(spec, models, profile))


def _of_every_model(models: ModelSet, name: str) -> pd.DataFrame:
    """The table `name` of each fit, one under another: the model, then every label, then the figures."""
    tables = []
    for fit in models:
        own = getattr(fit, name).rename(columns={"model": "model_"})  # a user's label can be called "model"
        tables.append(own.assign(model=fit.name))
    table = _without_infinite_limits(pd.concat(tables, ignore_index=True))
    last = [column for column in _LAST_COLUMNS if column in table]
    labels = table.columns.difference(["model", *last], sort=False)
    return table[["model", *labels, *last]]


def _without_infinite_limits(table: pd.DataFrame) -> pd.DataFrame:
    """They are left blank, as in JSON. A spreadsheet would take -inf for a formula."""
    return table.assign(**{side: table[side].where(np.isfinite(table[side])) for side in ("lcl", "ucl")})
