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
_LOWEST_P = 1e-6


def expected_cv(
    N: float,
    phi: float,
    periods: int,
    p: float | Sequence[float] | None = None,
    *,
    model: str = "jolly_seber",
) -> pd.DataFrame:
    """The large-sample SE and CV of each period's N, phi and B, for each capture probability in `p`.

    Under "jolly_seber" births keep the population at N. Under "deaths_only" it starts at N and declines.
    By default p runs from 0.05 to 0.95, for plotting.
    """
    _check_study(N, phi, periods, model)
    grid = np.arange(1, 20) / 20 if p is None else np.ravel(np.array(p, object))
    if not len(grid):
        raise MrlikError("p is empty. Give at least one capture probability.")
    rows: list[Row] = []
    for rate in (number("p", rate, _LOWEST_P, 1) for rate in grid):
        for (name, time), (truth, se) in _precision(N, phi, periods, rate, model).items():
            rows.append({"name": name, "time": time, "p": rate, "value": truth, "se": se, "cv": se / truth})
    return as_table(rows)


def required_p(cv: float, N: float, phi: float, periods: int, *, model: str = "jolly_seber") -> pd.DataFrame:
    """The capture probability at which each period's N, phi and B reaches the target `cv`."""
    from scipy.optimize import brentq

    _check_study(N, phi, periods, model)
    cv = number("cv", cv, 1e-6, 100)

    def excess(p: float, key: tuple[str, int]) -> float:
        truth, se = _precision(N, phi, periods, p, model)[key]
        return se / truth - cv

    rows = []
    for key in _precision(N, phi, periods, 1, model):
        p, reason = _LOWEST_P, ""
        if (floor := excess(1, key)) > 0:
            p, reason = math.nan, f"the CV is {floor + cv:.3g} even if every animal is caught"
        elif excess(_LOWEST_P, key) > 0:
            p = brentq(excess, _LOWEST_P, 1, args=(key,), xtol=1e-9)
        rows.append({"name": key[0], "time": key[1], "cv": cv, "p": p, "reason": reason})
    return as_table(rows)


def _check_study(N: float, phi: float, periods: int, model: str) -> None:
    check_choice("model", model, ("jolly_seber", "deaths_only"))
    number("N", N, 1)
    number("phi", phi, 0.05, 1)
    whole_number("periods", periods, 3, _MOST_PERIODS)


def _precision(
    N: float, phi: float, periods: int, p: float, model: str
) -> dict[tuple[str, int], tuple[float, float]]:
    """The true value and SE of each estimate that the study can give, from its expected statistics."""
    marked, again = np.zeros((2, periods))
    for i in range(1, periods):
        marked[i] = phi * (marked[i - 1] + p * (N - marked[i - 1]))
        again[-1 - i] = phi * (p + (1 - p) * again[-i])
    size = np.full(periods, float(N))
    if model == "deaths_only":
        size = marked = N * phi ** np.arange(periods)
    n, m, r, z = np.array([size * p, marked * p, size * p * again, marked * (1 - p) * again])[:, None]
    fit = JollySeber(Counts(n, m, n, r, z, np.arange(1.0, periods + 1)), "none")
    quantities = {"N": fit.M if model == "deaths_only" else fit.N, "phi": fit.phi}
    if model == "jolly_seber" and phi < 1:
        quantities["B"] = fit.B
    found = {}
    for name, quantity in quantities.items():
        variance = quantity.variance + (0 if quantity.chance is None else quantity.chance)
        for i in np.flatnonzero(np.isfinite(quantity.estimate[0])).tolist():
            found[name, i + 1] = float(quantity.estimate[0, i]), standard_error(max(variance[0, i], 0))
    return found
