"""Fits and model sets as text for a terminal."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import pandas as pd

from mrlik.design.design import Design
from mrlik.estimates.cautions import warnings_with_tables
from mrlik.estimates.confidence import DEFAULT_CONFIDENCE
from mrlik.estimates.criteria import AICC, deviance_caveat
from mrlik.estimates.random_cautions import about_the_nodes
from mrlik.estimates.random_tables import sd_table
from mrlik.estimates.ranking import Ranking
from mrlik.estimates.repeats import without_repeats
from mrlik.estimates.result import Result
from mrlik.text import MOST_ROWS, aligned, as_text, bulleted, show, table_text

TITLE_OF_SDS = "Standard deviations of the random effects, on the link scale"
_MOST_COLUMNS_NAMED = 12
_SAME_NEG2LOGLIK = 1e-6
"""Two models that agree this closely, and in their parameter count, may be one model declared twice."""


def ranking_table(ranking: Ranking) -> pd.DataFrame:
    """The model table in text cells, under the headings that people read."""
    table = ranking.table.drop(columns="error", errors="ignore").dropna(axis=1, how="all")
    if table["converged"].all():
        table = table.drop(columns="converged")
    if table["family"].nunique() == 1:
        table = table.drop(columns="family")
    if ranking.criterion != AICC:
        table = table.drop(columns="aicc")
    headings = {"name": "model", "neg2loglik": "-2logL", ranking.criterion.lower(): ranking.criterion_name}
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
        *dict.fromkeys(note for result in results for note in result.design.notes_on_the_data),
        *dict.fromkeys(of_models),
        *dict.fromkeys(caveat for caveat in caveats if caveat),
        *(f'"{name}" could not be fitted: {reason}' for name, reason in ranking.failures.items()),
        *_notes_on_counts(results),
        *_notes_on_random_effects(results),
        *_notes_on_duplicates(results),
    ]


def _notes_on_counts(results: Sequence[Result]) -> Iterator[str]:
    for result in results:
        if result.npar != result.rank:
            yield f'"{result.name}": npar is overridden; the structural count is {result.rank}.'
    for result in results:
        if not result.solution.rank_is_clear:
            yield f'"{result.name}": the parameter count is not clear-cut.'


def _notes_on_random_effects(results: Sequence[Result]) -> Iterator[str]:
    if len(results) > 1 and any(result.design.random_terms for result in results):
        yield "With random effects or smooths -2logL is marginal, and npar counts their SDs, not the effects."
    for result in results:
        yield from (f'"{result.name}": {caution}' for caution in about_the_nodes(result))


def _notes_on_duplicates(results: Sequence[Result]) -> Iterator[str]:
    ordered = sorted(results, key=lambda result: (result.npar, result.neg2loglik))
    for one, other in pairwise(ordered):
        if one.npar == other.npar and other.neg2loglik - one.neg2loglik < _SAME_NEG2LOGLIK:
            yield (
                f'"{one.name}" and "{other.name}" fit alike. '
                "If they are one model, it takes its weight twice."
            )


def _counted(count: float, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{show(count)} {noun}s"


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


class Section(NamedTuple):
    """A table as people read it."""

    title: str
    table: pd.DataFrame
    key: list[str]
    """What each quantity in it is."""


def section(title: str, table: pd.DataFrame, design: Design) -> Section:
    """Of a table of parameters, or of derived quantities, which has their `name`."""
    is_derived = "parameter" not in table
    names = table["name" if is_derived else "parameter"].unique()
    words = {name: design.model.extras.wording.of(name, is_derived=is_derived) for name in names}
    words |= {
        own.sd: f"the SD of {own.shifted[0]} among animals, on the link scale"
        for own in design.animal_effects
        if own.sd in words
    }
    key = [f"{name}: {text}" for name, text in words.items() if text]
    return Section(title, without_repeats(table, design.study.times), key)


def fit_sections(result: Result) -> list[Section]:
    """Those that have any rows."""
    sections = [
        section(title_of_reals(result), result.real, result.design),
        *_random_section(result),
        section("Derived", result.derived, result.design),
        Section("Betas", result.beta, []),
    ]
    return [one for one in sections if len(one.table)]


def _random_section(result: Result) -> Iterator[Section]:
    design = result.design
    if not (design.random_terms or design.heterogeneity):
        return
    key = {
        "The real parameters include the predicted effects. predict(typical=True) leaves them out": any(
            not term.is_smooth for term in design.random_terms
        ),
        "The SD of a smooth sets how freely it bends, and at 0 it is straight": any(
            term.is_smooth for term in design.random_terms
        ),
        "The real parameters are those of the median animal": bool(design.heterogeneity),
        "edf: the number of parameters that the effects are worth": bool(design.random_terms),
    }
    table = sd_table(result)
    yield Section(
        TITLE_OF_SDS,
        table if design.random_terms else table.drop(columns="edf"),
        [text for text, applies in key.items() if applies],
    )


def title_of_reals(result: Result) -> str:
    long = {stem: own for stem, own in result.design.columns_of.items() if len(own) > _MOST_COLUMNS_NAMED}
    stem_of = {name: stem for stem, columns in long.items() for name in columns}
    means = dict.fromkeys(
        f"{stem_of[name]} at each time" if name in stem_of else f"{name} ({mean:.4g})"
        for name, mean in covariate_means(result.design).items()
    )
    if not means:
        return "Real parameters"
    is_stated = bool(result.model.declaration.report_at)
    return f"Real parameters, at {'' if is_stated else 'the mean of '}{', '.join(means)}"


def covariate_means(design: Design) -> dict[str, float]:
    """The means of the numeric columns of the data that a model uses."""
    return {
        name: mean
        for name, mean in design.means.items()
        if name in design.data.columns and not isinstance(mean, str)
    }


def fit_text(result: Result, *, most: int | None = MOST_ROWS) -> str:
    parts = [f"{result.name}\n{fit_summary(result)}"]
    sections = fit_sections(result)
    parts += [
        "\n".join([title, table_text(table, most=most), *bulleted(key)]) for title, table, key in sections
    ]
    if warnings := warnings_with_tables(result, [one.table for one in sections]):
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
