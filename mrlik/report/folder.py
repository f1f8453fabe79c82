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
from mrlik.report.page import report_html
from mrlik.specs.spec import Spec
from mrlik.storage.save import saved_text

_TABLES = ("beta", "real", "derived")
_FILES = ("models.csv", *(f"{name}.csv" for name in _TABLES), "profile.csv", "models.json", "report.html")
_LAST_COLUMNS = ("estimate", "se", "lcl", "ucl", "status", "ci_method")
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
    texts = {folder / f"{name}.csv": _for_spreadsheets(table) for name, table in tables.items()}
    texts[folder / "models.json"] = saved_text(models.record)
    texts[folder / "report.html"] = report_html(spec, models, profile)
    stale = [folder / "profile.csv"] if profile is None and _has_earlier_profile(folder) else []
    try:
        write_together(texts, remove=stale)
    except MrlikError as error:
        raise MrlikError(
            f"{error} The tables and report in {folder} are unchanged; the next run reuses these fits."
        ) from None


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
