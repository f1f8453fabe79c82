"""The JOLLY analysis as text."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import pandas as pd

from mrlik.data.encounters import Data
from mrlik.text import aligned

MODELS = {
    "A": "survival and capture vary with time (Jolly-Seber)",
    "A'": "as A, with no births or immigration",
    "2": "as A, with a different survival just after marking",
    "B": "constant survival",
    "C": "constant capture",
    "D": "constant survival and capture",
    "A2": "two ages; survival and capture vary with time",
    "B2": "two ages; constant survival",
    "D2": "two ages; constant survival and capture",
}
_WIDTH = 100
_UNPRINTED = ["model", "test", "cov_next", "cov_older"]
_FIGURES = {"estimate", "se", "lcl", "ucl", "se_sampling", "stat", "p", "Z", "neg2loglik"}
_KEY = (
    "n caught, m of them already marked, R released, r of those caught again, z missed but caught before and "
    "after. M marked animals, N abundance, p capture, phi survival, B recruits. Closed-form phi covers a "
    "whole interval; a reduced model's is per unit time. se_sampling leaves out the chance in who survives."
)


def jolly_text(data: Data, tables: Mapping[str, pd.DataFrame], notes: Sequence[str]) -> str:
    """The statistics, each model's estimates, the tests and any notes."""
    parts = [repr(replace(data, notes=())), textwrap.fill(_KEY, _WIDTH)]
    parts += [
        f"{title}\n{'-' * len(title)}\n{_table_text(table)}"
        for title, table in _sections(tables)
        if len(table)
    ]
    parts += [textwrap.fill(f"Note: {note}", _WIDTH, subsequent_indent="  ") for note in notes]
    return "\n\n".join(parts)


def _sections(tables: Mapping[str, pd.DataFrame]) -> Iterator[tuple[str, pd.DataFrame]]:
    yield "Summary statistics", tables["statistics"]
    for name, estimates in tables["estimates"].groupby("model", sort=False):
        yield f"Model {name}: {MODELS[name]}", estimates
    if len(tables["tests"]):
        for name, tests in tables["tests"].groupby("test", sort=False):
            yield f"Test: {name}", tests
    yield "Likelihoods", tables["models"]
    yield "Pearson tests of the reduced models", tables["comparisons"]
    if "age_difference" in tables:
        yield "Adult less young survival, with a one-sided test", tables["age_difference"]


def _table_text(table: pd.DataFrame) -> str:
    """Columns with nothing in them are left out."""
    columns, flush_left = [], []
    for name, values in table.drop(columns=_UNPRINTED, errors="ignore").items():
        cells = [_cell(value, name in _FIGURES) for value in values]
        if any(cells):
            columns.append([name, *cells])
            flush_left.append(not pd.api.types.is_numeric_dtype(values))
    return aligned(list(zip(*columns, strict=True)), flush_left)


def _cell(value: object, figure: bool) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, float):
        return f"{value:z.4f}" if figure else f"{value:.10g}"
    return str(value)
