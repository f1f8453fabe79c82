"""Designs, fits and model sets as text for a terminal."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import pandas as pd

from mrlik.design.expressions import show
from mrlik.design.links import FIXED
from mrlik.inference.criteria import deviance_caveat

if TYPE_CHECKING:
    from mrlik.design.design import Design
    from mrlik.inference.fit import Fit
    from mrlik.inference.modelset import ModelSet

_DECIMALS = {"neg2loglik": 2, "deviance": 2, "aicc": 2, "delta": 2, "weight": 3}
_FIGURES = ("estimate", "se", "lcl", "ucl", "weight_covered", "expected", "residual")
_MOST_ROWS = 120


def cell_text(column: str, value: Any, *, ranking: bool = False) -> str:
    if value is None or value is pd.NA or (isinstance(value, float) and math.isnan(value)):
        return ""
    if ranking and column in _DECIMALS:
        return f"{value:.{_DECIMALS[column]}f}"
    if column in _FIGURES and isinstance(value, float):
        return (
            f"{value:.3g}"
            if abs(value) >= 1e7 or 0 < abs(value) < 1e-3
            else f"{value:.{4 if abs(value) < 100 else 1}f}"
        )
    return {True: "yes", False: "NO"}[value] if isinstance(value, bool) else show(value)


def as_text(table: pd.DataFrame, *, ranking: bool = False) -> pd.DataFrame:
    if "status" in table and "estimate" in table:
        table = table.assign(
            estimate=table["estimate"].where(table["status"] == "ok", table["estimate"].round(4))
        )
    cells = {
        column: [cell_text(column, value, ranking=ranking) for value in table[column].tolist()]
        for column in table
    }
    return pd.DataFrame(cells, dtype=object)


def _aligned(rows: Sequence[Sequence[str]], left: Sequence[bool]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = (
        "  ".join(c.ljust(w) if flush else c.rjust(w) for c, w, flush in zip(row, widths, left, strict=True))
        for row in rows
    )
    return "\n".join(line.rstrip() for line in lines)


def table_text(table: pd.DataFrame, *, most: int | None = _MOST_ROWS) -> str:
    cells = as_text(table.iloc[:most])
    left = [column in ("name", "parameter", "status") for column in table]
    hidden = f"\n... and {len(table) - len(cells)} more rows" if len(cells) < len(table) else ""
    return _aligned([list(table.columns), *cells.to_numpy().tolist()], left) + hidden


def ranking_table(models: ModelSet) -> pd.DataFrame:
    """The model table in text cells, under the headings that people read."""
    table = models.table.drop(columns="error", errors="ignore").dropna(axis=1, how="all")
    if table["converged"].all():
        table = table.drop(columns="converged")
    if table["family"].nunique() == 1:
        table = table.drop(columns="family")
    headings = {"name": "model", "neg2loglik": "-2logL", "aicc": criterion(models.chat)}
    return as_text(table, ranking=True).rename(columns=headings)


def criterion(chat: float) -> str:
    return "AICc" if chat == 1 else "QAICc"


def _paragraphs(texts: Iterable[str]) -> list[str]:
    return [textwrap.fill(text, 100, initial_indent="- ", subsequent_indent="  ") for text in texts]


def ranking_notes(models: ModelSet) -> list[str]:
    notes = [*models._notes, *models.fits[0].data.notes]
    notes += dict.fromkeys(note for fit in models for note in (*fit.design.notes, *fit._notes))
    notes += dict.fromkeys(filter(None, (deviance_caveat(fit.design) for fit in models)))
    notes += [f'"{name}" could not be fitted: {reason}' for name, reason in models.failures.items()]
    notes += [
        f'"{fit.name}": npar is overridden; the structural count is {fit.rank}.'
        for fit in models
        if fit.npar != fit.rank
    ]
    notes += [
        f'"{fit.name}": the parameter count is not clear-cut.'
        for fit in models
        if not fit._solution.rank_is_clear
    ]
    ranked = sorted(models, key=lambda fit: (fit.npar, fit.neg2loglik))
    notes += [
        f'"{one.name}" and "{other.name}" fit alike. If they are one model, it takes its weight twice.'
        for one, other in pairwise(ranked)
        if one.npar == other.npar and other.neg2loglik - one.neg2loglik < 1e-6
    ]
    return notes


def ranking_title(models: ModelSet) -> str:
    fit = models.fits[0]
    chat = "" if fit.chat == 1 else f", c-hat {fit.chat:.3f}"
    return (
        f"{len(models)} model{'s' * (len(models) != 1)} on {fit.data.source}; "
        f"effective sample size {fit.n_eff:.10g}{chat}"
    )


def modelset_text(models: ModelSet) -> str:
    table = ranking_table(models)
    rows = _aligned(
        [list(table.columns), *table.to_numpy().tolist()], [column == "model" for column in table]
    )
    return "\n".join([ranking_title(models), "", rows, *_paragraphs(ranking_notes(models))])


def fit_summary(fit: Fit) -> str:
    chat = "" if fit.chat == 1 else f", c-hat {fit.chat:.3f}"
    return (
        f"-2logL {fit.neg2loglik:.2f}, {fit.npar} parameter{'s' * (fit.npar != 1)} ({fit.n_beta} betas), "
        f"{criterion(fit.chat)} {fit.aicc:.2f}{chat}, {'converged' if fit.converged else 'NOT CONVERGED'}"
    )


def fit_tables(fit: Fit) -> dict[str, pd.DataFrame]:
    means = {
        name: mean
        for name, mean in fit.design.means.items()
        if name in fit.data.columns and not isinstance(mean, str)
    }
    where = (
        f", at the mean of {', '.join(f'{name} ({mean:.4g})' for name, mean in means.items())}"
        if means
        else ""
    )
    tables = {f"Real parameters{where}": fit.real, "Derived": fit.derived, "Betas": fit.beta}
    return {title: table for title, table in tables.items() if len(table)}


def fit_text(fit: Fit, *, most: int | None = _MOST_ROWS) -> str:
    parts = [f"{fit.name}\n{fit_summary(fit)}"]
    parts += [f"{title}\n{table_text(table, most=most)}" for title, table in fit_tables(fit).items()]
    return "\n\n".join(
        [*parts, *(["\n".join(["Warnings", *_paragraphs(fit.warnings)])] if fit.warnings else [])]
    )


def design_text(design: Design) -> str:
    parts = [f"{design.model.name}: {len(design.link)} real parameters, {len(design.beta_names)} betas"]
    width = len(str(len(design.link)))
    for title, pim in design.pims.items():
        lines = (
            " ".join(f"{index:>{width}}" for index in row).rjust(len(pim[0]) * (width + 1) + 1) for row in pim
        )
        parts.append("\n".join([f"PIM {title}", *lines]))
    labels, links = design.labels, design.link_names
    rows = [
        ["index", *labels.columns, "link", *(str(number + 1) for number in range(len(design.beta_names)))]
    ]
    matrix = design.matrix.to_numpy()
    for index, own in zip(labels.index, as_text(labels).to_numpy().tolist(), strict=True):
        link = f"fixed at {design.value[index]:g}" if design.link[index] == FIXED else links[index]
        rows.append(
            [
                str(index + 1),
                *own,
                link,
                *(c if isinstance(c, str) else f"{c + 0:.6g}" for c in matrix[index]),
            ]
        )
    parts.append(
        "Design matrix\n" + _aligned(rows, [heading in ("parameter", "link") for heading in rows[0]])
    )
    parts.append(
        "\n".join(
            ["Betas", *(f"{number:>{width + 2}} {name}" for number, name in enumerate(design.beta_names, 1))]
        )
    )
    return "\n\n".join([*parts, *_paragraphs(design.notes)])


def results_text(models: ModelSet, detailed: Sequence[Fit], profile: pd.DataFrame | None) -> str:
    parts = [
        repr(models.fits[0].data),
        modelset_text(models),
        *(fit_text(fit, most=None) for fit in detailed),
    ]
    if profile is not None and len(profile):
        parts.append(
            f"Profile intervals for the best model\n{table_text(profile.drop(columns='se'), most=None)}"
        )
    if len(detailed) < len(models.fits):
        parts.append("These are the estimates of the best model. --all prints every model's.")
    return "\n\n".join(parts)
