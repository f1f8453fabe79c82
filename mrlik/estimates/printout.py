"""Fits and model sets as text for a terminal."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import pandas as pd

from mrlik.estimates.cautions import fit_warnings
from mrlik.estimates.criteria import deviance_caveat
from mrlik.estimates.ranking import Ranking
from mrlik.estimates.result import Result
from mrlik.text import MOST_ROWS, aligned, as_text, bulleted, table_text


def ranking_table(ranking: Ranking) -> pd.DataFrame:
    """The model table in text cells, under the headings that people read."""
    table = ranking.table.drop(columns="error", errors="ignore").dropna(axis=1, how="all")
    if table["converged"].all():
        table = table.drop(columns="converged")
    if table["family"].nunique() == 1:
        table = table.drop(columns="family")
    headings = {"name": "model", "neg2loglik": "-2logL", "aicc": criterion(ranking.chat)}
    return as_text(table, ranking=True).rename(columns=headings)


def criterion(chat: float) -> str:
    return "AICc" if chat == 1 else "QAICc"


def ranking_notes(ranking: Ranking) -> list[str]:
    notes = [*ranking.notes, *ranking.results[0].data.notes]
    notes += dict.fromkeys(
        note for result in ranking.results for note in (*result.design.notes, *result.notes)
    )
    notes += dict.fromkeys(filter(None, (deviance_caveat(result.design) for result in ranking.results)))
    notes += [f'"{name}" could not be fitted: {reason}' for name, reason in ranking.failures.items()]
    notes += [
        f'"{result.name}": npar is overridden; the structural count is {result.rank}.'
        for result in ranking.results
        if result.npar != result.rank
    ]
    notes += [
        f'"{result.name}": the parameter count is not clear-cut.'
        for result in ranking.results
        if not result.solution.rank_is_clear
    ]
    ranked = sorted(ranking.results, key=lambda result: (result.npar, result.neg2loglik))
    notes += [
        f'"{one.name}" and "{other.name}" fit alike. If they are one model, it takes its weight twice.'
        for one, other in pairwise(ranked)
        if one.npar == other.npar and other.neg2loglik - one.neg2loglik < 1e-6
    ]
    return notes


def ranking_title(ranking: Ranking) -> str:
    result = ranking.results[0]
    chat = "" if result.chat == 1 else f", c-hat {result.chat:.3f}"
    return (
        f"{len(ranking.entries)} model{'s' * (len(ranking.entries) != 1)} on {result.data.source}; "
        f"effective sample size {result.n_eff:.10g}{chat}"
    )


def modelset_text(ranking: Ranking) -> str:
    table = ranking_table(ranking)
    rows = aligned([list(table.columns), *table.to_numpy().tolist()], [column == "model" for column in table])
    return "\n".join([ranking_title(ranking), "", rows, *bulleted(ranking_notes(ranking))])


def fit_summary(result: Result) -> str:
    facts = [
        f"-2logL {result.neg2loglik:.2f}",
        f"{result.npar} parameter{'s' * (result.npar != 1)} ({result.n_beta} betas)",
        f"{criterion(result.chat)} {result.aicc:.2f}",
    ]
    if result.chat != 1:
        facts.append(f"c-hat {result.chat:.3f}")
    return ", ".join([*facts, "converged" if result.converged else "NOT CONVERGED"])


def fit_tables(result: Result) -> dict[str, pd.DataFrame]:
    means = {
        name: mean
        for name, mean in result.design.means.items()
        if name in result.data.columns and not isinstance(mean, str)
    }
    where = (
        f", at the mean of {', '.join(f'{name} ({mean:.4g})' for name, mean in means.items())}"
        if means
        else ""
    )
    tables = {f"Real parameters{where}": result.real, "Derived": result.derived, "Betas": result.beta}
    return {title: table for title, table in tables.items() if len(table)}


def fit_text(result: Result, *, most: int | None = MOST_ROWS) -> str:
    parts = [f"{result.name}\n{fit_summary(result)}"]
    parts += [f"{title}\n{table_text(table, most=most)}" for title, table in fit_tables(result).items()]
    if warnings := fit_warnings(result):
        parts.append("\n".join(["Warnings", *bulleted(warnings)]))
    return "\n\n".join(parts)


def results_text(ranking: Ranking, detailed: Sequence[Result], profile: pd.DataFrame | None) -> str:
    parts = [
        repr(ranking.results[0].data),
        modelset_text(ranking),
        *(fit_text(result, most=None) for result in detailed),
    ]
    if profile is not None and len(profile):
        parts.append(
            f"Profile intervals for the best model\n{table_text(profile.drop(columns='se'), most=None)}"
        )
    if len(detailed) < len(ranking.results):
        parts.append("These are the estimates of the best model. --all prints every model's.")
    return "\n\n".join(parts)
