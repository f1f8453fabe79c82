"""An interval does not depend on what was asked before, on a transformation, or on where it is shown."""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import mrlik as mr
from mrlik.estimates import intervals
from tests.faults.studies import read_counts


def limits(table):
    return table[["lcl", "ucl"]].to_numpy()


def read_groups(counts_by_group):
    rows = [(*pair, group) for group, counts in counts_by_group.items() for pair in counts.items()]
    return mr.read(pd.DataFrame(rows, columns=["ch", "freq", "g"]), groups=["g"])


@pytest.fixture(scope="module")
def two_herds():
    return read_groups({"F": {"10": 18, "11": 12}, "M": {"10": 19, "11": 11}})


@pytest.fixture(scope="module")
def two_ponds():
    """38 were caught."""
    easy = {"111": 6, "110": 3, "011": 4, "101": 2, "100": 2, "001": 1}
    return read_groups({"A": easy, "B": {"111": 1, "110": 2, "010": 5, "101": 2, "100": 6, "001": 4}})


@pytest.mark.parametrize("function", [jnp.min, jnp.max])
def test_a_function_with_a_kink_shares_no_limits_with_its_branches(two_herds, function):
    first, second = (mr.KnownFate(S="~ g").fit(two_herds).with_ci("profile") for _ in range(2))
    of_function, of_reals = first.delta(lambda x: function(x["S"]), scale="logit"), second.real
    assert limits(first.real) == pytest.approx(limits(of_reals))
    assert limits(second.delta(lambda x: function(x["S"]), scale="logit")) == pytest.approx(
        limits(of_function)
    )
    # Both survivals must move for the least to rise or the greatest to fall.
    assert np.diff(limits(of_function)).item() < np.diff(limits(of_reals)).min() - 0.02


@pytest.mark.parametrize("seed", [17, 21])
def test_intervals_on_a_boundary_nest(seed):
    data = mr.CJS().simulate(mr.plan([20, 20, 20, 0]), {"phi": 0.93, "p": 0.6}, seed=seed)
    fit = mr.CJS(phi="~ time").fit(data)
    tables = [fit.with_ci(level=level).real for level in (0.8, 0.9, 0.95, 0.975, 0.99)]
    lower = np.array([table.lcl[table.status == "boundary"] for table in tables])
    assert lower.size and (np.diff(lower, axis=0) < 0).all()


@pytest.mark.parametrize("link", ["logit", "sin"])
@pytest.mark.parametrize("level", [0.8, 0.95])
def test_every_function_of_a_zero_count_has_its_exact_limit(link, level):
    fit = mr.KnownFate(S={"formula": "~ 1", "link": link}).fit(read_counts({"10": 20})).with_ci(level=level)
    table = fit.delta(lambda x: {"year": x["S"] ** 12, "percent dead": 100 * (1 - x["S"] ** 12)})
    lowest = (1 - level) ** (12 / 20)
    assert set(table.ci_method) == {"zero count"}
    assert limits(table) == pytest.approx(np.array([[lowest, 1], [0, 100 * (1 - lowest)]]), rel=0.005)


def test_the_catch_does_not_bound_an_abundance_times_a_rate():
    model, plan = mr.Robust(emigration="random"), mr.plan([60, 30, 30, 30], periods=[4] * 4)
    fit = model.fit(model.simulate(plan, {"S": 0.7, "gamma_pp": 0.3, "p": 0.7}, seed=1)).with_ci("profile")
    table = fit.delta(lambda x: {"N": x["N"][1], "S": x["S"][0], "survivors": x["N"][1] * x["S"][0]})
    # Nearly all were caught, so nearly all the doubt is in S.
    assert limits(table)[2] == pytest.approx(table.estimate[0] * limits(table)[1], rel=0.01)


def test_a_sum_of_abundances_that_levels_off_at_the_catch(two_ponds):
    fit = mr.Closed(p="~ g", c="~ g", likelihood="full").fit(two_ponds)
    total = fit.delta(lambda x: x["N"].sum())
    assert total.ci_method[0] == "profile" and total.lcl[0] == pytest.approx(38)
    assert limits(total) == pytest.approx(limits(fit.derived.query("name == 'N_total'")), rel=0.005)


def test_a_ratio_of_equal_parameters_is_fixed(two_herds):
    table = mr.KnownFate().fit(two_herds).delta(lambda x: x["S"][0] / x["S"][1], at={"g": ["F", "M"]})
    assert (table.estimate[0], table.status[0]) == (1, "fixed")


def test_an_average_is_unchecked_where_a_model_in_it_is(two_ponds, monkeypatch):
    models = mr.compare(mr.Closed.grid(p=["~ g", "~ g + c"]), two_ponds)
    monkeypatch.setattr(intervals, "_MOST_WORK", 0)
    with pytest.warns(mr.MrlikWarning, match="unchecked") as caught:
        table = models.delta(lambda x: x["N"].sum())
    assert table.ci_method[0] == "unchecked" and len(caught) == 1


def test_a_table_of_profiles_warns_of_a_second_optimum_within_its_level(two_herds):
    record = mr.KnownFate().fit(two_herds).record
    best = record.solution.loglik
    record = replace(record, solution=replace(record.solution, optima=((best, 3), (best - 1.5, 1))))
    with pytest.warns(mr.MrlikWarning, match="higher by 3.00"):
        assert record.with_ci("profile", 0.95).real.ci_method[0] == "profile"
    assert not record.with_ci("profile", 0.9).intervals(record.reals).cautions


def test_profiles_and_their_plots_follow_the_level_of_the_fit(two_herds):
    fit = mr.KnownFate().fit(two_herds).with_ci("profile", level=0.8)
    assert limits(fit.profile(1)) == pytest.approx(limits(fit.real), abs=1e-3)
    assert fit.profile(1, level=0.95).lcl[0] < fit.real.lcl[0] - 0.03
    assert mr.plot.profile(fit, 1, ax=Figure().subplots()).texts[0].get_text().startswith("80% interval")
