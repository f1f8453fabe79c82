"""The forms in which a fit can give a named quantity: as a parameter, as derived, or converted."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mrlik.data import expressions
from mrlik.data.clock import merge_close
from mrlik.data.options import find_name
from mrlik.data.rows import distinct_rows
from mrlik.design.derived import Derived, Labelled, Stratum
from mrlik.design.design import Design
from mrlik.design.labels import label_name
from mrlik.design.parts import compact
from mrlik.design.study import Cells, Study
from mrlik.errors import MrlikError
from mrlik.estimates.derive import Derivation, Deriver
from mrlik.estimates.quantity import Meaning, Quantity
from mrlik.estimates.reals import real_estimates
from mrlik.estimates.result import Result

_ROUNDING = 1e-12
"""Values that differ by less than this share at the generic point are equal by the model."""


def real_quantity(result: Result, name: str, at: Mapping[str, Any]) -> Quantity:
    design = result.design
    parameter, pim = design.parameter(name), design.indices[name]
    return Quantity(
        name,
        Meaning.of(parameter.meaning or name, bool(parameter.interval) or parameter.per_time, design),
        design,
        design.strata,
        parameter.cells,
        _merged(design, at)[pim],
        real_estimates(design, result.solution, at) if at else result.reals,
        {key: own for key, own in design.label_candidates[name].items() if not _is_outdated(key, design, at)},
        always_shown=parameter.always_shown,
        interval=parameter.interval,
        classes=tuple(stem for stem in design.classes if design.reads(stem)[pim[pim >= 0]].any()),
    )


def _is_outdated(label: str, design: Design, at: Mapping[str, Any]) -> bool:
    """Whether it is a named variable that was worked out from values which `at` replaces."""
    named = design.data.variables.get(label)
    return named is not None and any(find_name(name, at) for name in expressions.variables(named.tree))


def _merged(design: Design, at: Mapping[str, Any]) -> np.ndarray:
    """Real parameters that new values of the covariates make equal become one."""
    if not at:
        return np.append(np.arange(len(design.link)), -1)
    keys = [*design.matrix_at(at).T, design.link, design.value, design.mlogit_set, design.owner]
    apart = design.of_owner(lambda parameter: parameter.counts_animals, False) | (design.mlogit_set >= 0)
    first, which = distinct_rows([*keys, np.arange(len(apart)) * apart], len(apart))
    return np.append(first[which], -1)


def derived_quantity(
    result: Result, name: str, at: Mapping[str, Any], design: Design | None = None
) -> Quantity:
    """`design` may be the fit's own with finer strata."""
    derivation = Deriver(result, design).at(at) if at or design else result.derivation
    design, runs = design or result.design, derivation.runs_of(name)
    first, rows = derivation.found[runs[0]][1], derivation.rows_of(runs)
    cells, cell_of_row = _cells_of(design.study, [derivation.found[run] for run in runs])
    index = np.full((len(design.strata), 1, cells.size), -1)
    for run in runs:
        own = derivation.rows_of([run])
        strata = _strata_with(design, derivation.found[run][0])
        index[strata[:, None], 0, cell_of_row[rows.searchsorted(own)]] = own
    columns = tuple(derivation.found[runs[0]][0])
    labels = {key: values[None, None] for key, values in cells.labels.items()}
    if derivation.strata_alike(name) > 1 or not columns:
        index = index[:1]
    else:
        by_stratum = pd.DataFrame([design.strata.labels(number) for number in range(len(design.strata))])
        labels = {
            label_name(key): by_stratum[key].to_numpy(object)[:, None, None] for key in columns
        } | labels
    return Quantity(
        name,
        Meaning.of(name, first.per_time, design),
        design,
        design.strata,
        cells,
        index,
        derivation.estimates,
        labels,
        always_shown=tuple(labels),
        is_derived=True,
        pooled_within=columns if first.pooled else None,
        classes=_classes(derivation, rows),
    )


