"""Tables that are passed in keep their labels, and their rows are matched by group and period."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mrlik as mr
from mrlik import classic, datasets
from tests.classic.monograph import column


@pytest.fixture(scope="module")
def two_sexes():
    return mr.CJS().simulate(
        mr.plan({"M": [80] * 4, "F": [80] * 4}, by="sex"), {"phi": 0.7, "p": 0.5}, seed=1
    )


def test_tag_loss_keeps_every_label(two_sexes):
    survival = mr.CJS(phi="~ sex + new").fit(two_sexes).predict("phi")
    survival.loc[0, "estimate"] = np.nan
    table = classic.tag_loss(survival, rate=0.1)
    pd.testing.assert_frame_equal(table[["sex", "new"]].astype(str), survival[["sex", "new"]].astype(str))
    assert_allclose(table[["estimate", "se"]][1:], survival[["estimate", "se"]][1:] / 0.9)
    assert np.isnan(table.estimate[0]) and list(table.reason != "") == [True, False, False, False]


def test_tag_loss_gives_no_number_for_a_confounded_survival(two_sexes):
    real = mr.CJS(phi="~ sex * time", p="~ sex * time").fit(two_sexes).real
    survival, table = real[real.parameter == "phi"], classic.tag_loss(real, rate=0.1)
    confounded = (table.time == 3).to_numpy()
    assert list(table["index"]) == list(survival["index"]) and list(table.sex) == list(survival.sex)
    assert table.loc[confounded, ["estimate", "se", "lcl", "ucl"]].isna().all(axis=None)
    assert list(table.reason[confounded]) == ["the data do not determine it"] * 2
    assert_allclose(table.estimate[~confounded], survival.estimate[~confounded] / 0.9)


def test_one_rate_of_tag_loss_does_not_serve_for_two_spans_of_time():
    survival = classic.jolly_seber(datasets.table("tern").assign(year=[0, 2, 4, 6, 8, 10, 12]))
    table = classic.tag_loss(survival, 0.19)
    assert_allclose(column(table, "phi"), column(survival, "phi") / 0.81)
    per_unit = table[table.name != "phi"]
    assert per_unit.estimate.isna().all() and per_unit.reason.str.contains("per unit of time").all()
    apart = classic.tag_loss(survival[survival.name != "phi"], 0.1)
    assert_allclose(column(apart, "phi_unit"), column(table, "phi") ** 0.5)


@pytest.fixture(scope="module")
def plots(two_sexes):
    """Groups named by numbers, sampled at times that no decimal gives exactly; and their abundance."""
    frame = two_sexes.to_frame().assign(plot=lambda d: np.where(d.sex == "F", 1, 2))
    data = mr.read(frame, groups=["plot"], intervals=[1 / 3, 2 / 3, 1], start=2001)
    times = 2001 + np.cumsum([0, *data.intervals])
    sizes = {"group": list("11112222"), "time": [*times, *times], "estimate": 200.0 + 9 * np.arange(8) ** 2}
    return data, pd.DataFrame(sizes).assign(se=10.0)


def test_recruitment_matches_a_table_that_has_been_through_a_file(plots):
    data, sizes = plots
    right = classic.recruitment(data, sizes)
    assert right.estimate.notna().sum() == 4
    typed = sizes.astype({"group": int}).round({"time": 2})[::-1]
    later = typed[:1].assign(time=2010)
    pd.testing.assert_frame_equal(classic.recruitment(data, pd.concat([typed, later])), right)


def test_recruitment_refuses_a_table_on_another_clock(plots):
    data, sizes = plots
    with pytest.raises(mr.MrlikError, match=r"time 2004, when there was no period, and lacks .* 2001\.33"):
        classic.recruitment(data, sizes.assign(time=[2001, 2002, 2003, 2004] * 2))


def test_recruitment_does_not_use_a_confounded_abundance(plots):
    data, sizes = plots
    table = classic.recruitment(data, sizes.assign(status=["confounded"] + ["ok"] * 7))
    assert np.isnan(table.estimate[0]) and table.reason[0] == "a closed-model abundance is missing"
    assert table.estimate.notna().sum() == 3
