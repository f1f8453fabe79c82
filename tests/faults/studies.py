"""Made-up studies for these tests, simulated in plain NumPy."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

import mrlik as mr

FILES = Path(__file__).parent / "files"


def text(seen):
    return ["".join(map(str, row)) for row in seen.astype(int)]


def read_seen(seen, columns=None, **options):
    """Data from [animal, occasion], without the animals that were never seen."""
    frame = pd.DataFrame({"ch": text(seen), **(columns or {})})
    return mr.read(frame[seen.any(axis=1)], **options)


def read_counts(counts, **options):
    return mr.read(pd.DataFrame(counts.items(), columns=["ch", "freq"]), **options)


def numbered(name, values, first=1):
    """A column for each occasion, from [animal, occasion]."""
    return {f"{name}{number}": column for number, column in enumerate(values.T, first)}


def recaptures(rng, animals, occasions, phi, p):
    """[animal, occasion] under the CJS model. `phi` may vary by [animal, interval]."""
    phi = np.broadcast_to(phi, (animals, occasions - 1))
    first, alive = rng.integers(0, occasions - 1, animals), np.ones(animals, bool)
    seen = first[:, None] == np.arange(occasions)
    for t in range(occasions - 1):
        alive &= (first > t) | (rng.random(animals) < phi[:, t])
        seen[:, t + 1] |= (first <= t) & alive & (rng.random(animals) < p)
    return seen


def cjs_neg2loglik(seen, phi, p, lost=False):
    """`phi`, `p` and `lost` are each one value, or one for each animal."""
    total = 0.0
    for row, s, q, gone in zip(seen, *np.broadcast_arrays(phi, p, lost, seen[:, 0])[:3], strict=True):
        first, last = np.flatnonzero(row)[[0, -1]]
        never_again = 1.0
        for _ in range(0 if gone else len(row) - 1 - last):
            never_again = 1 - s + s * (1 - q) * never_again
        total += np.log(s * np.where(row[first + 1 : last + 1], q, 1 - q)).sum() + np.log(never_again)
    return -2 * total


def two_optima():
    """80 animals on which phi(x) p(x) has optima with slopes of either sign, and -2logL near the better."""
    rng = np.random.default_rng(19)
    x = rng.normal(size=80).round(1)
    seen = recaptures(rng, 80, 4, 0.6, 0.35)
    return read_seen(seen, {"x": x}), cjs_neg2loglik(seen, expit(3.67 + 3.22 * x), expit(-1.48 - 1.23 * x))


def weights(models):
    """In the order declared."""
    return models.table.sort_index().weight.to_numpy()


def derived(fit, name):
    return fit.derived[fit.derived.name == name]


def assert_same_fit(found, right):
    assert found.npar == right.npar
    np.testing.assert_allclose(found.neg2loglik, right.neg2loglik, rtol=0, atol=1e-4)
