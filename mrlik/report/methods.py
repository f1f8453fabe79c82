"""A paragraph for the methods section of a paper."""

from __future__ import annotations

from collections.abc import Iterator

from mrlik.estimates.confidence import Confidence
from mrlik.estimates.criteria import AICC, BIC
from mrlik.estimates.ranking import Ranking
from mrlik.estimates.result import Result
from mrlik.version import __version__

_CRITERIA = {
    AICC: "Akaike's information criterion corrected for small samples (AICc; Burnham and Anderson 2004)",
    BIC: "the Bayesian information criterion (BIC; Schwarz 1978)",
}
_AIC = "Akaike's information criterion (AIC; Burnham and Anderson 2004)"


def methods_text(ranking: Ranking) -> str:
    return " ".join(_sentences(ranking))


def _sentences(ranking: Ranking) -> Iterator[str]:
    results, first = ranking.results, ranking.results[0]
    kinds = dict.fromkeys(map(_kind, results))
    yield f"We fitted {' and '.join(kinds)} to {_study(first)},"
    yield f"by maximum likelihood with mrlik {__version__}."
    yield from _random_effects(results)
    yield _counting(results)
    if len(results) > 1:
        yield (
            f"The {len(results)} models were ranked by {_CRITERIA.get(ranking.criterion, _AIC)}, with an "
            f"effective sample size of {first.n_eff:,.10g}."
        )
    if ranking.chat != 1:
        ranked = f", and {ranking.criterion_name} replaced {ranking.criterion}" if len(results) > 1 else ""
        yield f"To allow for overdispersion, variances were multiplied by c-hat = {ranking.chat:.2f}{ranked}."
    yield from _intervals_of(results, first.confidence)
    if len(results) > 1:
        yield _averaging(ranking.criterion_name, first.confidence)


def _kind(result: Result) -> str:
    """A subclass that writes its own chain is no longer its parent's model."""
    model = result.model
    is_built_in = model.chain.__module__.startswith("mrlik.")
    return (is_built_in and model.extras.wording.in_a_paper) or f"{model.family} models"


def _study(result: Result) -> str:
    data, periods = result.data, result.design.study.periods
    occasions = f"{sum(periods)} occasions"
    if 1 < len(periods) < sum(periods):
        occasions += f" in {len(periods)} primary periods"
    if data.summary:
        return f"summary statistics of {occasions}"
    if data.kind == "nests":
        return f"the checks of {data.n_animals:,.10g} nests over a season of {sum(periods)} days"
    return f"the encounter histories of {data.n_animals:,.10g} {data.kind} over {occasions}"


def _random_effects(results: list[Result]) -> Iterator[str]:
    terms = [term for result in results for term in result.design.random_terms]
    if any(term.is_smooth for term in terms):
        yield "Smooths were cubic P-splines (Eilers and Marx 1996), fitted as random effects."
    if terms:
        yield (
            "Random effects were normal on the link scale, and were integrated out by the Laplace "
            "approximation; each standard deviation counted as one parameter."
        )
    if any(result.design.heterogeneity for result in results):
        yield (
            "Individual heterogeneity was normal on the link scale, and was integrated out by Gauss-Hermite "
            "quadrature (Gimenez and Choquet 2010)."
        )


def _intervals_of(results: list[Result], confidence: Confidence) -> Iterator[str]:
    is_integrated = [bool(result.design.random_terms) and confidence.method != "wald" for result in results]
    if not all(is_integrated):
        yield _intervals(confidence)
    if any(is_integrated):
        yield (
            f"With random effects, the {confidence} interval of a standard deviation is from its restricted "
            "profile likelihood (Cox and Reid 1987), and other intervals are integrated over that."
        )


def _counting(results: list[Result]) -> str:
    stated = sum(result.npar != result.rank for result in results)
    but = f", except for {stated} whose count we stated" if stated else ""
    return (
        f"Identifiable parameters were counted from each model's structure (Catchpole and Morgan 1997){but}."
    )


def _intervals(confidence: Confidence) -> str:
    wald, profile = "Wald intervals", "profile-likelihood intervals (Venzon and Moolgavkar 1988)"
    kinds = {
        "wald": f"{wald}, on the logit or log scale for what has bounds",
        "profile": profile,
        "auto": f"{wald} where the likelihood is near enough to quadratic, and otherwise {profile}",
    }
    return f"The {confidence} confidence intervals of single models are {kinds[confidence.method]}."


def _averaging(criterion: str, confidence: Confidence) -> str:
    tails = "" if confidence.method == "wald" else " and tail-area intervals (Turek and Fletcher 2012)"
    return (
        f"Estimates were averaged over the models by their {criterion} weights, with unconditional standard "
        f"errors (Burnham and Anderson 2004){tails}."
    )
