"""Drawing a true number of animals, of which the parameters give only the mean and the variance.

Huggins' N is the n caught plus those missed. Given p*, the family states the mean n (1 - p*) / p* and the
variance n (1 - p*) / p*^2 of those missed. A negative binomial with these moments is their exact posterior
under the prior 1 / N, if all animals are alike. Other quantities get the simplest law with their moments and
their bound.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mrlik.design.derived import Derived

_AS_GOOD_AS_CONTINUOUS = 1e9
"""Animals. NumPy refuses a Poisson mean that is far larger."""
_ROUNDING = 1e-9


class Moments(NamedTuple):
    """Of the true values of a derived quantity, were the parameters known."""

    mean: np.ndarray
    variance: np.ndarray
    known: np.ndarray
    """The animals known to be there, if it is such a number. Otherwise not finite."""


def moments_of(derived: Derived) -> np.ndarray:
    """The fields of `Moments`, as [field, value]."""
    is_given = ~np.isnan(derived.mean_given_data)
    moments = np.empty((3, *np.shape(derived.value)))
    moments[0] = np.where(is_given, derived.mean_given_data, derived.value)
    moments[1] = np.where(is_given, derived.variance_given_data, derived.variance)
    moments[2] = np.fmax(derived.counted, derived.least if derived.scale == "positive" else np.nan)
    return moments.reshape(len(moments), -1)


@np.errstate(all="ignore")
def true_values(moments: Moments, rng: np.random.Generator) -> np.ndarray:
    mean, variance, known = moments
    values, missed = mean.copy(), mean - known
    varies = (variance > 0) & np.isfinite(variance) & np.isfinite(mean)
    is_bounded = varies & np.isfinite(known) & (missed != 0)
    is_whole = is_bounded & (known == np.round(known)) & (missed > 0) & (variance >= missed * (1 - _ROUNDING))
    is_whole &= missed < _AS_GOOD_AS_CONTINUOUS

    unbounded, continuous = varies & ~np.isfinite(known), is_bounded & ~is_whole
    values[unbounded] = rng.normal(mean[unbounded], np.sqrt(variance[unbounded]))
    values[continuous] = known[continuous] + _gamma(missed[continuous], variance[continuous], rng)
    # A negative binomial is a Poisson whose mean has a gamma distribution.
    beyond_poisson = np.maximum(variance - missed, _ROUNDING * missed)[is_whole]
    expected = _gamma(missed[is_whole], beyond_poisson, rng)
    as_counts = rng.poisson(expected.clip(max=_AS_GOOD_AS_CONTINUOUS))
    values[is_whole] = known[is_whole] + np.where(expected < _AS_GOOD_AS_CONTINUOUS, as_counts, expected)
    return values


def _gamma(mean: np.ndarray, variance: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """With the sign of the mean, since what is known may be a ceiling."""
    return rng.gamma(mean**2 / variance) * variance / mean
