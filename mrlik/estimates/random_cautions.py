"""What a reader of a fit with random effects or smooths must be told."""

from __future__ import annotations

from collections.abc import Iterator

from mrlik.errors import listing
from mrlik.estimates.derive import ALL_ALIKE
from mrlik.estimates.random_tables import sd_status
from mrlik.estimates.result import Result

_FEW_LEVELS = 5
_FEW_FOR_EACH_EFFECT = 5
"""Of the effective sample size. With less, an effect's likelihood is far from a normal curve."""
_NODES_SUFFICE = 0.01
"""In -2logL."""
_NEARLY_UNPENALISED = 0.9
"""The share of its coefficients that a smooth has used."""


def about_random_effects(result: Result) -> Iterator[str]:
    yield from _about_terms(result)
    yield from about_heterogeneity(result)


def _about_terms(result: Result) -> Iterator[str]:
    spread = result.solution.spread
    if spread is None:
        return
    if result.converged and result.integration.is_on_a_shoulder:
        yield (
            "The likelihood of some random effects is far from a normal curve, so the Laplace approximation "
            "is poor, and -2logL and the SDs may be far out. Use fewer random terms, or model.sample."
        )
    for term, status, edf in zip(result.design.random_terms, sd_status(spread), spread.edf, strict=True):
        size = len(term.columns)
        yield from (f"{term.name}: {caution}" for caution in term.cautions)
        if status == "boundary" and term.is_smooth:
            yield f"{term.name} is as smooth as can be: its SD is 0, and it is a straight line."
        elif status == "boundary":
            yield (
                f"The SD of {term.name} is on its boundary, 0: the levels differ no more than by chance. "
                "The SEs take that as known; its interval says how large it could be."
            )
        elif status == "confounded":
            yield f"These data do not determine the SD of {term.name}, so do not use its estimate."
        if term.is_smooth and edf > _NEARLY_UNPENALISED * size and size >= _FEW_LEVELS:
            yield f"{term.name} bends nearly as much as its splines allow. Try a larger k."
        if not term.is_smooth and size < _FEW_LEVELS:
            yield f"{term.name} has only {size} levels, which say little of its SD. Try a fixed factor."
        if not term.is_smooth and result.n_eff < _FEW_FOR_EACH_EFFECT * size:
            yield (
                f"{term.name} has {size} levels for a sample size of {result.n_eff:g}. With so little "
                "for each, the Laplace approximation tends to make the SD too small."
            )


def about_the_nodes(result: Result) -> Iterator[str]:
    if not result.design.heterogeneity or not result.converged:
        return
    quadrature, change = result.space.quadrature, result.change_with_more_nodes
    assert quadrature is not None
    if not abs(change) <= _NODES_SUFFICE:
        more = quadrature.finer().nodes
        yield (
            f"{quadrature.nodes} nodes are too few for the effect of the animal: with {more} "
            f"-2logL changes by {change:+.2f}. Refit with nodes = {more}."
        )


def about_heterogeneity(result: Result) -> Iterator[str]:
    design = result.design
    shifted = [design.parameter(name) for effect in design.heterogeneity for name in effect.shifted]
    if not shifted:
        return
    yield from about_the_nodes(result)
    if left_out := result.derivation.left_out:
        yield f"{listing(left_out)} cannot be derived: {ALL_ALIKE}"
    has_windows = len(design.model.extras.history_format.windows(design.study)) > 2
    if design.model.given_capture and has_windows and any("occasion" in own.cells.places for own in shifted):
        yield (
            "The effect of the animal is taken to be normal among the unmarked in every period. If the "
            "readily caught are marked first and live long, that is only roughly so, and so is N."
        )