def _classes(derivation: Derivation, rows: np.ndarray) -> tuple[str, ...]:
    return tuple(stem for stem, depends in derivation.depends.items() if depends[rows].any())


def _strata_with(design: Design, labels: Mapping[str, Any]) -> np.ndarray:
    matches = np.ones(len(design.strata), bool)
    for name, value in labels.items():
        column = design.strata.age if name == "age_at_marking" else design.strata.table.get(name)
        if column is None:
            raise MrlikError(
                f'the {design.model.family} family labels animals by "{name}", which no data have.'
            )
        matches &= np.asarray(column == value)
    return np.flatnonzero(matches)


def _cells_of(study: Study, runs: Sequence[Labelled]) -> tuple[Cells, np.ndarray]:
    """The distinct cells that some runs of one quantity cover, and the cell of each of their values."""
    frames = [_coordinates(study, derived).assign(animals=repr(animals)) for animals, derived in runs]
    if any(set(frame) != set(frames[0]) for frame in frames):
        raise MrlikError(f"the rows of {runs[0][1].name} do not all have the same labels.")
    table = pd.concat(frames, ignore_index=True)
    # Values of the same animals that no label tells apart can only be matched by their order.
    table["place: repeat"] = table.groupby(list(table), sort=False, dropna=False).cumcount()
    table = table.drop(columns="animals")
    cell_of_row = table.groupby(list(table), sort=False, dropna=False).ngroup().to_numpy()
    distinct = table.drop_duplicates()
    columns = {name: np.array(distinct[name].tolist()) for name in distinct}
    places = {name.removeprefix("place: "): v for name, v in columns.items() if name.startswith("place: ")}
    labels = {name: values for name, values in columns.items() if not name.startswith("place: ")}
    return Cells((len(distinct),), labels, places), cell_of_row


def _coordinates(study: Study, derived: Derived) -> pd.DataFrame:
    """The labels of a run and its places, which a family that gives none is taken to name by their times."""
    size, places = np.size(derived.value), dict(derived.places)
    for label, place in (("session", "period"), ("time", "period"), ("cohort", "marked")):
        values = np.asarray(derived.labels.get(label, ""))
        if place not in places and values.dtype.kind in "fiu":
            found = study.clock.positions(values)
            if (found >= 0).all():
                places[place] = found
    columns = {**derived.labels, **{f"place: {name}": values for name, values in places.items()}}
    return pd.DataFrame({name: np.broadcast_to(v, size) for name, v in columns.items()}, index=range(size))


def converted_quantity(result: Result, name: str, at: Mapping[str, Any]) -> Quantity | None:
    """A parameter in the form that other models can share, if the family has one."""
    convert = result.model.extras.convert
    if convert is None:
        return None

    design = result.design
    interval = design.parameter(name).interval if name in design.indices else None
    shapes: list[Cells] = []

    def source(design: Design, strata: Sequence[Stratum]) -> Iterator[Labelled]:
        for stratum in strata:
            if (conversion := convert(name, stratum)) is not None:
                shapes.append(conversion.cells)
                yield {}, Derived(name, conversion.value, scale="probability", per_time=bool(interval))

    derivation = Deriver(result, source=source).at(at)
    if not derivation.found:
        return None
    cells, generic = shapes[0], derivation.at_generic
    # Cells that the model makes equal share one row.
    _, first, which = np.unique(
        merge_close(generic, _ROUNDING * generic), return_index=True, return_inverse=True
    )
    index = np.where(np.isnan(generic), -1, first[which]).reshape(len(design.strata), -1, cells.size)
    native = real_quantity(result, name, {})
    return replace(
        native,
        meaning=replace(native.meaning, what=name),
        cells=cells,
        index=compact(index),
        estimates=derivation.estimates,
        labels=design.scope_of(cells).labels(design.strata),
        classes=_classes(derivation, np.arange(len(generic))),
    )
