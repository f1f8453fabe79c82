"""Sound input is not refused, and input of the wrong kind is not fitted in silence."""

import numpy as np
import pandas as pd
import pytest

import mrlik as mr
from tests.faults.studies import FILES, assert_same_fit, read_counts, recaptures, text

SNOW = [3, 9, 4, 8, 6]


def by_time(covariates):
    data = mr.read(FILES / "birds.csv", time_covariates=covariates)
    return lambda formula: mr.CJS(phi=formula).fit(data)


@pytest.mark.slow
def test_capture_can_be_fixed_on_the_first_sample_which_has_no_recapture():
    data = read_counts({"110": 9, "011": 8, "101": 7, "100": 20, "010": 22, "001": 19})
    fit = mr.Closed(p={"formula": "~ time", "fixed": {"time == 1": 0.3}}).fit(data)
    p, c = fit.predict("p"), fit.predict("c")
    assert p.status.tolist() == ["fixed", "ok", "ok"]
    assert (p.estimate[0], fit.npar) == (0.3, 2)
    assert c.estimate.tolist() == pytest.approx(p.estimate[1:].tolist())


def test_a_covariate_by_occasion_may_be_text():
    data = mr.read(FILES / "stages.csv")
    assert_same_fit(mr.CJS(phi="~ stage").fit(data), mr.CJS(phi="~ young").fit(data))


@pytest.mark.parametrize("lumped", ["site in ['north', 'south']", "site == 'north' or site == 'south'"])
def test_a_condition_may_lump_the_levels_of_a_group(lumped):
    data = mr.read(FILES / "sites.csv", groups=["site"])
    right = mr.CJS(phi="~ upland").fit(data)
    assert right.npar == 3
    assert_same_fit(mr.CJS(phi=f"~ I({lumped})").fit(data), right)


def test_a_condition_may_lump_states():
    plan = mr.plan({state: [50, 50, 0] for state in "ABC"}, by="state")
    right = mr.Multistate(S="~ I(state != 'C')").design(plan).pims
    assert mr.Multistate(S="~ I(state in ['A', 'B'])").design(plan).pims == right


def test_a_file_of_covariates_of_time_may_have_a_column_of_labels(tmp_path):
    winters = [f"{year}-{year + 1}" for year in range(2001, 2006)]
    pd.DataFrame({"winter": winters, "snow": SNOW}).to_csv(tmp_path / "winters.csv", index=False)
    assert_same_fit(by_time(tmp_path / "winters.csv")("~ snow"), by_time({"snow": SNOW})("~ snow"))


def test_covariates_of_time_may_be_a_data_frame():
    assert_same_fit(by_time(pd.DataFrame({"snow": SNOW}))("~ snow"), by_time({"snow": SNOW})("~ snow"))


def test_a_covariate_of_time_may_be_a_factor():
    fit = by_time({"phase": ["pre", "pre", "post", "post", "post"], "after": [0, 0, 1, 1, 1]})
    assert_same_fit(fit("~ phase"), fit("~ after"))


def test_recovery_matrices_are_refused_as_live_recaptures(tmp_path):
    (path := tmp_path / "rings.inp").write_text(
        "recovery matrix group=1;\n20 11 6;\n22 13;\n19;\n200 200 200;\n"
    )
    data = mr.read(path)
    assert mr.Recovery().design(data).beta_names
    with pytest.raises(mr.MrlikError, match="live-dead pairs"):
        mr.CJS().fit(data)


@pytest.mark.parametrize("decimals", [0, 1])
def test_covariates_read_as_the_counts_of_groups_leave_a_note(decimals, tmp_path):
    rng = np.random.default_rng(1)
    histories, mass = text(recaptures(rng, 200, 5, 0.8, 0.6)), rng.normal(110, 10, 200).round(decimals)
    records = (f"{ch} 1 {grams:g} {grams**2:g};\n" for ch, grams in zip(histories, mass, strict=True))
    (path := tmp_path / "birds.inp").write_text("".join(records))
    assert not mr.read(path, covariates=["mass", "mass2"]).notes
    assert any("covariate" in note for note in mr.read(path, groups=3).notes)
