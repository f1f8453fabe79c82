"""Fits and model sets as text for a terminal."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise

import pandas as pd

from mrlik.design.design import Design
from mrlik.estimates.cautions import warnings_with_tables
from mrlik.estimates.confidence import DEFAULT_CONFIDENCE
from mrlik.estimates.criteria import deviance_caveat
from mrlik.estimates.ranking import Ranking
from mrlik.estimates.result import Result
from mrlik.text import MOST_ROWS, aligned, as_text, bulleted, table_text

_SAME_NEG2LOGLIK = 1e-6
"""Two models that agree this closely, and in their parameter count, may be one model declared twice."""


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
    """What stands under the model table. A note that several models share is given once."""
    results = ranking.results
    of_models = [note for result in results for note in (*result.design.notes, *result.notes)]
    caveats = [deviance_caveat(result.design) for result in results]
    return [
        *ranking.notes,
        *results[0].data.notes,
        *dict.fromkeys(of_models),
        *dict.fromkeys(caveat for caveat in caveats if caveat),
        *(f'"{name}" could not be fitted: {reason}' for name, reason in ranking.failures.items()),
        *_notes_on_counts(results),
        *_notes_on_duplicates(results),
    ]


def _notes_on_counts(results: Sequence[Result]) -> Iterator[str]:
    for result in results:
        if result.npar != result.rank:
            yield f'"{result.name}": npar is overridden; the structural count is {result.rank}.'
    for result in results:
        if not result.solution.rank_is_clear:
            yield f'"{result.name}": the parameter count is not clear-cut.'


def _notes_on_duplicates(results: Sequence[Result]) -> Iterator[str]:
    ordered = sorted(results, key=lambda result: (result.npar, result.neg2loglik))
    for one, other in pairwise(ordered):
        if one.npar == other.npar and other.neg2loglik - one.neg2loglik < _SAME_NEG2LOGLIK:
            yield (
                f'"{one.name}" and "{other.name}" fit alike. '
                "If they are one model, it takes its weight twice."
            )


def _counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"


def ranking_title(ranking: Ranking) -> str:
    result = ranking.results[0]
    chat = "" if result.chat == 1 else f", c-hat {result.chat:.3f}"
    return (
        f"{_counted(len(ranking.entries), 'model')} on {result.data.source}; "
        f"effective sample size {result.n_eff:.10g}{chat}"
    )


def modelset_text(ranking: Ranking) -> str:
    table = ranking_table(ranking)
    flush_left = [column == "model" for column in table]
    rows = aligned([list(table.columns), *table.to_numpy().tolist()], flush_left)
    return "\n".join([ranking_title(ranking), "", rows, *bulleted(ranking_notes(ranking))])


def fit_summary(result: Result) -> str:
    facts = [
        f"-2logL {result.neg2loglik:.2f}",
        f"{_counted(result.npar, 'parameter')} ({result.n_beta} betas)",
        f"{criterion(result.chat)} {result.aicc:.2f}",
    ]
    if result.chat != 1:
        facts.append(f"c-hat {result.chat:.3f}")
    if result.confidence.level != DEFAULT_CONFIDENCE.level:
        facts.append(f"{result.confidence} intervals")
    facts.append("converged" if result.converged else "NOT CONVERGED")
    return ", ".join(facts)


def fit_tables(result: Result) -> dict[str, pd.DataFrame]:
    """The tables that have any rows, by their titles."""
    tables = {_title_of_reals(result): result.real, "Derived": result.derived, "Betas": result.beta}
    return {title: table for title, table in tables.items() if len(table)}


def _title_of_reals(result: Result) -> str:
    means = [f"{name} ({mean:.4g})" for name, mean in covariate_means(result.design).items()]
    if not means:
        return "Real parameters"
    return f"Real parameters, at the mean of {', '.join(means)}"


def covariate_means(design: Design) -> dict[str, float]:
    """The means of the numeric columns of the data that a model uses."""
    return {
        name: mean
        for name, mean in design.means.items()
        if name in design.data.columns and not isinstance(mean, str)
    }


def fit_text(result: Result, *, most: int | None = MOST_ROWS) -> str:
    parts = [f"{result.name}\n{fit_summary(result)}"]
    tables = fit_tables(result)
    parts += [f"{title}\n{table_text(table, most=most)}" for title, table in tables.items()]
    if warnings := warnings_with_tables(result, tables.values()):
        parts.append("\n".join(["Warnings", *bulleted(warnings)]))
    return "\n\n".join(parts)


def results_text(ranking: Ranking, detailed: Sequence[Result], profile: pd.DataFrame | None) -> str:
    """What `mrlik fit` prints: the data, the model table, and the estimates of the `detailed` models."""
    parts = [
        repr(ranking.results[0].data),
        modelset_text(ranking),
        *(fit_text(result, most=None) for result in detailed),
    ]
    if profile is not None and len(profile):
        intervals = table_text(profile.drop(columns="se"), most=None)
        parts.append(f"Profile intervals for the best model\n{intervals}")
    if len(detailed) < len(ranking.results):
        parts.append("These are the estimates of the best model. --all prints every model's.")
    return "\n\n".join(parts)
