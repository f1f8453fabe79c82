"""Profile-likelihood intervals and curves."""

from collections.abc import Sequence
from concurrent.futures import Executor
from functools import partial

import numpy as np
import pandas as pd

from mrlik.data.options import is_count
from mrlik.design.design import Design
from mrlik.design.links import FIXED
from mrlik.errors import MrlikError, check_choice, warn
from mrlik.estimates.confidence import NO_INTERVAL, PROFILE, Confidence, check_level
from mrlik.estimates.intervals import cautions_of_other_optima
from mrlik.estimates.profile_scales import ProfiledBeta, ProfiledReal
from mrlik.estimates.profile_search import FAR, Profile
from mrlik.estimates.result import Result
from mrlik.workers import run_all

_LEVEL_OF_A_CURVE = 0.995
"""So that it spans a little more than any usual interval."""
_SPAN_WITHOUT_A_LIMIT = 5
"""Times the estimate, or times 1 if that is more."""
_NO_SPAN = 1e-6
"""A limit this near the estimate is the estimate itself, on its boundary."""


def profile_intervals(
    result: Result,
    real: int | Sequence[int] | None,
    beta: str | Sequence[str] | None,
    level: float | None,
    executor: Executor | None,
) -> pd.DataFrame:
    """The chosen rows of the table of real parameters or of betas, with profile limits as lcl and ucl."""
    if real is not None and beta is not None:
        raise MrlikError("profile real parameters or betas, one kind at a time.")
    if not result.converged:
        raise MrlikError(f'"{result.name}" did not converge, so it has no profile.')
    if result.design.random_terms:
        return _with_random_terms(result.with_ci("profile", level), real is None and beta is None)
    unprofiled = result.with_ci("wald", level)
    confidence = unprofiled.confidence
    if beta is not None:
        table, key, chosen = unprofiled.beta, "name", _as_list(beta)
        for name in chosen:
            _check_beta(result, str(name))
    else:
        table, key = unprofiled.real.drop_duplicates("index"), "index"
        chosen = _as_list(table["index"][table["status"] == "boundary"] if real is None else real)
        for index in chosen:
            _check_real(result.design, index)
    if chosen:
        for caution in cautions_of_other_optima(result, result.chat, confidence):
            warn(caution)
    lcl, ucl = _limits(result, chosen, confidence.z**2, executor).T
    method = np.where(np.isnan(lcl) & np.isnan(ucl), NO_INTERVAL, PROFILE).astype(object)
    rows = table.set_index(key, drop=False).loc[chosen].reset_index(drop=True)
    return rows.assign(lcl=lcl, ucl=ucl, ci_method=method)


def _with_random_terms(result: Result, is_of_boundaries: bool) -> pd.DataFrame:
    if not is_of_boundaries:
        raise MrlikError(
            f'"{result.name}" has random effects, so what is not on a boundary has no profile. The intervals '
            "in its tables are integrated over their SDs, and those of `sd` are profiles."
        )
    labels, estimates = result.listed_reals
    rows = np.flatnonzero((estimates.status == "boundary") & ~labels["index"].duplicated())
    return result.table(labels.iloc[rows], estimates.take(rows))


def _as_list(one_or_several: object) -> list[int | str]:
    return list(np.ravel(np.asarray(one_or_several, object)))


def _limits(
    result: Result, chosen: Sequence[int | str], cutoff: float, executor: Executor | None
) -> np.ndarray:
    """[quantity, side], with NaN and a warning for a limit that was not found."""
    tasks = [(which, side) for which in chosen for side in (-1, 1)]
    limits = run_all(partial(_limit, result, cutoff), tasks, executor, "profile limits")
    for (which, _), limit in zip(tasks, limits, strict=True):
        if isinstance(limit, str):
            warn(f"A profile limit of {which} is missing: {limit}.")
    return np.array([np.nan if isinstance(limit, str) else limit for limit in limits]).reshape(-1, 2)


def _profile(result: Result, which: int | str) -> Profile:
    """Of a real parameter (by index from 1) or a beta (by name)."""
    profiled = ProfiledBeta(result, which) if isinstance(which, str) else ProfiledReal(result, which - 1)
    return Profile(result, profiled, result.chat)


def _limit(result: Result, cutoff: float, task: tuple[int | str, int]) -> float | str:
    which, side = task
    try:
        return _profile(result, which).limit(side, cutoff)
    except MrlikError as error:
        return str(error)


def _check_beta(result: Result, name: str) -> None:
    check_choice("beta", name, result.design.beta_names)
    if not result.solution.basis[result.design.beta_names.index(name)].any():
        raise MrlikError(f"the beta {name} is not estimated, so it has no profile.")


def _check_real(design: Design, index: int | str) -> None:
    if isinstance(index, str) or not is_count(index) or index - 1 not in design.labels.index:
        raise MrlikError(
            f"there is no real parameter with the index {index!r:.40}; see the index column of fit.real."
        )
    if design.link[index - 1] == FIXED or not design.entries.coefficient[index - 1].any():
        raise MrlikError(f"the real parameter {index} is fixed, so it has no profile.")


def cutoff_for(level: float) -> float:
    check_level(level)
    return Confidence(level=level).z ** 2


def profile_curve(result: Result, which: int | str, points: int = 21) -> pd.DataFrame:
    """The `rise` in -2logL (over c-hat) at each `value` of a real parameter (by index) or beta (by name)."""
    if isinstance(which, str):
        _check_beta(result, which)
    else:
        _check_real(result.design, which)
    profile = _profile(result, which)
    estimate = profile.profiled.value(result.theta)
    curve = [(estimate, 0.0)]
    for side in (-1, 1):
        limit = profile.limit(side, cutoff_for(_LEVEL_OF_A_CURVE))
        if not np.isfinite(limit):
            limit = estimate + side * _SPAN_WITHOUT_A_LIMIT * max(abs(estimate), 1)
        if abs(limit - estimate) <= _NO_SPAN:
            continue
        theta = result.theta
        for value in np.linspace(estimate, limit, points // 2 + 1)[1:]:
            u = profile.profiled.u_of(value)
            point = profile.at(u if isinstance(which, str) else float(np.clip(u, -FAR, FAR)), theta)
            curve.append((point.value, point.rise))
            theta = point.theta
    return pd.DataFrame(sorted(curve), columns=["value", "rise"])
