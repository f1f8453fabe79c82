"""Tables of real parameters: at the mean covariates, at new values, and averaged over models."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mrlik.data.rows import distinct_rows
from mrlik.design import expressions
from mrlik.design.declarations import is_number
from mrlik.design.design import Design
from mrlik.design.labels import label_name, label_reals
from mrlik.design.scope import caught_column, find_column
from mrlik.errors import MrlikError, check_choice, listing, unknown
from mrlik.inference.averaging import averaged_table
from mrlik.inference.estimates import real_estimates, reals_and_jacobian

if TYPE_CHECKING:
    from mrlik.inference.fit import Fit

_TRENDS = ("Time", "Age", "Cohort")
_LABELS = ("time", "age", "cohort", "new", "session", "state", "to", "event", "mixture")


def _td(design: Design, value: float) -> dict[str, float]:
    return {
        name: value
        for step in range(design.data.n_occasions)
        if (name := caught_column(step)) in design.covariates
    }


def _reads_td(design: Design) -> np.ndarray:
    _, feature, trees = design.entries
    reads = [not set(expressions.variables(tree)) <= set(design.data.columns) for tree in trees]
    return np.array(reads)[feature].any(axis=1)


def real_rows(design: Design) -> Iterator[tuple[dict[str, float], pd.DataFrame]]:
    """The covariate values and labels of `Fit.real`. What depends on `td` is listed again for td = 1."""
    labels = design.labels
    labels = pd.concat(
        [labels.iloc[:, :1], pd.Series(labels.index + 1, labels.index, name="index"), labels.iloc[:, 1:]],
        axis=1,
    )
    if not design.reads_history:
        yield {}, labels
        return
    reads = _reads_td(design)[labels.index]
    yield {}, labels.assign(td=np.where(reads, 0, np.array(None)))
    yield _td(design, 1), labels[reads].assign(td=1).astype({"td": object})


def real_table(fit: Fit) -> pd.DataFrame:
    tables = [
        (real_estimates(fit.design, fit._solution, at) if at else fit._reals)
        .take(labels.index.to_numpy())
        .table(labels, fit.chat)
        for at, labels in real_rows(fit.design)
    ]
    return tables[0] if len(tables) == 1 else pd.concat(tables, ignore_index=True)


def real_jacobian(fit: Fit, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows of `Fit.real` at `theta`, before any number caught is added, and their derivatives."""
    design, parts = fit.design, []
    for at, labels in real_rows(design):
        value, jacobian = reals_and_jacobian(design, design.matrix_at(at), fit._solution.basis, theta)
        parts.append((value[labels.index], jacobian[labels.index]))
    return np.concatenate([value for value, _ in parts]), np.vstack([jacobian for _, jacobian in parts])


def real_covariance(fit: Fit) -> pd.DataFrame:
    jacobian = (
        real_jacobian(fit, fit._solution.theta)[1] * np.where(fit.real.status == "ok", 1, np.nan)[:, None]
    )
    return pd.DataFrame(fit.chat * jacobian @ fit._solution.covariance @ jacobian.T)


def predict(
    fits: Sequence[Fit],
    parameter: str | None,
    new: pd.DataFrame | None,
    values: Mapping[str, Any],
    weights: np.ndarray | None = None,
) -> pd.DataFrame:
    """One fit's real parameters at each point, or with `weights` the average of several fits'."""
    designs = [fit.design for fit in fits]
    names = [name for name in designs[0].indices if all(name in design.indices for design in designs)]
    if parameter is not None:
        check_choice(
            "parameter" if len(fits) == 1 else "parameter common to all the models", parameter, names
        )
    tables = []
    for point in _points(designs, new, values, [parameter] if parameter else names):
        numbers = [_covariate_values(design, point) for design in designs]
        estimates = [
            real_estimates(fit.design, fit._solution, at) for fit, at in zip(fits, numbers, strict=True)
        ]
        for name in [parameter] if parameter else names:
            labels, reals = _cells(designs, name, numbers)
            chosen = _matching(labels, point)
            given = {label_name(key): value for key, value in point.items() if label_name(key) not in labels}
            labels = labels[chosen].assign(**given)
            labels.insert(0, "parameter", name)
            own = [one.take(real[chosen]) for one, real in zip(estimates, reals, strict=True)]
            chat = fits[0].chat
            tables.append(
                own[0].table(labels, chat) if weights is None else averaged_table(labels, own, weights, chat)
            )
    table = pd.concat(tables, ignore_index=True)
    if table.empty:
        raise MrlikError("no real parameter has the labels that were asked for.")
    results = [
        column for column in table if column in ("estimate", "se", "lcl", "ucl", "status", "weight_covered")
    ]
    return table[[*table.columns.difference(results, sort=False), *results]]


