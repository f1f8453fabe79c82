"""scale() and center() in a formula, as the plain arithmetic that the data make of them."""

from collections.abc import Sequence

import numpy as np

from mrlik.data import expressions
from mrlik.data.expressions import Tree
from mrlik.design import time_reading
from mrlik.design.formulas import Factor
from mrlik.design.scope import Scope
from mrlik.errors import MrlikError


def standardisations(factors: Sequence[Factor], scope: Scope) -> dict[Tree, Tree]:
    """Each such call with its replacement. A fit keeps these, so that new data get the same mean and SD."""
    nodes = (node for factor in factors for node in expressions.nodes(factor.tree))
    return {node: _standardised(node, scope) for node in nodes if node[0] in ("scale", "center")}


def _standardised(call: Tree, scope: Scope) -> Tree:
    function, argument = call
    name, values, weights = _values_of(call, scope)
    known = np.isfinite(values)
    values, weights = values[known], weights[known]
    mean = float(np.average(values, weights=weights)) if len(values) else 0.0
    centred = ("add", argument, ("number", -mean))
    if function == "center":
        return centred
    if not weights.sum() > 1 or np.ptp(values) == 0:
        raise MrlikError(f'"{name}" does not vary, so it cannot be scaled.')
    variance = float(weights @ (values - mean) ** 2 / (weights.sum() - 1))
    return ("product", centred, ("number", variance**-0.5))


def _values_of(call: Tree, scope: Scope) -> tuple[str, np.ndarray, np.ndarray]:
    """The argument's name, its values and their weights: each animal counts once, or each time does."""
    function, argument = call
    data = scope.data
    if argument[0] == "variable":
        kind, name = scope.resolve(argument[1])
        if kind == "time" and not data.time_covariates[name].levels:
            values = time_reading.values_in_study(name, data, scope.study)
            return name, values, np.ones(len(values))
        if kind == "column" and data.columns[name].dtype == float:
            return name, data.columns[name].to_numpy(), data.freq
    raise MrlikError(f"{function}() takes the name of one numeric column or covariate of time.")
