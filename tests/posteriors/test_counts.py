"""A number of animals is drawn with the mean, the variance and the bound that its family states."""

import numpy as np
import pytest
from scipy import stats

from mrlik.families import Derived
from mrlik.posteriors.counts import Moments, moments_of, true_values


def drawn(derived):
    return true_values(Moments(*np.tile(moments_of(derived), 200_000)), np.random.default_rng(0))


@pytest.mark.parametrize(("caught", "chance"), [(20, 0.3), (50, 0.99)])
def test_the_number_missed_is_negative_binomial(caught, chance):
    variance = caught * (1 - chance) / chance**2
    values = drawn(Derived("N", caught / chance, scale="positive", least=caught, variance=variance))
    missed = np.arange(120)
    found = (values[:, None] - caught <= missed).mean(axis=0)
    np.testing.assert_allclose(found, stats.nbinom(caught, chance).cdf(missed), atol=0.004)


@pytest.mark.parametrize(
    ("derived", "mean", "variance", "bounds"),
    [
        (Derived("B", 3.0, variance=25.0, counted=-np.inf), 3, 25, (-np.inf, np.inf)),
        (Derived("density", 4.0, scale="positive", least=2.5, variance=0.3), 4, 0.3, (2.5, np.inf)),
        (Derived("left", 4.0, variance=2.0, counted=10), 4, 2, (-np.inf, 10)),
        (
            Derived("M", 30.0, variance=40.0, counted=20, mean_given_data=28, variance_given_data=5),
            28,
            5,
            (20, np.inf),
        ),
        (Derived("rate", 0.3), 0.3, 0, (0.3, 0.3)),
        (Derived("N", 1e20, scale="positive", least=5, variance=2e39), 1e20, 2e39, (5, np.inf)),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_other_quantities_keep_their_moments_and_bounds(derived, mean, variance, bounds):
    values = drawn(derived)
    assert (values.mean(), values.var()) == pytest.approx((mean, variance), rel=0.02)
    assert bounds[0] <= values.min() and values.max() <= bounds[1]
