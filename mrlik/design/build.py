"""Laying a declared model out on data.

1. The family gives the study and its parameters. Those declared equal share one formula (`sharing`).
2. The animals are split into the strata that the formulas tell apart.
3. Each formula becomes one `Part` of the design (`from_formula`), and so do all the PIMs (`from_pims`).
4. The parts are joined into one `Design` (`assemble`).
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from mrlik.data import expressions
from mrlik.data.encounters import SUMMARIES, Data
from mrlik.data.expression_parser import parse
from mrlik.data.variables import expanded, named_as
from mrlik.design import reading
from mrlik.design.assemble import assemble, not_a_group
from mrlik.design.design import Design
from mrlik.design.family import Family, study_for
from mrlik.design.formulas import parse_formula
from mrlik.design.from_formula import default_formula, formula_part
from mrlik.design.from_pims import pim_part
from mrlik.design.individuals import animal_effects, sd_parameter
from mrlik.design.named import in_the_words_of
from mrlik.design.parts import Part
from mrlik.design.scope import COHORT_VARIABLES, by_cohort_if_asked
from mrlik.design.sharing import Declared, Sharing, shared_declarations, uses_of
from mrlik.design.strata import Strata
from mrlik.design.study import Parameter, Study
from mrlik.design.summaries import check_summary
from mrlik.errors import MrlikError, at, listing
from mrlik.limits import check_limit

_DEFAULT_START = 1
_NEARLY_ONE_AGE = 0.02
"""Ages closer than this share of the shortest interval probably come from intervals that were rounded."""


def build_design(model: Family, data: Data, fitted: Design | None = None) -> Design:
    """Given the design that was `fitted`, what that took from its data is kept: levels, scales, origin."""
    _check_data(model, data)
    data = model.extras.history_format.records(data, model.family)
    if fitted:
        data = in_the_words_of(fitted.data, data, fitted.in_formulas)
    study = study_for(model, data)
    if data.paired and not reading.is_paired(data, study):
        data.check_live(f"the {model.family} family")
    parameters = tuple(
        _by_cohort_if_asked(parameter, model, data, study)
        for parameter in model.parameters(study)
        if parameter.cells.size
    )
    of_animals = animal_effects(model.declaration, parameters, data)
    parameters += tuple(sd_parameter(effect.shifted[0], study) for effect in of_animals)
    # `Time` counts from the fitted study's start. Data left at the default start are taken to begin then too.
    origin = fitted.study.start if fitted and study.start != _DEFAULT_START else None
    sharing = shared_declarations(model.declaration, parameters, study, data, origin)
    formulas = {
        name: leader.declaration.formula or default_formula(leader.parameter)
        for name, (leader, *_) in sharing.items()
        if not leader.declaration.pim
    }
    strata, varying = _strata(sharing, formulas, data)
    parts = list(_parts(model, data, sharing, formulas, strata, fitted))
    notes = [note for name, formula in formulas.items() for note in _notes(sharing[name], formula, strata)]
    notes += [note for part in parts for note in part.notes]
    design = assemble(model, data, study, parameters, strata, parts)
    uses = (
        use
        for name, sharers in sharing.items()
        for one in sharers
        for use in uses_of(one, formulas.get(name))
    )
    design = replace(
        design,
        varying=varying,
        notes=tuple(dict.fromkeys(notes)),
        in_formulas=frozenset(use.name for use in uses),
        animal_effects=of_animals,
    )
    check_limit("random effects", int(design.is_effect.sum()), "the model")
    check_summary(design)
    if model.declaration.report_at:
        _ = design.means  # refuses a mistake in it before anything is fitted
    return design


def _by_cohort_if_asked(parameter: Parameter, model: Family, data: Data, study: Study) -> Parameter:
    declaration = model.declaration.parameters.get(parameter.name)
    if not (parameter.cells.triangular_if_asked and declaration):
        return parameter
    factors = parse_formula(declaration.formula).factors if declaration.formula else ()
    trees = [
        *(factor.tree for factor in factors),
        *(parse(text) for text, _ in declaration.fixed),
    ]
    used = [name for tree in trees for name in expressions.variables(expanded(tree, data.variables))]
    return replace(parameter, cells=by_cohort_if_asked(parameter.cells, used, data, study))


def _check_data(model: Family, data: Data) -> None:
    if not isinstance(data, Data):
        raise MrlikError(f"a model needs data from mrlik.read, not a {type(data).__name__}.")
    if data.summary and data.summary not in model.extras.summaries:
        raise MrlikError(
            f"{data.source} holds {SUMMARIES[data.summary]}; the {model.family} family needs histories."
        )


def _strata(sharing: Sharing, formulas: Mapping[str, str], data: Data) -> tuple[Strata, tuple[str, ...]]:
    """The strata that the model tells apart, and its individual covariates that change by occasion."""
    has_abundance = any(one.parameter.counts_animals for sharers in sharing.values() for one in sharers)
    columns: list[str] = []
    varying: list[str] = []
    by_age = False
    for name, sharers in sharing.items():
        with at(f'{name} = "{formulas[name]}"' if name in formulas else name):
            for use in (use for one in sharers for use in uses_of(one, formulas.get(name))):
                if use.kind == "builtin":
                    by_age = by_age or use.name in ("age", "Age")
                    continue
                of_animals = data.time_covariates[use.name].by if use.kind == "time" else (use.name,)
                if has_abundance and (not_groups := set(of_animals) - {*data.groups, "td"}):
                    raise not_a_group(min(not_groups))
                if use.kind == "varying":
                    varying.append(use.name)
                else:  # a number stays an individual covariate, unless it must be one for a whole stratum
                    columns += [c for c in of_animals if use.per_stratum or data.columns[c].dtype != float]
    strata = Strata.of(data, columns, by_age)
    check_limit("groups", len(strata), f"the combinations of {listing(strata.table)}")
    return strata, tuple(dict.fromkeys(varying))


def _parts(
    model: Family,
    data: Data,
    sharing: Sharing,
    formulas: Mapping[str, str],
    strata: Strata,
    fitted: Design | None,
) -> Iterator[Part]:
    """The PIMs come first, so that their real parameters keep the indices that the user wrote."""
    by_hand = model.declaration.by_hand
    with_pims = {one.parameter.name: one for name in sharing if name not in formulas for one in sharing[name]}
    if with_pims:
        yield pim_part(with_pims, by_hand, data, strata)
    elif given := by_hand.plain():
        raise MrlikError(f"{listing(given)} speaks of PIM indices, but no parameter of this model has a PIM.")
    fitted_parts = {name: part for part in fitted.parts for name in part.pims} if fitted else {}
    for name, formula in formulas.items():
        with at(f'{name} = "{formula}"'):
            part = formula_part(sharing[name], formula, strata, fitted_parts.get(name))
        yield part


def _named_by_time(formula: str, data: Data) -> list[str]:
    written = (name for own in parse_formula(formula).factors for name in expressions.variables(own.tree))
    used = dict.fromkeys(named_as(name, data.variables) for name in written)
    return [name for name in used if name and "time" in expressions.variables(data.variables[name].tree)]


def _notes(sharers: Sequence[Declared], formula: str, strata: Strata) -> Iterator[str]:
    """What was decided in laying a formula out, that its user may not expect."""
    has_age = any(factor.tree == ("variable", "age") for factor in sharers[0].scope.parsed(formula).factors)
    for one in sharers:
        scope = one.scope
        for name in _named_by_time(formula, scope.data) if scope.counts_samples else ():
            yield (
                f'In "{name}", time is for {one.parameter.name} the sample within a period. '
                "session is the period."
            )
        for use in uses_of(one, formula):
            if use.written in COHORT_VARIABLES and use.name != use.written:
                yield (
                    f'"{use.written}" is here the column {use.name}, and does not change with time. '
                    "Rename that to use the built-in variable."
                )
            if use.kind == "varying":
                yield from reading.series_notes(use.name, scope.cells, scope.data, scope.study)
        if has_age and "age" in scope.builtins:
            ages = np.unique(scope.variable("age", strata).values)
            close = np.flatnonzero(np.diff(ages) < _NEARLY_ONE_AGE * scope.study.clock.shortest_gap)
            if len(close):
                yield (
                    f"The ages {ages[close[0]]:.9g} and {ages[close[0] + 1]:.9g} are different levels. "
                    "If they are meant to be one, give the intervals with more digits, or in another unit."
                )
