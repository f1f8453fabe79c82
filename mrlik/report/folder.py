"""What `mrlik fit --out` writes: CSV tables, the saved fits and a report."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

from mrlik.api.modelset import ModelSet
from mrlik.data.write import csv_text
from mrlik.files import check_not_input, write_atomically
from mrlik.specs.spec import Spec

_TABLES = ("beta", "real", "derived")
_FILES = ("models.csv", *(f"{name}.csv" for name in _TABLES), "profile.csv", "models.json", "report.html")


def check_folder(folder: Path, spec: Spec) -> None:
    """Refuse, before any work is done, to write over an input."""
    for name in _FILES:
        check_not_input(folder / name, spec.data.files)


def write_folder(folder: Path, spec: Spec, models: ModelSet, profile: pd.DataFrame | None) -> None:
    from mrlik.report.page import report_html

    models.save(folder / "models.json")
    write_atomically(folder / "models.csv", csv_text(models.table))
    for name in _TABLES:
        tables = [
            getattr(fit, name).rename(columns={"model": "model_"}).assign(model=fit.name) for fit in models
        ]
        table = pd.concat(tables, ignore_index=True)
        last = [column for column in ("estimate", "se", "lcl", "ucl", "status") if column in table]
        write_atomically(
            folder / f"{name}.csv",
            csv_text(table[["model", *table.columns.difference(["model", *last], sort=False), *last]]),
        )
    if profile is not None:
        write_atomically(folder / "profile.csv", csv_text(profile))
    write_atomically(folder / "report.html", report_html(spec, models, profile))
