"""Fitting the models of a spec with the R package marked, through marked_fit.R."""

import csv
import itertools
import shutil
import subprocess
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from processes import Fitted, Run, measure
from tables import progress

SCRIPT = Path(__file__).resolve().with_name("marked_fit.R")
FAMILIES = ("cjs", "multistate", "popan")
"""marked has no robust design, and no model of known fates."""
MARKED_MOST_CELLS = 2_000_000
"""Animals x occasions x states^2. marked needs several gigabytes at this size, and is not run above it."""


class Task(NamedTuple):
    """What marked needs of a spec."""

    family: str
    groups: list[str]
    formulas: dict[str, list[str]]
    """For each parameter. Every combination is a model, in the order in which mrlik reports them."""

    @classmethod
    def of(cls, spec: Path) -> "Task":
        document = tomllib.loads(spec.read_text())
        [table] = document.get("grid") or document["model"]
        formulas = {name: [given] if isinstance(given, str) else given for name, given in table.items()}
        return cls(document["family"], document["data"].get("groups", []), formulas)


@dataclass(frozen=True)
class Marked:
    templates: Path
    """Where its compiled templates are kept."""
    time_limit: float
    """Seconds for one run."""

    def fit(self, spec: Path) -> Run:
        """Raises `OutOfTime` at the time limit."""
        task, data = Task.of(spec), spec.with_suffix(".csv")
        models, results = spec.with_suffix(".models.csv"), spec.with_suffix(".marked.csv")
        with models.open("w", newline="") as file:
            csv.writer(file).writerows([list(task.formulas), *itertools.product(*task.formulas.values())])
        command = ["Rscript", SCRIPT, "fit", task.family, data, models, results, *task.groups]
        process = measure(command, self._folder_with_template(task.family), time_limit=self.time_limit)
        if process.status:
            raise process.failure("marked")
        with results.open(newline="") as file:
            return Run(process.seconds, process.gigabytes, [_fitted(row) for row in csv.DictReader(file)])

    def _folder_with_template(self, family: str) -> Path:
        folder = self.templates / family
        if not (folder / "compiled").exists():
            progress(f"preparing marked for {family} in {folder}; this is done once, and not timed")
            folder.mkdir(parents=True, exist_ok=True)
            process = measure(["Rscript", SCRIPT, "compile", family], folder)
            if process.status:
                raise process.failure("marked")
            (folder / "compiled").touch()
        return folder


def versions() -> str | None:
    """The versions that a compiled template depends on, or None if marked cannot be run."""
    if not shutil.which("Rscript"):
        return None
    code = 'cat("marked", format(packageVersion("marked")), "TMB", format(packageVersion("TMB")))'
    command = ["Rscript", "-e", code, "-e", 'cat(" R", format(getRversion()))']
    answer = subprocess.run(command, capture_output=True, text=True, check=False)
    return None if answer.returncode else answer.stdout.strip()


def can_fit(spec: Path) -> bool:
    return Task.of(spec).family in FAMILIES and _cells(spec.with_suffix(".csv")) <= MARKED_MOST_CELLS


def _cells(data: Path) -> int:
    animal_occasions, codes = 0, set()
    with data.open(newline="") as file:
        for record in csv.DictReader(file):
            animal_occasions += len(record["ch"])
            codes.update(record["ch"])
    return animal_occasions * len(codes - {"0", "."}) ** 2


def _fitted(row: dict[str, str]) -> Fitted:
    neg2loglik = None if row["neg2loglik"] == "NA" else float(row["neg2loglik"])
    return Fitted(neg2loglik, converged=row["converged"] == "TRUE")
