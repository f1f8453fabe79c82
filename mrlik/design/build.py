"""Laying a declared model out on data."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from mrlik.data.encounters import SUMMARIES, Data
from mrlik.design import expressions, reading
from mrlik.design.declarations import Declaration
from mrlik.design.design import Design
from mrlik.design.family import Family, study_for
from mrlik.design.formulas import parse_formula
from mrlik.design.from_formula import default_formula, formula_part
from mrlik.design.from_pims import pim_part
from mrlik.design.grid import Declared, trees_of
from mrlik.design.links import FIXED, LINKS, MLOGIT
from mrlik.design.parts import Part
from mrlik.design.scope import Scope, Strata
from mrlik.design.simplex import split_into_sets
from mrlik.design.study import Parameter, Study
from mrlik.design.summaries import check_summary
from mrlik.design.totals import with_a_total_for_each_group, with_unseen_fixed
from mrlik.errors import MrlikError, at, listing
from mrlik.limits import check_limit

_NEARLY_ONE_AGE = 0.02
"""Ages closer than this share of the shortest interval probably come from intervals that were rounded."""


def build_design(model: Family, data: Data, fitted: Design | None = None) -> Design:
    """Given the design that was `fitted`, what that took from its data is kept: levels, scales, origin."""
    if not isinstance(data, Data):
        raise MrlikError(f"a model needs data from mrlik.read, not a {type(data).__name__}.")
    if data.summary and data.summary not in model.extras.summaries:
        raise MrlikError(
            f"{data.source} holds {SUMMARIES[data.summary]}; the {model.family} family needs histories."
        )
    study = study_for(model, data)
    if not reading.is_paired(data, study):
        data.check_live(f"the {model.family} family")
    parameters = tuple(parameter for parameter in model.parameters(study) if parameter.cells.size)
    # Releases that were given no start are taken to begin when the fitted study did.
    origin = fitted.study.start if fitted and study.start != 1 else None
    sharing = _sharing(model, parameters, study, data, origin)
    formulas = {
        leader: group[0].declaration.formula or default_formula(group[0].parameter)
        for leader, group in sharing.items()
        if not group[0].declaration.pim
    }
    strata, varying = _strata(sharing, formulas, data)

    parts = []
    by_hand = {
        one.parameter.name: one for name, group in sharing.items() if name not in formulas for one in group
    }
    if by_hand:
        parts.append(pim_part(by_hand, model.declaration.by_hand, data, strata))
    elif given := model.declaration.by_hand.plain():
        raise MrlikError(f"{listing(given)} speaks of PIM indices, but no parameter of this model has a PIM.")
    for leader, formula in formulas.items():
        with at(f'{leader} = "{formula}"'):
            frozen = next((part for part in fitted.parts if leader in part.pims), None) if fitted else None
            parts.append(formula_part(sharing[leader], formula, strata, frozen))
    notes = (
        note for leader, formula in formulas.items() for note in _notes(sharing[leader], formula, strata)
    )
    design = _assemble(model, data, study, parameters, strata, parts)
    design = replace(design, varying=varying, notes=tuple(dict.fromkeys(notes)))
    check_summary(design)
    return design


def _sharing(
    model: Family, parameters: Sequence[Parameter], study: Study, data: Data, origin: float | None
) -> dict[str, list[Declared]]:
    """Each parameter that has a formula or PIM of its own, followed by those that equal it."""
    existing = {parameter.name: parameter for parameter in parameters}
    for name in model.declaration.parameters.keys() - existing.keys():
        raise MrlikError(
            f"with these options and data the model has no {name}. Its parameters are {listing(existing)}."
        )
    declarations = {}
    for name, parameter in existing.items():
        own = model.declaration.parameters.get(name, Declaration())
        undeclared = not (own.formula or own.pim or own.same_as)
        declarations[name] = replace(own, same_as=parameter.same_as) if undeclared else own

    names: dict[str, list[str]] = {name: [name] for name, own in declarations.items() if not own.same_as}
    for name, own in declarations.items():
        if own.same_as:
            if own.same_as not in names:
                raise MrlikError(
                    f"{name} is to equal {own.same_as}, which needs a formula or PIM of its own."
                )
            names[own.same_as].append(name)
            leader = declarations[own.same_as]
            declarations[name] = replace(
                own,
                link=own.link or leader.link,
                fixed=own.fixed or leader.fixed,
                inherits_fixed=not own.fixed,
            )

    def declared(name: str, followers: Sequence[str]) -> Declared:
        parameter, own = existing[name], declarations[name]
        follows_model = parameter.default_link == "logit" and model.declaration.link
        link = own.link or follows_model or parameter.default_link
        if link == "mlogit" and parameter.simplex is None:
            raise MrlikError(
                f"{name}: the mlogit link is for probabilities that add up to 1, which these do not."
            )
        indicators = {other: float(other == name) for other in followers}
        scope = Scope(parameter.cells, study, data, indicators, origin)
        return Declared(parameter, own, scope, LINKS.index(link))

    return {leader: [declared(name, group[1:]) for name in group] for leader, group in names.items()}


def _strata(
    sharing: Mapping[str, Sequence[Declared]], formulas: Mapping[str, str], data: Data
) -> tuple[Strata, tuple[str, ...]]:
    """The strata that the model tells apart, and its individual covariates that change by occasion."""
    columns, varying, by_age = list[str](), list[str](), False
    abundance = any(one.parameter.counts_animals for group in sharing.values() for one in group)
    for leader, group in sharing.items():
        with at(f'{leader} = "{formulas[leader]}"' if leader in formulas else leader):
            for kind, name, per_stratum in _variables(group, formulas.get(leader)):
                by_age |= kind == "builtin" and name in ("age", "Age")
                of_animals = {"column": [name], "varying": [name]}.get(kind, [])
                if kind == "time":
                    of_animals = list(data.time_covariates[name].by)
                if abundance and (apart := set(of_animals) - {*data.groups, "td"}):
                    raise _not_a_group(min(apart))
                if kind == "varying":
                    varying.append(name)
                else:
                    columns += [own for own in of_animals if per_stratum or data.columns[own].dtype != float]
    strata = Strata.of(data, columns, by_age)
    check_limit("groups", len(strata), f"the combinations of {listing(strata.table)}")
    return strata, tuple(dict.fromkeys(varying))


def _variables(group: Sequence[Declared], formula: str | None) -> Iterator[tuple[str, str, bool]]:
    """The kind and name of each variable used, and whether it must be the same for a whole stratum."""
    for one in group:
        for tree, per_stratum in trees_of(one, formula):
            for variable in expressions.variables(tree):
                yield *one.scope.resolve(variable), per_stratum


def _notes(group: Sequence[Declared], formula: str, strata: Strata) -> Iterator[str]:
    """What was decided in laying a formula out, that its user may not expect."""
    for one in group:
        scope = one.scope
        for kind, name, _ in _variables([one], formula):
            if kind == "varying":
                yield from reading.series_notes(name, scope.cells, scope.data, scope.study)
        if ("variable", "age") in (factor.tree for term in parse_formula(formula) for factor in term):
            ages = np.unique(scope.variable("age", strata).values)
            close = np.flatnonzero(np.diff(ages) < _NEARLY_ONE_AGE * scope.study.clock.shortest_gap)
            if len(close):
                yield (
                    f"The ages {ages[close[0]]:.9g} and {ages[close[0] + 1]:.9g} are different levels. "
                    "If they are meant to be one, give the intervals with more digits, or in another unit."
                )


def _not_a_group(name: str) -> MrlikError:
    return MrlikError(
        f'"{name}" is not a group, and a likelihood with an abundance cannot know it for the animals never '
        "caught. Declare it in the data's groups, or use a conditional likelihood (Huggins', or Pradel's)."
    )


def _assemble(
    model: Family,
    data: Data,
    study: Study,
    parameters: tuple[Parameter, ...],
    strata: Strata,
    parts: Sequence[Part],
) -> Design:
    offsets = np.cumsum([0, *(len(part.link) for part in parts)])
    pims = {
        name: np.where(pim < 0, -1, pim + offset).astype(np.int32)
        for part, offset in zip(parts, offsets, strict=False)
        for name, pim in part.pims.items()
    }
    link, fixed, named_set = (
        np.concatenate([getattr(p, key) for p in parts]) for key in ("link", "fixed", "mlogit_set")
    )
    for parameter in parameters:
        _check_fixed(parameter, pims[parameter.name], fixed)
    wanted = (link == MLOGIT) & np.isnan(fixed) & (named_set < 0)
    split = split_into_sets(parameters, pims, wanted, fixed)
    link, fixed, named_set = link[split.origin], fixed[split.origin], named_set[split.origin]
    for index in np.flatnonzero(wanted[split.origin] & (split.mlogit_set < 0)):
        raise MrlikError(f"index {index + 1} has the mlogit link but no set. Name one, as in mlogit(1).")
    fixed = np.where(split.share == 0, 0, fixed)
    free = np.isnan(fixed)
    mlogit_set = np.where(named_set >= 0, named_set + len(link), split.mlogit_set)
    design = Design(
        model,
        data,
        study,
        parameters,
        strata,
        split.pims,
        tuple(parts),
        split.origin,
        link=np.where(free, link, FIXED).astype(np.int8),
        value=np.where(free, split.share, fixed),
        mlogit_set=np.where(free, mlogit_set, -1),
    )
    _check_known_for_the_unseen(design)
    return with_unseen_fixed(
        with_a_total_for_each_group(design), offsets[1] if model.declaration.has_pims else 0
    )


def _check_known_for_the_unseen(design: Design) -> None:
    """Beside an abundance, a design matrix may use covariates only for animals already marked."""
    if any(parameter.counts_animals for parameter in design.parameters):
        _, feature, trees = design.entries
        for parameter in (parameter for parameter in design.parameters if not parameter.cells.triangular):
            for number in np.unique(feature[design.indices[parameter.name]]):
                for name in set(expressions.variables(trees[number])) & set(design.data.columns):
                    raise _not_a_group(name)


def _check_fixed(parameter: Parameter, pim: np.ndarray, fixed: np.ndarray) -> None:
    own = np.unique(pim[pim >= 0])
    upper = 1 if parameter.kind == "probability" else np.inf
    for index in own[(fixed[own] < 0) | (fixed[own] > upper)]:
        allowed = "a probability must lie in [0, 1]" if upper == 1 else "it cannot be negative"
        raise MrlikError(f"{parameter.name} (index {index + 1}) is fixed at {fixed[index]:g}, but {allowed}.")
