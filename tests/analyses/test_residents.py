"""Clavel, Robert, Devictor and Julliard (2008), on data simulated at their design."""

import json

import numpy as np
import pandas as pd
import pytest

import mrlik as mr
from tests.conftest import ROOT


@pytest.fixture(scope="module")
def warblers():
    releases = mr.plan([60, 30, 30, 30], periods=[4] * 4)
    residents = mr.Robust(emigration="none").simulate(releases, {"S": 0.6, "p": 0.2}, seed=1).to_frame()
    transients = pd.DataFrame({"ch": ["0" * at + "1" + "0" * (15 - at) for at in range(16)], "freq": 10})
    return mr.read(pd.concat([residents, transients]), periods=[4] * 4)


def estimates(result, name, column="estimate"):
    return list(result.table[column][result.table.name == name])[:3]


def test_the_appendix_as_a_spec():
    fit = mr.load_spec(ROOT / "model_specs" / "clavel_appendix.toml").run().best
    assert fit.neg2loglik == pytest.approx(308.419, abs=1e-3)
    assert list(np.exp(fit.beta.estimate[3:6])) == pytest.approx([0.60937, 0.45122, 0.41969], abs=1e-4)


def test_every_estimator_matches_an_independent_calculation(shared):
    folder = shared / "papers" / "clavel_transients"
    reference = json.loads((folder / "expected.json").read_text())["reference"]
    data = mr.read(folder / "simulated_histories.csv", periods=[4] * 4)
    chosen, first = (mr.resident_abundance(data, replicates=0, order=order) for order in (None, 1))
    ours = {
        "resident_rate_unknown_group": estimates(chosen, "resident_rate"),
        "naive_jackknife_interpolated": estimates(chosen, "jackknife"),
        "corrected_jackknife_interpolated": estimates(chosen, "jackknife_corrected"),
        "corrected_jackknife_order1": estimates(first, "jackknife_corrected"),
        "corrected_jackknife_order1_se_eq9": estimates(first, "jackknife_corrected", "se_formula"),
        "corrected_jolly_seber_eq3": estimates(chosen, "jolly_seber_new"),
        "corrected_jolly_seber_eq4": estimates(chosen, "jolly_seber_corrected"),
    }
    for name, values in ours.items():
        want = reference[f"simulated_histories: {name}"]
        assert values == pytest.approx(want["value"], abs=want["tolerance"]), name
    by_year = mr.resident_abundance(data, phi="~ time", replicates=0)
    want = reference["simulated_histories: Appendix PIM and design, log link, constant p"]["value"]
    assert estimates(by_year, "resident_rate") == pytest.approx(want["resident_rate"], abs=1e-3)


def test_the_bootstrap_sees_the_error_that_equation_9_leaves_out(warblers):
    result = mr.resident_abundance(warblers, order=1, replicates=60)
    rows = result.table[result.table.name == "jackknife_corrected"]
    assert (rows.se[:3] > 1.5 * rows.se_formula[:3]).all()
    assert ((rows.lcl < rows.estimate) & (rows.estimate < rows.ucl))[:3].all()
    assert np.isnan(rows.estimate.iloc[3])
    assert "not determined" in rows.reason.iloc[3]
    assert "0 of 60" in repr(result)


def test_with_nearly_complete_capture_limits_stop_at_the_catch():
    releases = mr.plan([60, 30, 30, 30], periods=[4] * 4)
    data = mr.Robust(emigration="none").simulate(releases, {"S": 0.6, "p": 0.6}, seed=1)
    result = mr.resident_abundance(data, order=1, replicates=20)
    caught = data.freq @ (data.pool_periods().events > 0)
    assert estimates(result, "jackknife", "lcl") == list(caught[:3])
    assert result.table.reason[result.table.name == "jackknife"].isna().all()


def test_a_minimum_gap_leaves_fewer_known_residents_and_p_may_differ(warblers):
    strict, loose = (
        mr.resident_abundance(warblers, min_gap=gap, p="~ residency", replicates=0) for gap in (3, 1)
    )
    known = [
        result.fits["all"].data.freq @ (result.fits["all"].data.group == 0) for result in (strict, loose)
    ]
    assert 0 < known[0] < known[1]
    assert (loose.fits["all"].real.parameter == "p").sum() == 2


def test_data_without_primary_periods_are_refused(birds):
    with pytest.raises(mr.MrlikError, match="primary periods"):
        mr.resident_abundance(birds)
