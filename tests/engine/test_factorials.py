import math

import numpy as np
import pytest

from mrlik.arrays import jax, jnp
from mrlik.engine.factorials import log_rising


@pytest.mark.parametrize("count", [0, 1, 7, 5000])
@pytest.mark.parametrize("base", [0, 1e-12, 0.3, 14.5, 2e3, 1e5, 1e9, 1e15])
def test_a_ratio_of_factorials_and_its_derivatives_equal_the_sums_that_define_them(base, count):
    def log_ratio(base):
        return log_rising(base, jnp.asarray(count, float))

    factors = base + np.arange(1, count + 1)
    with jax.enable_x64(True):
        slope = jax.grad(log_ratio)
        value, first, second = (
            float(each(jnp.asarray(base, float))) for each in (log_ratio, slope, jax.grad(slope))
        )
    assert value == pytest.approx(math.fsum(np.log(factors)), rel=1e-14, abs=2e-13)
    # The optimiser works in the log of the base, so these errors are multiplied by its powers.
    assert first == pytest.approx(math.fsum(1 / factors), rel=1e-12, abs=1e-13 / (1 + base))
    assert second == pytest.approx(-math.fsum(factors**-2.0), rel=1e-10, abs=1e-11 / (1 + base) ** 2)