def _points(
    designs: Sequence[Design], new: pd.DataFrame | None, values: Mapping[str, Any], names: Sequence[str]
) -> list[dict[str, Any]]:
    rows = [{}] if new is None else pd.DataFrame(new).to_dict("records")
    crossed = {name: np.atleast_1d(np.asarray(value, object)).tolist() for name, value in values.items()}
    reads_td = any(
        _reads_td(d)[d.indices[name][d.indices[name] >= 0]].any() for d in designs for name in names
    )
    if reads_td and not (rows and "td" in rows[0]):
        crossed.setdefault("td", [0, 1])
    points = [
        row | dict(zip(crossed, one, strict=True))
        for row in rows
        for one in itertools.product(*crossed.values())
    ]
    if not points:
        raise MrlikError("no covariate values were given to predict at.")
    return points


def _covariate_values(design: Design, point: Mapping[str, Any]) -> dict[str, float]:
    """What `point` says of the numbers in the design matrix. The rest of it only picks rows."""
    data, numbers = design.data, dict[str, float]()
    for name, value in point.items():
        found = find_column([*data.columns, *data.time_covariates], name)
        dated = [
            c
            for c in data.columns
            if c.casefold().startswith(name.casefold()) and c[len(name) :][:1].isdigit()
        ]
        if (
            name in _LABELS
            or found in design.strata.table
            or (found in data.columns and data.columns[found].dtype != float)
        ):
            if found in data.columns and expressions.show(value) not in set(
                map(expressions.show, data.columns[found].unique())
            ):
                raise MrlikError(unknown(f"value of {found}", value, data.columns[found].dropna().unique()))
            continue
        if not (found or dated or name in (*_TRENDS, "td")):
            raise MrlikError(
                unknown("covariate", name, [*data.columns, *data.time_covariates, *_TRENDS, *_LABELS])
            )
        if not is_number(value):
            raise MrlikError(f"{name} must be a number, not {value!r:.40}.")
        targets = list(_td(design, value)) if name == "td" else [found] if found else dated or [name]
        unread = [target for target in targets if target in data.columns and target not in design.covariates]
        numbers |= {target: float(value) for target in targets if target not in unread}
    return numbers


def _matching(labels: pd.DataFrame, point: Mapping[str, Any]) -> np.ndarray:
    chosen = np.ones(len(labels), bool)
    for name, value in point.items():
        if column := find_column(labels, label_name(name)) if name not in _TRENDS else None:
            shown = labels[column].map(expressions.show).to_numpy()
            matches = shown == expressions.show(value)
            # A row without the label stands for every value that has no row of its own.
            chosen &= matches if matches.any() else labels[column].isna().to_numpy()
    return chosen


def _cells(
    designs: Sequence[Design], name: str, numbers: Sequence[Mapping[str, float]]
) -> tuple[pd.DataFrame, list[np.ndarray]]:
    """The kinds of cell that any of the designs tells apart, and each design's real parameter for each."""
    cells = [next(p.cells for p in design.parameters if p.name == name) for design in designs]
    if len({(one.size, one.triangular) for one in cells}) > 1:
        raise MrlikError(
            f"{name} has different cells in {listing(d.model.name for d in designs)}, so it has no average."
        )
    records = distinct_rows([design.strata.of_record for design in designs], len(designs[0].data))[0]

    def on_all_strata(design: Design, grid: np.ndarray) -> np.ndarray:
        return grid[design.strata.of_record[records]] if len(grid) > 1 else grid

    candidates = {
        key: on_all_strata(d, grid) for d in designs for key, grid in d.label_candidates[name].items()
    }
    pims = [on_all_strata(d, _merged(d, at)[d.indices[name]]) for d, at in zip(designs, numbers, strict=True)]
    shape = np.broadcast_shapes(*(pim.shape for pim in pims))
    exists = np.broadcast_to(cells[0].exist(shape[1]), shape)
    reals = [np.broadcast_to(pim, shape)[exists] for pim in pims]
    first, kind = distinct_rows(reals, len(reals[0]))
    joint = np.full(shape, -1)
    joint[exists] = np.argsort(np.argsort(first))[kind]
    return label_reals(joint, cells[0], candidates), [real[np.sort(first)] for real in reals]


def _merged(design: Design, at: Mapping[str, float]) -> np.ndarray:
    """Real parameters that a new value of a covariate of time makes equal become one."""
    if not at:
        return np.append(np.arange(len(design.link)), -1)
    keys = [*design.matrix_at(at).T, design.link, design.value, design.mlogit_set, design.owner]
    apart = design.of_owner(lambda parameter: parameter.counts_animals, False) | (design.mlogit_set >= 0)
    first, which = distinct_rows([*keys, np.arange(len(apart)) * apart], len(apart))
    return np.append(first[which], -1)
