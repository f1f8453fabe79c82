import numpy as np
import pandas as pd
import pytest

import mrlik as mr
from mrlik.engine.likelihood import Likelihood
from mrlik.estimates import captures


@pytest.fixture(scope="module")
def voles():
    """Three periods of three samples, with groups, a covariate, unequal intervals, losses and a dot."""
    rng, n = np.random.default_rng(3), 300
    mass = rng.normal(size=n).round(2)
    alive = np.repeat(np.arange(3) < rng.geometric(0.3, n)[:, None], 3, axis=1)
    seen = alive & (rng.random((n, 9)) < 1 / (1 + np.exp(0.3 - 0.5 * mass[:, None])))
    seen[:, 4] = False
    events = np.where(np.arange(9) == 4, ".", np.where(seen, "1", "0"))
    frame = pd.DataFrame(
        {"ch": ["".join(row) for row in events], "mass": mass, "sex": np.resize(["F", "M"], n)}
    )
    frame["freq"] = np.where(rng.random(n) < 0.05, -1, 1)
    return mr.read(frame[seen.any(axis=1)], groups=["sex"], periods=[3, 3, 3], intervals=[0.5, 2])


@pytest.mark.slow
@pytest.mark.parametrize("p", ["~ session + mass + c", "~ session + sex"])
def test_linearised_chances_give_the_same_abundances_in_a_few_passes(voles, monkeypatch, p):
    model = mr.Robust(p=p, emigration="none")
    expected = model.fit(voles).with_ci("wald").derived
    monkeypatch.setattr(captures, "_WORTH_LINEARISING", 0)
    fit, passes, by_history = model.fit(voles).with_ci("wald"), [], Likelihood.by_history
    monkeypatch.setattr(Likelihood, "by_history", lambda *given: passes.append(1) or by_history(*given))
    pd.testing.assert_frame_equal(fit.derived, expected, rtol=1e-7)
    assert (expected.se > 0).all()
    assert 1 <= len(passes) <= 4
