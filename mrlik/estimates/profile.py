"""Profile-likelihood intervals.

A stiff penalty holds the quantity near a target while the rest is refitted. Wherever that ends is exactly a
point of the profile, so the penalty need not be exact.
"""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from mrlik.data.options import is_count, is_number
from mrlik.design.links import FIXED, MLOGIT, SIN, link_scale
from mrlik.design.totals import caught_in
from mrlik.engine.objective import Value
from mrlik.engine.optimise import maximise
from mrlik.engine.starts import valid_near, valid_start
from mrlik.errors import MrlikError, check_choice, warn
from mrlik.estimates.result import Result
from mrlik.workers import run_all

_FAR = 16.0
"""Logits (or logs) beyond which a quantity is taken to be at its bound."""


class Point(NamedTuple):
    value: float
    rise: float
    """In -2logL, over c-hat."""
    theta: np.ndarray


class Profile:
    """One real parameter (by index from 1) or beta (by name), moved along an unbounded scale u."""

    def __init__(self, result: Result, which: int | str) -> None:
        self.result, self.likelihood, self.space = result, result.likelihood, result.likelihood.space
        design, self.sample = result.design, None
        self.hessian_cost, self.inside = self.likelihood.hessian_cost, valid_start(self.likelihood)
        self.by_theta, self.offset, self.rivals = (
            design.matrix_at({}) @ self.space.basis,
            0.0,
            np.zeros(0, int),
        )
        self.real = None if isinstance(which, str) else which - 1
        if self.real is None:
            self.row = self.space.basis[design.beta_names.index(str(which))]
            self.unit = float(np.linalg.norm(self.row))
        else:
            self.row, self.link, self.unit = self.by_theta[self.real], design.link[[self.real]], 1.0
            self.bounded = design.of_owner(lambda parameter: parameter.kind == "probability", True)[self.real]
            self.offset = caught_in(design)[self.real]
            if self.link == MLOGIT:
                self.rivals = np.setdiff1d(
                    np.flatnonzero(design.mlogit_set == design.mlogit_set[self.real]), self.real
                )
        self.target, self.stiffness = 0.0, 0.0

    def _held(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        """The linear predictor (or multinomial log odds) less its target, and the gradient of that."""
        rivals = self.by_theta[self.rivals]
        log_total = np.logaddexp.reduce(np.append(rivals @ theta, 0))
        return self.row @ theta - log_total - self.target, self.row - np.exp(
            rivals @ theta - log_total
        ) @ rivals

    def value(self, theta: np.ndarray, barrier: float = 0.0) -> Value:
        free, (miss, slope) = self.likelihood.value(theta, barrier), self._held(theta)
        pull = self.stiffness * miss
        return replace(
            free, objective=free.objective + pull * miss / 2, gradient=free.gradient + pull * slope
        )

    def hessian(self, theta: np.ndarray, barrier: float = 0.0) -> np.ndarray:
        slope = self._held(theta)[1]
        return self.likelihood.hessian(theta, barrier) + self.stiffness * np.outer(slope, slope)

    def reading(self, theta: np.ndarray) -> float:
        if self.real is None:
            return float(self.row @ theta)
        return float(self.result.design.reals(self.by_theta @ theta)[self.real] + self.offset)

    def u_of(self, value: float) -> float:
        if self.real is None:
            return value / self.unit
        value = max(value - self.offset, 1e-300)
        share = self.result.design.value[self.real]
        return float(np.log(value) - (np.log(max(share - value, 1e-300)) if self.bounded else 0))

    def _predictor(self, u: float) -> float:
        if self.real is None:
            return u * self.unit
        eta = float(link_scale(np.array([1 / (1 + np.exp(-u)) if self.bounded else np.exp(u)]), self.link)[0])
        turns = round(self.row @ self.result.theta / np.pi) if self.link == SIN else 0
        return turns * np.pi + (-1) ** turns * eta

    def at(self, u: float, near: np.ndarray) -> Point:
        self.target = self._predictor(u)
        self.stiffness = 1e4 / max((self._predictor(u + 0.5) - self._predictor(u - 0.5)) ** 2, 1e-4)
        starts = [near]
        if self.space.is_near_boundary(near):
            starts.append(
                valid_near(self.likelihood, self.inside, self.space.pulled_back(near) - self.inside)
            )
        optima = [maximise(self, start, tolerance=1e-7) for start in starts]
        best = max(optima, key=lambda one: one.loglik - self.stiffness * self._held(one.theta)[0] ** 2 / 2)
        if not any(one.converged for one in optima):
            raise MrlikError("the search along the profile did not converge")
        rise = 2 * (self.result.solution.loglik - best.loglik) / self.result.chat
        if rise < -0.01:
            raise MrlikError(
                "the profile passes a point whose -2logL is lower by "
                f"{-rise * self.result.chat:.2f}; refit with more starts"
            )
        return Point(self.reading(best.theta), rise, best.theta)

    def limit(self, side: int, cutoff: float) -> float:
        from scipy.optimize import brentq

        theta = self.result.theta
        middle = self.u_of(self.reading(self.space.start)) if self.real is None or not self.bounded else 0.0
        estimate = self.u_of(self.reading(theta))
        far = max(_FAR, abs(estimate - middle) + 8) if self._is_ok() else _FAR
        inner, step = float(np.clip(estimate, middle - far, middle + far)), 0.25
        inner_rise = 0.0
        while side * (inner - middle) < far:
            outer = inner + side * step
            point = self.at(outer, theta)
            if point.rise > cutoff:
                known = {inner: inner_rise, outer: point.rise}

                def excess(u: float, known: dict[float, float] = known, theta: np.ndarray = theta) -> float:
                    return max(known[u] if u in known else self.at(u, theta).rise, 0) ** 0.5 - cutoff**0.5

                return self.at(brentq(excess, inner, outer, xtol=1e-5), theta).value
            inner, inner_rise, theta, step = outer, point.rise, point.theta, min(2 * step, 3.0)
        if self.real is None:
            return side * np.inf
        if (
            abs(self.u_of(self.reading(theta)) - inner) > 3
            and side * (self.u_of(self.reading(theta)) - inner) < 0
        ):
            return self.reading(theta)  # held back by a wall, short of its own bound
        return self.offset if side < 0 else self.result.design.value[self.real] if self.bounded else np.inf

    def _is_ok(self) -> bool:
        if self.real is not None:
            return self.result.reals.status[self.real] == "ok"
        return bool(
            np.linalg.norm(
                self.row @ self.space.to_theta @ self.result.solution.basis @ self.result.solution.flat
            )
            < 1e-3 * self.unit
        )


def _limit(result: Result, cutoff: float, task: tuple[int | str, int]) -> float | str:
    try:
        return Profile(result, task[0]).limit(task[1], cutoff)
    except MrlikError as error:
        return str(error)


def check_profiled(result: Result, which: int | str) -> None:
    design = result.design
    if isinstance(which, str):
        check_choice("beta", which, design.beta_names)
        if not result.solution.basis[design.beta_names.index(which)].any():
            raise MrlikError(f"the beta {which} is not estimated, so it has no profile.")
    elif not is_count(which) or which - 1 not in design.labels.index:
        raise MrlikError(
            f"there is no real parameter with the index {which!r:.40}; see the index column of fit.real."
        )
    elif design.link[which - 1] == FIXED or not design.entries.coefficient[which - 1].any():
        raise MrlikError(f"the real parameter {which} is fixed, so it has no profile.")


def cutoff_for(level: float) -> float:
    from scipy.special import chdtri

    if not is_number(level) or not 0 < level < 1:
        raise MrlikError(f"level must lie between 0 and 1, not {level!r:.40}.")
    return float(chdtri(1, 1 - level))


def _warn_of_other_optima(result: Result, level: float) -> None:
    """The search along a profile stays on the slopes of the best optimum."""
    rises = (result.optima["neg2loglik"][1:] - result.neg2loglik) / result.chat
    if (rises < cutoff_for(level)).any():
        warn(
            f'"{result.name}" has another optimum within the cut-off (-2logL higher by {rises.min():.2f}), '
            "so the confidence set may have a second piece, which this profile does not reach."
        )


def profile_intervals(
    result: Result,
    real: int | Sequence[int] | None,
    beta: str | Sequence[str] | None,
    level: float,
    executor: Executor | None,
) -> pd.DataFrame:
    if real is not None and beta is not None:
        raise MrlikError("profile real parameters or betas, one kind at a time.")
    if not result.converged:
        raise MrlikError(f'"{result.name}" did not converge, so it has no profile.')
    table, key = (result.real.drop_duplicates("index"), "index") if beta is None else (result.beta, "name")
    asked = (
        beta if beta is not None else table["index"][table["status"] == "boundary"] if real is None else real
    )
    chosen = np.ravel(np.asarray(asked, object)).tolist()
    for which in chosen:
        check_profiled(
            result, str(which) if beta is not None else which if not isinstance(which, str) else -1
        )
    if chosen:
        _warn_of_other_optima(result, level)
    tasks = [(which, side) for which in chosen for side in (-1, 1)]
    limits = run_all(partial(_limit, result, cutoff_for(level)), tasks, executor, "profile limits")
    for (which, _), limit in zip(tasks, limits, strict=True):
        if isinstance(limit, str):
            warn(f"A profile limit of {which} is missing: {limit}.")
    bounds = np.array([np.nan if isinstance(limit, str) else limit for limit in limits]).reshape(-1, 2)
    rows = table.set_index(key, drop=False).loc[chosen].reset_index(drop=True)
    return rows.assign(lcl=bounds[:, 0], ucl=bounds[:, 1])


def profile_curve(result: Result, which: int | str, points: int = 21) -> pd.DataFrame:
    """The rise in -2logL (over c-hat) at values that span a little more than the 99% interval."""
    check_profiled(result, which)
    profile = Profile(result, which)
    estimate = profile.reading(result.theta)
    curve = [(estimate, 0.0)]
    for side in (-1, 1):
        limit, theta = profile.limit(side, cutoff_for(0.995)), result.theta
        limit = limit if np.isfinite(limit) else estimate + side * 5 * max(abs(estimate), 1)
        for value in (
            np.linspace(estimate, limit, points // 2 + 1)[1:] if abs(limit - estimate) > 1e-6 else ()
        ):
            u = profile.u_of(value)
            point = profile.at(u if profile.real is None else float(np.clip(u, -_FAR, _FAR)), theta)
            theta = point.theta
            curve.append((point.value, point.rise))
    return pd.DataFrame(sorted(curve), columns=["value", "rise"])
