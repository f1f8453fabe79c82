"""Choosing, for each fit of a set, the form of a named quantity that means the same in them all."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from mrlik.design.classes import class_ranks, classed_parameters, relabelled_cells
from mrlik.design.parts import compact
from mrlik.errors import MrlikError, listing, unknown
from mrlik.estimates.derive import Deriver
from mrlik.estimates.forms import converted_quantity, derived_quantity, real_quantity
from mrlik.estimates.join import CannotMatch, join_cells
from mrlik.estimates.quantity import Quantity
from mrlik.estimates.result import Result
from mrlik.estimates.settings import Setting

Form = Callable[[Mapping[str, Any]], Quantity]
"""One fit's quantity, as a function of the covariate values at which it is wanted."""


def matching_forms(results: Sequence[Result], name: str, *, derived_first: bool) -> list[Form]:
    """What differs in meaning is converted if it can be, and is otherwise refused with the reason."""
    own = [_own_form(result, name, derived_first) for result in results]
    if len(results) == 1:
        return own
    try:
        return _agreed(results, own)
    except CannotMatch:
        converted = [_converted_form(result, name) for result in results]
        if not any(converted):
            raise
    return _agreed(results, [new or old for new, old in zip(converted, own, strict=True)])


def _own_form(result: Result, name: str, derived_first: bool) -> Form:
    is_parameter = name in result.design.indices
    if is_parameter and not derived_first:
        return partial(real_quantity, result, name)
    result.derivation.check_not_left_out(name, result.name)
    if result.derivation.runs_of(name):
        return partial(derived_quantity, result, name)
    if is_parameter:
        return partial(real_quantity, result, name)
    known = [*result.design.indices, *dict.fromkeys(derived.name for _, derived in result.derivation.found)]
    raise MrlikError(f'"{result.name}": {unknown("parameter or derived quantity", name, known)}')


def _converted_form(result: Result, name: str) -> Form | None:
    at_means = converted_quantity(result, name, {})
    if at_means is None:
        return None

    def form(at: Mapping[str, Any]) -> Quantity:
        elsewhere = converted_quantity(result, name, at) if at else None
        return elsewhere or at_means

    return form


def _agreed(results: Sequence[Result], forms: Sequence[Form]) -> list[Form]:
    forms = _over_one_span(forms)
    quantities = [form({}) for form in forms]
    for one, other in combinations(quantities, 2):
        if one.meaning != other.meaning:
            same_words = str(one.meaning) == str(other.meaning)
            reason = f"it is {one.meaning} in the first, and {other.meaning} in the second"
            raise CannotMatch([one, other], "their data have different intervals" if same_words else reason)
    _check_covariates_agree(quantities)
    join_cells(quantities)
    return _with_one_class_order(results, _of_the_same_animals(results, forms, quantities), quantities)


def _over_one_span(forms: Sequence[Form]) -> list[Form]:
    """Rates per unit time are taken over their intervals, if the others are, or are in another unit."""
    quantities = [form({}) for form in forms]
    if len({one.meaning.gaps for one in quantities}) == 1:
        return list(forms)
    return [
        _then(form, Quantity.over_whole_intervals) if one.meaning.gaps and one.interval else form
        for form, one in zip(forms, quantities, strict=True)
    ]


def _then(form: Form, change: Callable[[Quantity], Quantity]) -> Form:
    return lambda at: change(form(at))


def _check_covariates_agree(quantities: Sequence[Quantity]) -> None:
    """Fits to different tables of the same animals may hold different things under one name."""
    for one, other in combinations(quantities, 2):
        _check_reported_alike(one, other)
        if one.design.data is other.design.data:
            continue
        means, others = one.design.means, other.design.means
        for name in means.keys() & others.keys():
            if isinstance(means[name], str) != isinstance(others[name], str):
                raise CannotMatch(
                    [one, other], f"{name} is a factor in the data of one and a number in the other"
                )
            if not isinstance(means[name], str) and not np.isclose(means[name], others[name]):
                raise CannotMatch([one, other], f"they are at different means of {name}")


