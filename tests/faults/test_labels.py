"""A figure belongs to the model, group and cell that its label names."""

import numpy as np
import pytest

import mrlik as mr
from tests.faults.studies import derived, read_seen


@pytest.fixture(scope="module")
def namesakes():
    """The constant model, and two others that have one default name."""
    data = mr.CJS(phi="~ new").simulate(mr.plan([150] * 4 + [0]), {"phi": [0.5, 0.8], "p": 0.6}, seed=1)
    by_time = mr.CJS(phi=mr.PIM([1, 2, 3, 4]), p=mr.PIM(5))
    by_age = mr.CJS(phi=mr.PIM([[1, 2, 2, 2], [1, 2, 2], [1, 2], [1]]), p=mr.PIM(3))
    return [model.fit(data) for model in (mr.CJS(), by_time, by_age)]


def test_a_likelihood_ratio_test_is_of_the_fits_given(namesakes):
    constant, _, by_age = namesakes
    test = mr.compare(namesakes).lr_test(constant, by_age)
    assert (test.stat, test.df) == pytest.approx((constant.neg2loglik - by_age.neg2loglik, 1))


def test_an_analysis_of_deviance_is_of_the_fits_given(namesakes):
    constant, by_time, _ = namesakes
    step = mr.CJS(phi=mr.PIM([1, 1, 2, 2]), p=mr.PIM(3)).fit(constant.data)
    models = mr.compare([constant, step, by_time])
    assert models.anodev(constant, step, by_time).to_dict() == pytest.approx(models.anodev(0, 1, 2).to_dict())


@pytest.mark.slow
def test_groups_that_share_the_number_never_caught_each_have_their_own_total():
    plan = mr.plan({"a": [500, 0, 0, 0, 0], "b": [250, 0, 0, 0, 0]})
    data = mr.POPAN().simulate(plan, {"phi": 0.8, "p": 0.5, "pent": 0.15}, seed=1)
    fit = mr.POPAN(phi=mr.PIM(1), p=mr.PIM(2), pent=mr.PIM([3, 4, 5, 6]), N=mr.PIM(7)).fit(data)
    right = derived(fit, "N_total").set_index("group").estimate
    for group in "ab":
        assert fit.predict("N", group=group).estimate.tolist() == pytest.approx([right[group]])


@pytest.mark.slow
def test_entries_into_periods_of_unequal_length_have_distinct_labels():
    plan, truth = mr.plan([150, 60, 60], periods=[3, 5, 4]), {"S": 0.8, "pent": 0.15, "phi": 0.7, "p": 0.6}
    data = mr.OpenRobust(emigration="none", pent="~ session:time").simulate(plan, truth, seed=1)
    rows = mr.OpenRobust(emigration="none").fit(data).real.query("parameter == 'pent'")
    labels = rows.drop(columns=["index", "estimate", "se", "lcl", "ucl", "status"]).astype(str)
    assert rows.estimate.round(6).nunique() == 3
    assert not labels.duplicated().any()


@pytest.mark.slow
def test_the_chance_of_staying_is_given_for_animals_just_caught():
    """In the first interval every animal has td = 1."""
    model = mr.Multistate(psi="~ td")
    plan = mr.plan({"A": [200] * 4 + [0], "B": [200] * 4 + [0]}, by="state")
    fit = model.fit(model.simulate(plan, [1.5, 0.3, -0.3, -1.5], seed=1))
    staying = np.array([1 - fit.predict("psi", state="A", time=2, td=td).estimate[0] for td in (0, 1)])
    rows = fit.derived
    assert np.isclose(rows.estimate, staying[1]).any()
    if "td" in rows:
        assert rows.estimate.to_numpy() == pytest.approx(staying[rows.td.to_numpy(int)])


def test_the_estimator_that_takes_new_animals_as_unknown_is_unchanged_by_a_term_for_new():
    rng, gone, present = np.random.default_rng(5), [], np.zeros((100, 16), bool)
    for period in range(4):
        present[:, 4 * period : 4 * period + 4] = rng.random((100, 4)) < 0.3
        transients = [np.arange(16) == 4 * period + rng.integers(4) for _ in range(50)]
        leaves = rng.random(100) >= 0.6
        gone += [*transients, *present[leaves]]
        present[leaves] = False
    data = read_seen(np.array([*gone, *present]), periods=[4] * 4)
    right, found = (
        mr.resident_abundance(data, phi=phi, replicates=0).table.query("name == 'jolly_seber_new'").estimate
        for phi in ("~ 1", "~ new")
    )
    assert right.notna().sum() >= 2
    np.testing.assert_allclose(found.to_numpy(float), right.to_numpy(float), rtol=1e-3)
