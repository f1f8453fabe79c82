"""Links: the one function from linear predictors to real parameters, for NumPy and JAX alike."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

LINKS = ("logit", "log", "identity", "sin", "loglog", "cloglog", "mlogit")
FIXED = len(LINKS)
LOG, IDENTITY, SIN, MLOGIT = (LINKS.index(name) for name in ("log", "identity", "sin", "mlogit"))


class Linking(NamedTuple):
    """How each linear predictor becomes a real parameter. The first axis runs over the predictors."""

    code: Any
    """A position in `LINKS`, or `FIXED`."""
    value: Any
    """The fixed value; under a multinomial logit, the share that its fixed cells leave."""
    leader: Any
    """The position of one predictor that stands for the multinomial logit's whole set."""
    counted: Any
    """Whether the predictor adds to its set's denominator, as a repeat of the same one does not."""


class Arithmetic(NamedTuple):
    """The array library, and the two operations in which the libraries differ."""

    xp: Any
    expit: Callable[[Any], Any]
    set_totals: Callable[[Any, Any], Any]


def _expit(eta: np.ndarray) -> np.ndarray:
    return 1 / (1 + np.exp(-np.where(eta.real < -700, -700, eta)))


def _set_totals(values: np.ndarray, leader: np.ndarray) -> np.ndarray:
    totals = np.zeros_like(values)
    np.add.at(totals, leader.ravel(), values)
    return totals[leader.ravel()]


NUMPY = Arithmetic(np, _expit, _set_totals)


def inverse_link(eta: Any, linking: Linking, codes: Iterable[int], arithmetic: Arithmetic = NUMPY) -> Any:
    """Real parameters from linear predictors. Only the links in `codes` are evaluated."""
    xp = arithmetic.xp

    def mlogit(x: Any) -> Any:
        odds = xp.exp(x)
        return linking.value * odds / (1 + arithmetic.set_totals(odds * linking.counted, linking.leader))

    inverse: dict[str, Callable[[Any], Any]] = {
        "logit": arithmetic.expit,
        "log": xp.exp,
        "identity": lambda x: x,
        "sin": lambda x: (1 + xp.sin(x)) / 2,
        "loglog": lambda x: xp.exp(-xp.exp(-x)),
        "cloglog": lambda x: -xp.expm1(-xp.exp(x)),
        "mlogit": mlogit,
    }
    real = linking.value + xp.zeros_like(eta)
    for code in codes:
        here = linking.code == code
        # Masked first, so that one link's overflow cannot reach another's derivatives.
        real = xp.where(here, inverse[LINKS[code]](xp.where(here, eta, 0.0)), real)
    return real


def link_scale(real: np.ndarray, code: np.ndarray) -> np.ndarray:
    """The linear predictor that gives `real`. Under a multinomial logit, its log odds against all else."""
    with np.errstate(all="ignore"):
        logit = np.log(real) - np.log1p(-real)
        scales = {
            "logit": logit,
            "log": np.log(real),
            "identity": real,
            "sin": np.arcsin(2 * real - 1),
            "loglog": -np.log(-np.log(real)),
            "cloglog": np.log(-np.log1p(-real)),
            "mlogit": logit,
        }
    return np.select([code == LINKS.index(name) for name in scales], list(scales.values()), 0.0)


def linear_predictors(linking: Linking, real: np.ndarray) -> np.ndarray:
    """The inverse of `inverse_link`. A multinomial set that leaves nothing is taken to leave a hair."""
    in_set = linking.code == MLOGIT
    rest = linking.value - _set_totals(np.where(in_set, real, 0), linking.leader)
    with np.errstate(all="ignore"):
        odds = np.log(real / np.where(np.abs(rest) < 1e-12, 1e-15, rest))
    return np.where(in_set, odds, link_scale(real, linking.code))
