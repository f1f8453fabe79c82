"""The precision to expect from a planned study (Pollock et al. 1990, Chapter 8)."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from mrlik.classic.counts import Counts
from mrlik.classic.inputs import number, whole_number
from mrlik.classic.open_formulas import JollySeber
from mrlik.classic.results import Row, as_table, standard_error
from mrlik.errors import MrlikError, check_choice

_MOST_PERIODS = 200
_LOWEST_PHI = 0.05
"""With the most periods, this keeps a declining population within the range of a float."""
_LOWEST_P = 1e-6
"""Stands for 0, at which there is no estimate."""
_LOWEST_CV, _HIGHEST_CV = 1e-6, 100
_P_TOLERANCE = 1e-9
_DEFAULT_P = np.arange(1, 20) / 20


def expected_cv(
    N: float,
    phi: float,
    periods: int,
    p: float | Sequence[float] | None = None,
    *,
    model: str = "jolly_seber",
) -> pd.DataFrame:
    """The large-sample SE and CV of each period's N, phi and B in a planned study.

    Args:
        N: The size of the population.
        phi: Survival over each interval.
        periods: The number of samples, 3 or more.
        p: One capture probability, or several. By default it runs from 0.05 to 0.95, for plotting.
        model: Under "jolly_seber" births keep the population at N. Under "deaths_only" it starts at N and
            declines.

    Examples:
        >>> import mrlik as mr
        >>> table = mr.classic.expected_cv(N=100, phi=0.75, periods=10, p=0.5)
        >>> table.loc[table.time == 5, ["name", "value", "cv"]].round(2)
           name   value    cv
        3     N  100.00  0.13
        12  phi    0.75  0.14
        19    B   25.00  0.44
    """
    _check_study(N, phi, periods, model)
    grid = _DEFAULT_P if p is None else np.ravel(np.array(p, object))
    if not len(grid):
        raise MrlikError("p is empty. Give at least one capture probability.")
    rows: list[Row] = []
    for given in grid:
        rate = number("p", given, _LOWEST_P, 1)
        for (name, time), (truth, se) in _precision(N, phi, periods, rate, model).items():
            rows.append({"name": name, "time": time, "p": rate, "value": truth, "se": se, "cv": se / truth})
    return as_table(rows)


def required_p(cv: float, N: float, phi: float, periods: int, *, model: str = "jolly_seber") -> pd.DataFrame:
    """The capture probability at which each period's N, phi and B reaches a target precision.

    Args:
        cv: The coefficient of variation to reach.
        N: The size of the population.
        phi: Survival over each interval.
        periods: The number of samples, 3 or more.
        model: Under "jolly_seber" births keep the population at N. Under "deaths_only" it starts at N and
            declines.

    Examples:
        >>> import mrlik as mr
        >>> table = mr.classic.required_p(cv=0.2, N=100, phi=0.75, periods=10)
        >>> table.loc[table.time == 5, ["name", "p"]].round(2)
           name     p
        3     N  0.37
        12  phi  0.37
        19    B  0.76
    """
    from scipy.optimize import brentq

    _check_study(N, phi, periods, model)
    cv = number("cv", cv, _LOWEST_CV, _HIGHEST_CV)

    def excess(p: float, name: str, time: int) -> float:
        truth, se = _precision(N, phi, periods, p, model)[name, time]
        return se / truth - cv

    rows = []
    for name, time in _precision(N, phi, periods, 1, model):
        least_excess = excess(1, name, time)
        reason = ""
        if least_excess > 0:
            p = math.nan
            reason = f"the CV is {least_excess + cv:.3g} even if every animal is caught"
        elif excess(_LOWEST_P, name, time) > 0:
            p = brentq(excess, _LOWEST_P, 1, args=(name, time), xtol=_P_TOLERANCE)
        else:
            p = _LOWEST_P
        rows.append({"name": name, "time": time, "cv": cv, "p": p, "reason": reason})
    return as_table(rows)


def _check_study(N: float, phi: float, periods: int, model: str) -> None:
    check_choice("model", model, ("jolly_seber", "deaths_only"))
    number("N", N, 1)
    number("phi", phi, _LOWEST_PHI, 1)
    whole_number("periods", periods, 3, _MOST_PERIODS)


def _precision(
    N: float, phi: float, periods: int, p: float, model: str
) -> dict[tuple[str, int], tuple[float, float]]:
    """The true value and SE of each estimate that the study can give, by name and period (from 1)."""
    fit = JollySeber(_expected_counts(N, phi, periods, p, model), "none")
    quantities = {"N": fit.M if model == "deaths_only" else fit.N, "phi": fit.phi}
    if model == "jolly_seber" and phi < 1:
        quantities["B"] = fit.B
    found = {}
    for name, quantity in quantities.items():
        variance = quantity.full_variance
        for i in np.flatnonzero(np.isfinite(quantity.estimate[0])).tolist():
            found[name, i + 1] = float(quantity.estimate[0, i]), standard_error(max(variance[0, i], 0))
    return found


def _expected_counts(N: float, phi: float, periods: int, p: float, model: str) -> Counts:
    marked = np.zeros(periods)
    caught_again = np.zeros(periods)  # the chance, for an animal that is alive after each sample
    for i in range(1, periods):
        marked[i] = phi * (marked[i - 1] + p * (N - marked[i - 1]))
        caught_again[-1 - i] = phi * (p + (1 - p) * caught_again[-i])
    size = np.full(periods, float(N))
    if model == "deaths_only":  # every animal counts as marked
        size = marked = N * phi ** np.arange(periods)
    caught = (size * p)[None]
    return Counts(
        n=caught,
        m=(marked * p)[None],
        R=caught,
        r=caught * caught_again,
        z=(marked * (1 - p) * caught_again)[None],
        times=np.arange(1.0, periods + 1),
    )
