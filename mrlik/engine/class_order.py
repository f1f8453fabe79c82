"""Putting the classes of a mixture in order of detection, the hardest to catch first.

The likelihood is the same under any relabelling of the classes, so a search ends at an arbitrary one.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mrlik.design.classes import class_ranks, classed_parameters, relabelled_cells
from mrlik.design.covariates import completed_columns
from mrlik.design.design import Design
from mrlik.design.links import FIXED, linear_predictors
from mrlik.design.study import Parameter
from mrlik.engine.likelihood import Likelihood
from mrlik.engine.objective import Optimum
from mrlik.engine.optimise import maximise

_NEARLY_SAME_LOGLIK = 1e-2
"""A relabelled start that falls short of the optimum by more is no relabelling of it."""
_SAME_LOGLIK = 1e-5
"""Once it has been finished, it must be within this."""
_ANIMALS = 12
"""How many animals' covariates, beside the means, pin down the slopes of the relabelled betas."""
_INSIDE = 1e-12
"""Keeps the logit of a weight of 0 or 1 finite."""


def with_classes_in_order(likelihood: Likelihood, best: Optimum) -> Optimum:
    """The same optimum relabelled, where the design allows it. One with a class fixed, say, does not."""
    space = likelihood.space
    design = space.design
    if not best.converged or not classed_parameters(design):
        return best
    for ranks in _orders_to_try(design, space.basis @ best.theta):
        start = _relabelled(likelihood, best.theta, ranks)
        if likelihood.value(start).objective < -best.loglik + _NEARLY_SAME_LOGLIK:
            moved = maximise(likelihood, start, resume=True)
            if moved.converged and moved.loglik > best.loglik - _SAME_LOGLIK:
                return moved
    return best


def _orders_to_try(design: Design, beta: np.ndarray) -> Iterator[np.ndarray]:
    """Each group and period by itself; then, for designs that tie them together, coarser ones."""
    reals = design.reals(design.matrix_at({}) @ beta)
    strata, periods = 0, 1  # the axes of the ranks
    orders = [
        class_ranks(design, reals, together) for together in ((), (periods,), (strata,), (strata, periods))
    ]
    # Where the other classes share one weight, the last cannot take the place of any.
    unchanged = np.broadcast_to(np.arange(orders[0].shape[-1]), orders[0].shape)
    others = orders[-1][orders[-1] != unchanged[..., -1:]].reshape(*unchanged.shape[:2], -1)
    orders.append(np.concatenate([others, unchanged[..., -1:]], axis=-1))
    return (ranks for ranks in orders if (ranks != unchanged).any())


def _relabelled(likelihood: Likelihood, theta: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    """The point whose linear predictors come nearest to those of the classes in the order `ranks`."""
    space = likelihood.space
    design = space.design
    rows, targets = [], []
    for covariates in _some_animals(likelihood):
        by_theta = design.matrix_at(covariates) @ space.basis
        before = by_theta @ theta
        eta, reals = before.copy(), design.reals(before)
        for parameter in classed_parameters(design):
            own = design.indices[parameter.name][design.indices[parameter.name] >= 0]
            if parameter.simplex is None:
                eta[own] = _moved(design, parameter, ranks, before)[own]
            else:
                weights = np.clip(_moved(design, parameter, ranks, reals), _INSIDE, 1 - _INSIDE)
                eta[own] = linear_predictors(design.linking, weights)[own]
        free = (design.link != FIXED) & np.isfinite(eta)
        rows.append(by_theta[free])
        targets.append(eta[free])
    return theta + np.linalg.lstsq(np.vstack(rows), np.concatenate(targets) - np.vstack(rows) @ theta)[0]


def _moved(design: Design, parameter: Parameter, ranks: np.ndarray, source: np.ndarray) -> np.ndarray:
    """`source`, with each real of `parameter` given the value of the class that takes its place."""
    cells, moved = parameter.cells, source.copy()
    pim = design.indices[parameter.name]
    pim = np.broadcast_to(pim, (len(design.strata), *pim.shape[1:]))
    origin = relabelled_cells(cells, design, ranks)[:, None, :]
    values = np.take_along_axis(source[pim], np.maximum(origin, 0), axis=2)
    if parameter.simplex is not None:  # the last class has the weight that the others leave
        same_set = parameter.simplex[:, None] == parameter.simplex
        values = np.where(origin < 0, 1 - source[pim] @ same_set, values)
    moved[pim[pim >= 0]] = values[pim >= 0]
    return moved


def _some_animals(likelihood: Likelihood) -> Iterator[dict[str, object]]:
    """Covariate values: the means, each class of a categorical one, and those of some random animals."""
    design, histories = likelihood.space.design, likelihood.histories
    yield {}
    for stem, levels in design.classes.items():
        yield from (design.at_classes({stem: level}) for level in levels[1:])
    chosen = np.random.default_rng(0).integers(len(histories), size=_ANIMALS + len(design.covariates))
    columns = completed_columns(design, histories.take(chosen))
    for animal in range(len(chosen)) if columns else ():
        yield {name: values[animal] for name, values in columns.items()}
