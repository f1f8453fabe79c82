"""Heterogeneity among individuals: (1 | animal).

Each animal has for life a standard normal z, and z times an SD is added to the linear predictor in every cell
of a parameter. The SD is one more real parameter, such as `sd_phi`, with the log link. That is MARK's form
(Gimenez and Choquet 2010; White and Cooch 2017). It can be declared like any other, which asks for the effect
too. `engine.quadrature` integrates over z.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from mrlik.data.encounters import Data
from mrlik.data.options import find_name
from mrlik.design.declarations import Declaration
from mrlik.design.formulas import Random, parse_formula
from mrlik.design.model_declaration import ModelDeclaration
from mrlik.design.study import Parameter, Study
from mrlik.errors import MrlikError, at, listing

ANIMAL = "animal"
_TYPICAL_SD = 0.7


class AnimalEffect(NamedTuple):
    shifted: tuple[str, ...]
    """The parameters that it is added to: its own, and then those that equal it."""

    @property
    def sd(self) -> str:
        """The name of its SD among the parameters."""
        return sd_name(self.shifted[0])

    @property
    def name(self) -> str:
        return f"{self.shifted[0]}:{ANIMAL}"


def sd_name(parameter: str) -> str:
    return f"sd_{parameter}"


def sd_parameter(parameter: str, study: Study) -> Parameter:
    return Parameter(sd_name(parameter), study.once(), "rate", start=_TYPICAL_SD, deck=f"sigma{parameter}")


def speaks_of_the_animal(model: ModelDeclaration) -> bool:
    formulas = (own.formula for own in model.parameters.values() if own.formula)
    names = (
        random.name for formula in formulas for random in parse_formula(formula).random if not random.smooth
    )
    return bool(model.with_stated_sd) or ANIMAL in names


def _names_each_animal(column: str, data: Data) -> bool:
    return column in data.columns and data.columns[column].is_unique and bool((data.freq <= 1).all())


def is_of_each_animal(random: Random, data: Data) -> bool:
    """A column called animal is a plain factor if records share its values, as one female's nests do."""
    names = [factor.text for factor in random.groups]
    if random.smooth or ANIMAL not in names:
        return False
    own = find_name(ANIMAL, [*data.columns, *data.variables])
    if own and not _names_each_animal(own, data):
        return False
    if len(random.factors) > 1:
        raise MrlikError(f"an effect of each {ANIMAL} holds for life and has no slope. Write (1 | {ANIMAL}).")
    return True


def _asks_for_one(formula: str, data: Data) -> bool:
    effects = [own for own in parse_formula(formula).random if not own.smooth]
    of_animals = [own for own in effects if is_of_each_animal(own, data)]
    for factor in (factor for own in effects if own not in of_animals for factor in own.groups):
        column = find_name(factor.text, data.columns)
        if column and len(data) > 1 and _names_each_animal(column, data):
            raise MrlikError(
                f"each level of {column} is one of the {data.kind}, which is too little for the Laplace "
                f"approximation. Write (1 | {ANIMAL}), which is integrated exactly."
            )
    return bool(of_animals)


def animal_effects(
    model: ModelDeclaration, parameters: Sequence[Parameter], data: Data
) -> tuple[AnimalEffect, ...]:
    by_name = {parameter.name: parameter for parameter in parameters}
    leaders = []
    for name in by_name:
        formula = model.parameters.get(name, Declaration()).formula
        with at(f'{name} = "{formula}"'):
            if (formula and _asks_for_one(formula, data)) or name in model.with_stated_sd:
                leaders.append(name)
    effects = tuple(
        AnimalEffect((name, *(own.name for own in parameters if _follows(own, name, model, leaders))))
        for name in leaders
    )
    if counted := [name for effect in effects for name in effect.shifted if by_name[name].counts_animals]:
        raise MrlikError(
            f"{listing(counted)} belongs to the population, so it has no effect of each {ANIMAL}."
        )
    if effects and data.summary:
        raise MrlikError(
            f"{data.source} holds summary statistics; an effect of each {ANIMAL} needs histories."
        )
    return effects


def _follows(parameter: Parameter, leader: str, model: ModelDeclaration, leaders: Sequence[str]) -> bool:
    """As in MARK, a c that has a PIM still has the effect of p. One that has a formula has what that says."""
    declaration = model.parameters.get(parameter.name, Declaration())
    has_its_own = parameter.name in leaders or declaration.formula
    return not has_its_own and (declaration.same_as or parameter.same_as) == leader
