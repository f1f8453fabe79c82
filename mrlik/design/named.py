"""What becomes of named variables in the labels of a table, and when a fit meets new data."""

from dataclasses import replace

from mrlik.data.encounters import Data
from mrlik.data.expressions import CONDITIONS
from mrlik.data.options import find_name
from mrlik.data.variables import Named, as_column
from mrlik.errors import MrlikError, at, listing, warn


def names_of_classes(data: Data) -> set[str]:
    """The named variables that label a row better than its time would, as log(rain) does not."""
    factors = [
        *(name for name, column in data.columns.items() if column.dtype != float),
        *(name for name, covariate in data.time_covariates.items() if covariate.levels),
    ]
    return {
        name
        for name, named in data.variables.items()
        if named.levels or named.tree[0] in CONDITIONS or find_name(named.alias_of or "", factors)
    }


def in_the_words_of(fitted: Data, data: Data, used: frozenset[str]) -> Data:
    """New data, such as a plan, need not define again a fit's variables and its names of states.

    `used` are the columns that the fit's formulas read.
    """
    _warn_of_other_definitions(fitted, data)
    for name, named in fitted.classes.items():
        if name not in (*data.variables, *data.columns):
            data = _with_class(data, name, named, is_needed=name in used)
    lacking = {
        name: own for name, own in fitted.variables.items() if name not in (*data.variables, *data.columns)
    }
    if not lacking and (data.state_names or not fitted.state_names):
        return data
    return replace(
        data, variables={**lacking, **data.variables}, state_names=data.state_names or fitted.state_names
    )


def _warn_of_other_definitions(fitted: Data, data: Data) -> None:
    """They may be meant, as the flood years of a planned study would be."""
    old, new = ({**own.variables, **own.classes} for own in (fitted, data))
    if changed := [name for name in old if name in new and old[name].tree != new[name].tree]:
        warn(
            f"{data.source} and the fitted data define {listing(changed)} differently. "
            "The new definition is used, with the fit's betas."
        )


def _with_class(data: Data, name: str, named: Named, *, is_needed: bool) -> Data:
    try:
        with at(f'{data.source}, variable "{name}"'):
            column = as_column(named, data.columns)
    except MrlikError:
        if is_needed:
            raise
        return data
    if column is None:
        return data
    return replace(data, columns=data.columns.assign(**{name: column}), classes={**data.classes, name: named})
