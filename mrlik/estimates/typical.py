"""Predictions for a typical year or site: with the random effects of some factors at 0."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from mrlik.data.options import find_name
from mrlik.design.design import Design
from mrlik.design.formulas import parse_formula
from mrlik.errors import MrlikError, unknown

TYPICAL = "typical"
_BETWEEN = ", "


def is_keyword(designs: Sequence[Design]) -> bool:
    """False where the data have a variable of that name."""
    datas = (design.data for design in designs)
    return not any(
        find_name(TYPICAL, [*data.columns, *data.time_covariates, *data.variables]) for data in datas
    )


def random_factors(designs: Sequence[Design]) -> list[str]:
    return list(dict.fromkeys(name for own in designs for term in own.random_terms for name in term.groups))


def fixed_factors(designs: Sequence[Design], parameter: str) -> set[str]:
    """Those in the fixed terms of a parameter's formula, in a model where they are not random too."""
    found = set()
    for design in designs:
        declaration = design.model.declaration.parameters.get(parameter)
        terms = parse_formula(declaration.formula).terms if declaration and declaration.formula else ()
        found |= {factor.text for term in terms for factor in term} - set(random_factors([design]))
    return found


def typical_label(asked: object, designs: Sequence[Design], parameters: Collection[str]) -> str:
    """The factors that were asked for, as a table names them. Empty for none."""
    known = random_factors(designs)
    if asked is None or isinstance(asked, bool | np.bool_):
        names = known if asked else []
    else:
        written = [str(name) for name in np.ravel(np.asarray(asked, object))]
        if lacking := [name for name in written if not find_name(name, known)]:
            raise MrlikError(f"{TYPICAL}: {unknown('random factor', lacking[0], known)}")
        names = [name for name in known if find_name(name, written)]
    for parameter in parameters:
        if fixed := fixed_factors(designs, parameter) & set(names):
            raise MrlikError(
                f"{min(fixed)} is a fixed factor of {parameter} in some model, and has no typical level."
            )
    return _BETWEEN.join(names)


def terms_left_out(design: Design, label: str) -> frozenset[str]:
    """Those that have any of the factors in a `typical_label`."""
    listed = f"{_BETWEEN}{label}{_BETWEEN}"
    return frozenset(
        term.name
        for term in design.random_terms
        if any(f"{_BETWEEN}{name}{_BETWEEN}" in listed for name in term.groups)
    )
