from dataclasses import replace

import numpy as np
import pytest

import mrlik as mr
from mrlik.engine import search
from mrlik.engine.shapes import Shape


def test_a_start_that_stalls_short_of_the_optimum_is_not_taken_for_another(birds, monkeypatch):
    def stall(likelihood, known, theta):
        near = known.theta + 0.1 * (theta - known.theta)
        assert likelihood.value(near).loglik < known.loglik - 0.01
        return replace(known, theta=near, loglik=likelihood.value(near).loglik)

    monkeypatch.setattr(search, "explore", stall)
    fit = mr.CJS().fit(birds, starts=5)
    assert fit.optima.starts.tolist() == [5]
    assert not any("several optima" in warning for warning in fit.warnings)


@pytest.mark.parametrize("cores", [1, 2, 8])
@pytest.mark.parametrize("shape", [Shape(2, 8, 3e4, 48, 8), Shape(1, 8, 2e3, 8, 8), Shape(3, 224, 9e5, 48)])
def test_a_call_takes_no_more_directions_than_its_kernel_has_room_for(shape, cores):
    at_once = np.array([shape.directions_per_call(wanted, cores) for wanted in range(400)])
    assert ((at_once >= 1) & (at_once <= shape.directions)).all()
