"""The choice of interval for a closed-form estimate, and the search for profile-likelihood limits.

A profile interval holds every value whose log-likelihood is within some `drop` of the highest: z^2 / 2 in
large samples, and more in small ones. Abundance is the animals caught plus a whole number `unseen`, and its
likelihood has one peak, which may be at infinity.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from statistics import NormalDist

from mrlik.classic.results import Row
from mrlik.errors import MrlikError, check_choice

Limits = tuple[float, float]

_MOST_UNSEEN = 2**50
"""Stands for infinity, and ends the search for N where the likelihood rises without end."""
_STIRLING_FROM = 1e4
"""Above this, Stirling's series is more exact than the difference of two log factorials."""
_HALVINGS = 50
"""Of the range that holds a limit of a probability, which is then known to 1e-15."""


@dataclass(frozen=True)
class Interval:
    """The interval that was asked for."""

    profile: bool
    level: float

    @property
    def tail(self) -> float:
        """The chance of a miss on each side."""
        return (1 - self.level) / 2

    @property
    def z(self) -> float:
        return -NormalDist().inv_cdf(self.tail)

    @property
    def exact_drop(self) -> float:
        """The drop for counts that some value makes certain, as an infinite N does a lack of recaptures.

        The likelihood ratio is then the chance of such counts, so this limit is exact. The usual z^2 / 2
        would cover as little as 85% for 95%.
        """
        return -math.log(self.tail)


def chosen_interval(ci: str, ci_level: object) -> Interval:
    check_choice("kind of interval", ci, ("wald", "profile"))
    if not isinstance(ci_level, Real) or not 0 < float(ci_level) < 1:
        raise MrlikError(f"ci_level is {ci_level!r}. Give a number between 0 and 1, such as 0.95.")
    return Interval(ci == "profile", float(ci_level))


def with_limits(row: Row, limits: Limits) -> Row:
    """The row with other limits, widened if need be to hold an estimate that is not the likelihood's own."""
    held = limits if math.isnan(row["estimate"]) else (*limits, row["estimate"])
    return row | {"lcl": float(min(held)), "ucl": float(max(held))}


def most_likely_unseen(log_likelihood: Callable[[int], float]) -> int:
    # Double the range until it holds the peak, then narrow it by thirds.
    low, high = 0, 2
    while log_likelihood(high) > log_likelihood(high // 2) and high < _MOST_UNSEEN:
        high *= 2
    while high - low > 2:
        third = (high - low) // 3
        if log_likelihood(low + third) < log_likelihood(high - third):
            low += third
        else:
            high -= third
    return max(range(low, high + 1), key=log_likelihood)


def unseen_limits(log_likelihood: Callable[[int], float], peak: int, drop: float) -> Limits:
    """The fewest and the most unseen animals whose log-likelihood is within `drop` of that at the `peak`."""
    lowest = log_likelihood(peak) - drop

    def last_inside(outside: int) -> int:
        inside = peak
        while abs(outside - inside) > 1:
            middle = (inside + outside) // 2
            if log_likelihood(middle) >= lowest:
                inside = middle
            else:
                outside = middle
        return inside

    unbounded = log_likelihood(_MOST_UNSEEN) >= lowest
    return last_inside(-1), math.inf if unbounded else last_inside(_MOST_UNSEEN)


def probability_limits(log_likelihood: Callable[[float], float], peak: float, drop: float) -> Limits:
    """The same for a probability. A limit is 0 or 1 if the likelihood does not fall so far before then."""
    lowest = log_likelihood(peak) - drop

    def limit(end: float) -> float:
        inside, outside = peak, end
        for _ in range(_HALVINGS):
            middle = (inside + outside) / 2
            if log_likelihood(middle) >= lowest:
                inside = middle
            else:
                outside = middle
        return outside

    return limit(0.0), limit(1.0)


def log_falling_factorial(rest: float, n: float) -> float:
    """The log of (rest + n)! / rest!, which stays exact when `rest` is huge."""
    if rest < _STIRLING_FROM:
        return math.lgamma(rest + n + 1) - math.lgamma(rest + 1)
    total = rest + n
    return (rest + 0.5) * math.log1p(n / rest) + n * (math.log(total) - 1) + (1 / total - 1 / rest) / 12


def log_binomial(p: float, successes: float, failures: float) -> float:
    """The log of p^successes (1 - p)^failures."""
    if (successes and p <= 0) or (failures and p >= 1):
        return -math.inf
    return (successes * math.log(p) if successes else 0) + (failures * math.log1p(-p) if failures else 0)
