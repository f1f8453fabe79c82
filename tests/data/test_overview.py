import pandas as pd
import pytest
from matplotlib.figure import Figure

import mrlik as mr

RECORDS = pd.DataFrame(
    {"ch": ["1101", "1.10", "0110", "1000", "0101"], "freq": [3, 2, -4, 5, 1.5], "sex": list("FFFMM")}
)


def test_the_marray_counts_each_release_once():
    table = mr.read(RECORDS, groups=["sex"], start=2001, intervals=[1, 2, 1]).marray()
    assert list(table) == ["sex", "time", "released", "2002", "2004", "2005", "total"]
    assert table.values.tolist() == [
        ["F", 2001, 5, 3, 2, 0, 5],
        ["F", 2002, 7, 0, 4, 3, 7],
        ["F", 2004, 2, 0, 0, 0, 0],
        ["M", 2001, 5, 0, 0, 0, 0],
        ["M", 2002, 1.5, 0, 0, 1.5, 1.5],
        ["M", 2004, 0, 0, 0, 0, 0],
    ]


def test_the_marray_holds_all_that_cjs_needs(birds):
    pooled = mr.read(birds.to_frame()[["ch", "freq"]])
    again = mr.read(pooled.marray())
    assert mr.CJS(p="~ time").fit(again).neg2loglik == pytest.approx(
        mr.CJS(p="~ time").fit(pooled).neg2loglik
    )
    pd.testing.assert_frame_equal(again.marray(), pooled.marray())


def test_a_robust_design_has_captures_by_sample_and_an_marray_by_period():
    data = mr.read(RECORDS, periods=[2, 2])
    assert data.captures().values.tolist() == [
        [1, 1, 10, 10, 0, 0],
        [1, 2, 8.5, 5.5, 3, 0],
        [2, 1, 6, 0, 6, 4],
        [2, 2, 4.5, 0, 4.5, 0],
    ]
    assert data.marray().values.tolist() == [[1, 15.5, 10.5, 10.5]]


def test_pairs_have_deaths_by_cohort():
    data = mr.read(
        pd.DataFrame({"ch": ["1100", "1001", "1000", "0011"], "freq": [2, 3, 10, 4]}), intervals=[1, 1]
    )
    assert data.marray().values.tolist() == [[1, 15, 2, 3, 5], [2, 4, 0, 4, 4]]
    assert data.captures().to_dict("list") == {
        "time": [1, 2],
        "alive": [15, 4],
        "new": [15, 4],
        "dead": [2, 7],
    }


def test_summaries_have_no_histories_to_show():
    gulls = mr.datasets.load("gull")
    for look in (gulls.captures, gulls.marray, lambda: mr.plot.histories(gulls)):
        with pytest.raises(mr.MrlikError, match="no animal's history"):
            look()


def test_the_plot_has_a_row_for_each_animal():
    data = mr.read(pd.DataFrame({"ch": ["0AB", "A0B", "B.0"], "freq": [1, 2, 1]}))
    ax = mr.plot.histories(data, ax=Figure().subplots())
    colours = [[tuple(cell) for cell in row] for row in ax.images[0].get_array().tolist()]
    b, unsampled, blank = colours[0]
    a, missed, _ = colours[1]
    assert colours == [[b, unsampled, blank], [a, missed, b], [a, missed, b], [blank, a, b]]
    assert len({a, b, missed, unsampled, blank}) == 5
    assert [text.get_text() for text in ax.get_legend().get_texts()][2:] == ["A", "B"]
