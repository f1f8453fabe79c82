"""Detection that depends on the number N of animals at a site (Royle and Nichols 2003).

Each is detected with `r`, so the species is with 1 - (1 - r)^N. N has the mean `lam`, and is Poisson or has
the variance `lam + extra_variance`.
"""

from collections.abc import Iterator, Mapping
from types import ModuleType

import numpy as np

from mrlik.arrays import EitherArray, jnp
from mrlik.chains.chain import Chain, Real, power
from mrlik.design.derived import Derived, Stratum
from mrlik.design.study import Parameter, Study

_SERIES_BELOW = 1e-5
"""Where x is smaller, ln(1 + x) / x is nearly 0 / 0, and its series is exact to rounding."""


def parameters(study: Study, distribution: str) -> list[Parameter]:
    extra = Parameter("extra_variance", study.once(), "rate", start=0.5)
    return [
        Parameter("r", study.samples(), start=0.3),
        Parameter("lam", study.once(), "rate", start=1.0),
        *([extra] if distribution == "negative_binomial" else []),
    ]


def chances(real: Mapping[str, EitherArray], most: int, xp: ModuleType) -> EitherArray:
    """Of N = 0, 1, and so on. The last is that of `most` or more."""
    lam, number = real["lam"], np.arange(1, most)
    excess = real["extra_variance"] / xp.where(lam > 0, lam, 1.0) if "extra_variance" in real else 0 * lam
    is_small = excess < _SERIES_BELOW
    exact = xp.where(is_small, 1.0, excess)
    shrinking = xp.where(is_small, 1 - excess / 2 + excess**2 / 3, xp.log1p(exact) / exact)
    to_the_one_before = (lam + (number - 1) * excess) / (number * (1 + excess))
    below = xp.cumprod(xp.concatenate([xp.exp(-lam * shrinking), to_the_one_before]))
    return xp.append(below, xp.maximum(1 - below.sum(), 0))


def chain(real: Real, study: Study, most: int) -> Chain:
    """The state is N."""
    missed = power(1 - real["r"][:, None], np.arange(1, most + 1))
    missed = jnp.pad(missed, ((0, 0), (1, 0)), constant_values=1)
    return Chain(
        initial=chances(real, most, jnp),
        transition=np.tile(np.eye(most + 1), (len(missed) - 1, 1, 1)),
        emission=jnp.stack([missed, 1 - missed], axis=-1),
    )


def derived(stratum: Stratum, most: int) -> Iterator[Derived]:
    real = {name: stratum.real(name) for name in ("lam", "extra_variance") if stratum.has(name)}
    of_occupied, r = chances(real, most, np)[1:], stratum.real("r")
    yield Derived("psi", of_occupied.sum(), scale="probability")
    p = 1 - (1 - r[:, None]) ** np.arange(1, most + 1) @ of_occupied / of_occupied.sum()
    if len(set(stratum.row_numbers("r"))) == 1:
        yield Derived("p", p[0], scale="probability")
    else:
        visits = stratum.study.samples()
        yield Derived("p", p, {"time": visits.labels["time"]}, "probability", places=visits.places)
