"""Links: the one function from linear predictors to real parameters, for NumPy and JAX alike."""

from collections.abc import Callable, Iterable
from types import ModuleType
from typing import Generic, NamedTuple

import numpy as np

from mrlik.arrays import EitherArray

LINKS = ("logit", "log", "identity", "sin", "loglog", "cloglog", "mlogit")
FIXED = len(LINKS)
"""The code of a real parameter that has no link, being fixed."""
LOG, IDENTITY, SIN, MLOGIT = (LINKS.index(name) for name in ("log", "identity", "sin", "mlogit"))
_LOWEST_LOGIT = -700
"""Below this exp(-eta) overflows."""
_NOTHING_LEFT, _A_HAIR = 1e-12, 1e-15


class Linking(NamedTuple):
    """How each linear predictor becomes a real parameter. The first axis runs over the predictors."""

    code: np.ndarray
    """A position in `LINKS`, or `FIXED`."""
    value: np.ndarray
    """The fixed value; under a multinomial logit, the share that its fixed cells leave."""
    leader: np.ndarray
    """The position of one predictor that stands for the multinomial logit's whole set."""
    counted: np.ndarray
    """Whether the predictor adds to its set's denominator, as a repeat of the same one does not."""


class Arithmetic(NamedTuple, Generic[EitherArray]):
    """The array library, and the two operations in which the libraries differ."""

    xp: ModuleType
    expit: Callable[[EitherArray], EitherArray]
    set_totals: Callable[[EitherArray, Linking], EitherArray]
    """From the odds of the predictors to the total of those that count in each one's set."""


def _expit(eta: np.ndarray) -> np.ndarray:
    """Unlike SciPy's it takes complex numbers, by which the tables get their derivatives."""
    return 1 / (1 + np.exp(-np.where(eta.real < _LOWEST_LOGIT, _LOWEST_LOGIT, eta)))


def _set_totals(values: np.ndarray, linking: Linking) -> np.ndarray:
    totals, leader = np.zeros_like(values), linking.leader.ravel()
    np.add.at(totals, leader, values * linking.counted)
    return totals[leader]


NUMPY = Arithmetic(np, _expit, _set_totals)


def inverse_link(
    eta: EitherArray, linking: Linking, codes: Iterable[int], arithmetic: Arithmetic[EitherArray]
) -> EitherArray:
    """Real parameters from linear predictors. Only the links in `codes` are evaluated."""
    xp = arithmetic.xp

    def mlogit(x: EitherArray) -> EitherArray:
        odds = xp.exp(x)
        return linking.value * odds / (1 + arithmetic.set_totals(odds, linking))

    real = linking.value + xp.zeros_like(eta)
    for code in codes:
        here = linking.code == code
        # Masked first, so that one link's overflow cannot reach another's derivatives.
        own = xp.where(here, eta, 0.0)
        real = xp.where(here, mlogit(own) if code == MLOGIT else inverse_of(code, own, arithmetic), real)
    return real


def inverse_of(code: int, eta: EitherArray, arithmetic: Arithmetic[EitherArray]) -> EitherArray:
    """The inverse of one link, other than the multinomial logit."""
    xp = arithmetic.xp
    inverse: dict[str, Callable[[EitherArray], EitherArray]] = {
        "logit": arithmetic.expit,
        "log": xp.exp,
        "identity": lambda x: x,
        "sin": lambda x: (1 + xp.sin(x)) / 2,
        "loglog": lambda x: xp.exp(-xp.exp(-x)),
        "cloglog": lambda x: -xp.expm1(-xp.exp(x)),
    }
    return inverse[LINKS[code]](eta)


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
    rest = linking.value - _set_totals(np.where(in_set, real, 0), linking)
    with np.errstate(all="ignore"):
        odds = np.log(real / np.where(np.abs(rest) < _NOTHING_LEFT, _A_HAIR, rest))
    return np.where(in_set, odds, link_scale(real, linking.code))