def _check_reported_alike(one: Quantity, other: Quantity) -> None:
    if any(own.design.model.declaration.report_at for own in (one, other)):
        means, others = one.design.means, other.design.means
        if apart := [name for name in means if others.get(name, means[name]) != means[name]]:
            raise CannotMatch([one, other], f"report_at puts them at different values of {listing(apart)}")


def _of_the_same_animals(
    results: Sequence[Result], forms: Sequence[Form], quantities: Sequence[Quantity]
) -> list[Form]:
    """A total or a share of all the animals is not that of each class, so all get the finest classes."""
    sets = {frozenset(one.pooled_within) for one in quantities if one.pooled_within is not None}
    if len(sets) < 2:
        return list(forms)
    columns = sorted(frozenset.union(*sets))
    finer: list[Form] = []
    for result, one in zip(results, quantities, strict=True):
        lacking = [name for name in columns if name not in (one.pooled_within or ())]
        if one.pooled_within is None or not set(lacking) <= set(result.data.columns):
            raise CannotMatch(quantities, f"only some of them give it by {listing(columns)}")
        finer.append(partial(derived_quantity, result, one.name, design=result.design.split_by(lacking)))
    if len({frozenset(form({}).pooled_within or ()) for form in finer}) > 1:
        raise CannotMatch(quantities, f"only some of them give it by {listing(columns)}")
    return finer


def _with_one_class_order(
    results: Sequence[Result], forms: Sequence[Form], quantities: Sequence[Quantity]
) -> list[Form]:
    """Hidden classes are matched by their rank in detection, whatever numbers the fits gave them."""
    name = quantities[0].name
    orders = {
        order: one
        for result, one in zip(results, quantities, strict=True)
        if (order := _stated_order(result, name)) is not None
    }
    if len(orders) > 1:
        first, second, *_ = orders
        raise CannotMatch(
            [orders[first], orders[second]],
            f"their hidden classes are in different orders ({first}; {second}). Tell the classes apart by "
            "a fixed value or a constraint",
        )
    ranks = [
        class_ranks(result.design, result.reals.value) if _is_by_class(one) else None
        for result, one in zip(results, quantities, strict=True)
    ]
    mixtures = [own for own in ranks if own is not None]
    if len(mixtures) < 2 or all((own == np.arange(own.shape[-1])).all() for own in mixtures):
        return list(forms)
    by_rank: list[Form] = [
        form if own is None else partial(_by_rank, form, own) for form, own in zip(forms, ranks, strict=True)
    ]
    for form in by_rank:
        form({})  # a form that cannot be relabelled is refused while a conversion can still be tried
    return by_rank


def _is_by_class(quantity: Quantity) -> bool:
    return "mixture" in quantity.cells.labels and bool(classed_parameters(quantity.design))


def _stated_order(result: Result, name: str) -> str | None:
    design = result.design
    if name not in design.indices:
        return None
    if name == "pi" and classed_parameters(design) and "mixture" not in design.parameter(name).cells.labels:
        # The weight of a class that its cells do not name cannot be relabelled.
        return f"by detection, {listing(class_ranks(design, result.reals.value, (0, 1))[0, 0] + 1)}"
    if order_of_classes := result.model.extras.order_of_classes:
        return order_of_classes(name, Deriver(result).strata(Setting(design, {}), result.solution.theta))
    return None


def _by_rank(form: Form, ranks: np.ndarray, at: Mapping[str, Any]) -> Quantity:
    quantity = form(at)
    origin = relabelled_cells(quantity.cells, quantity.design, ranks)
    if (origin < 0).any():
        raise CannotMatch([quantity], "the weight of one class is got by subtraction")
    index = np.broadcast_to(quantity.index, (len(origin), *quantity.index.shape[1:]))
    labels = quantity.design.scope_of(quantity.cells).labels(quantity.strata)
    return replace(quantity, index=compact(np.take_along_axis(index, origin[:, None], axis=2)), labels=labels)
