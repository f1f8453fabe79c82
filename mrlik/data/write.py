"""Writing data and tables as CSV, and data in MARK's format."""

import csv
import io
import math
import re
from collections.abc import Collection
from pathlib import Path
from typing import Protocol

import numpy as np
import pandas as pd

from mrlik.data.nests import Checks
from mrlik.data.options import refuse
from mrlik.data.tables.cell import cell_text
from mrlik.data.tables.numbers import number_text
from mrlik.data.tables.text import PathLike
from mrlik.errors import MrlikError
from mrlik.files import write_atomically
from mrlik.limits import check_limit

# In many countries a spreadsheet splits CSV at semicolons, so a cell can also begin after one.
_FORMULA = re.compile(r"""(^|[;\t\n])([ "]*[=+\-@])""")


class Records(Protocol):
    """What is written of `Data`."""

    @property
    def source(self) -> str: ...
    @property
    def files(self) -> tuple[str, ...]: ...
    @property
    def groups(self) -> tuple[str, ...]: ...
    @property
    def columns(self) -> pd.DataFrame: ...
    @property
    def classes(self) -> Collection[str]: ...
    @property
    def histories(self) -> np.ndarray: ...
    @property
    def freq(self) -> np.ndarray: ...
    @property
    def lost(self) -> np.ndarray: ...
    @property
    def n_occasions(self) -> int: ...
    @property
    def kind(self) -> str: ...
    @property
    def events(self) -> np.ndarray: ...
    @property
    def implied_columns(self) -> list[str]: ...
    def to_frame(self) -> pd.DataFrame: ...


def csv_text(frame: pd.DataFrame) -> str:
    """CSV without the index, at full precision. Text that a spreadsheet would run gets an apostrophe."""
    stream = io.StringIO()
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(map(_harmless_text, frame.columns))
    columns = [map(_harmless_text, column.tolist()) for _, column in frame.items()]
    writer.writerows(zip(*columns, strict=True))
    return stream.getvalue()


def _harmless_text(value: object) -> str:
    text = cell_text(value)
    if isinstance(value, int | float | np.number):
        return text
    return _FORMULA.sub(r"\1'\2", text.replace("\r\n", "\n").replace("\r", "\n"))


def records_csv(data: Records) -> str:
    """Without the classes that named variables made, so that the same options read it again."""
    return csv_text(data.to_frame().drop(columns=list(data.classes), errors="ignore"))


def write(data: Records, path: PathLike) -> None:
    """Write the records as CSV, or in MARK's format if the name ends in .inp."""
    try:
        suffix = Path(path).suffix.lower()
    except TypeError:
        raise refuse(data.source, "the file to write", "a path", path) from None
    if suffix in (".xlsx", ".xls"):
        raise MrlikError(f"{path}: mrlik writes CSV and .inp files, not workbooks. End the name in .csv.")
    text = _inp_text(data) if suffix == ".inp" else records_csv(data)
    write_atomically(path, text, inputs=data.files)


def inp_records(data: Records, group: np.ndarray, n_groups: int, covariates: np.ndarray) -> list[str]:
    """A line for each record, given its group from 0 and its row of the [record, covariate] array."""
    if data.kind == "nests":
        return _nest_records(data, np.asarray(group), n_groups, np.asarray(covariates, float))
    counts = np.where(data.lost, -data.freq, data.freq).tolist()
    rows = np.asarray(covariates, float).tolist()
    groups = np.asarray(group).tolist()
    records = []
    for history, own_group, count, row in zip(data.histories, groups, counts, rows, strict=True):
        zeros_before = " 0" * own_group
        zeros_after = " 0" * (n_groups - 1 - own_group)
        records.append(f"{history}{zeros_before} {number_text(count)}{zeros_after}{_inp_values(row)};")
    return records


def _nest_records(data: Records, group: np.ndarray, n_groups: int, covariates: np.ndarray) -> list[str]:
    """Under a heading for each group."""
    rows = np.column_stack([Checks.of(data.events).table(), data.freq, covariates])
    records = []
    for number in range(n_groups):
        records.append(f"Nest Survival Group = {number + 1};")
        records += [f"{_inp_values(row).lstrip()};" for row in rows[group == number].tolist()]
    return records


def _inp_values(row: list[float]) -> str:
    return "".join(" ." if math.isnan(value) else f" {number_text(value)}" for value in row)


def _inp_text(data: Records) -> str:
    unwritten = {*data.groups, *data.classes, *data.implied_columns}
    names = [name for name in data.columns if name not in unwritten]
    for name in names:
        if isinstance(data.columns[name].dtype, pd.CategoricalDtype):
            raise MrlikError(
                f"{data.source}: an .inp file holds only groups and numbers, and {name} is neither. "
                "Read it as a group, leave it out of `covariates`, or write CSV."
            )
    levels = {name: list(data.columns[name].cat.categories) for name in data.groups}
    n_groups = math.prod(map(len, levels.values()))
    check_limit("groups", n_groups, data.source)
    group = np.zeros(len(data.freq), int)
    for name, labels in levels.items():
        group = group * len(labels) + data.columns[name].cat.codes.to_numpy()
    about = f"occasions={data.n_occasions} groups={levels or 1} covariates={names}"
    comment = "/* " + about.replace("*/", "* /").replace(";", ",") + " */"
    return "\n".join([comment, *inp_records(data, group, n_groups, data.columns[names].to_numpy(float)), ""])
