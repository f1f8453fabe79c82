import io
import sys
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import mrlik as mr

matplotlib = pytest.importorskip("matplotlib")
matplotlib.use("agg")
plt = pytest.importorskip("matplotlib.pyplot")

GROUPS = ("$\\bad{$", "_b\x07")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def data():
    plan = mr.plan({group: [60] * 5 for group in GROUPS}, start=2001, time_covariates={"rain": [0, 3, 1, 2]})
    return mr.CJS().simulate(plan, {"phi": 0.7, "p": 0.6}, seed=1)


@pytest.fixture(scope="module")
def models(data):
    declared = [
        mr.CJS(phi="~ group * time", p="~ time", name="full $\\x$"),
        mr.CJS(phi="~ group:rain", name="rain"),
        mr.CJS(name="constant"),
    ]
    return mr.compare(declared, data)


@pytest.fixture(scope="module")
def full(models):
    return models[0]


@pytest.fixture(scope="module")
def fates():
    """Nobody dies in the first interval, and the last survival is fixed."""
    records = {"ch": ["101010", "101100", "101011"], "freq": [20, 5, 4], "mass": [9.0, 12.0, 7.0]}
    data = mr.read(pd.DataFrame(records))
    return mr.KnownFate(S={"formula": "~ time", "fixed": {"time == 3": 0.9}}).fit(data)


def points(ax, marker):
    found = [line.get_xydata() for line in ax.lines if line.get_marker() == marker]
    return np.vstack([np.zeros((0, 2)), *found])


def intervals(ax):
    return np.array([segment[:, 1] for own in ax.collections for segment in own.get_segments()])


def words(ax):
    """The text that a reader sees."""
    stream = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(stream, format="svg")
    return [node.text for node in ElementTree.fromstring(stream.getvalue()).iterfind(".//{*}text")]


def test_each_group_is_a_series_with_its_estimates_and_intervals(full):
    ax = mr.plot.estimates(full, "phi")
    table = full.predict("phi").query("status == 'ok'")
    for marker, group in zip("oD", GROUPS, strict=True):
        own = table[table.group == group].sort_values("time")
        np.testing.assert_allclose(points(ax, marker)[:, 1], own.estimate)
        np.testing.assert_array_equal(points(ax, marker)[:, 0].round(), own.time)
    np.testing.assert_allclose(np.sort(intervals(ax), axis=0), np.sort(table[["lcl", "ucl"]], axis=0))


def test_a_confounded_estimate_is_marked_without_its_value(full):
    ax = mr.plot.estimates(full, "phi")
    confounded = full.predict("phi").query("status == 'confounded'")
    assert points(ax, "x").round().tolist() == [[2004, 0]] * 2
    assert not np.isin(confounded.estimate, np.concatenate([line.get_ydata() for line in ax.lines])).any()
    assert "not estimable" in words(ax)


def test_boundary_and_fixed_estimates_have_their_own_marks(fates):
    ax = mr.plot.estimates(fates, "S")
    np.testing.assert_allclose(points(ax, "^"), [[1, 1]], atol=1e-4)
    np.testing.assert_allclose(points(ax, "o"), [[2, 24 / 29]], atol=1e-4)
    np.testing.assert_allclose(points(ax, "s"), [[3, 0.9]])
    np.testing.assert_allclose(intervals(ax), fates.real[["lcl", "ucl"]][:2])
    assert {"on a boundary", "fixed"} <= set(words(ax))


def test_a_derived_quantity(fates):
    name = fates.derived.name[0]
    ax = mr.plot.estimates(fates, name)
    assert np.isin(fates.derived.estimate[0], np.concatenate([line.get_ydata() for line in ax.lines]))


@pytest.mark.slow
def test_popan_abundance_is_the_series_and_not_the_superpopulation(data):
    data = mr.read(data.to_frame(), groups=["group"])  # from time 1, as other tests fit POPAN
    fit = mr.POPAN().fit(data)
    expected = fit.derived[(fit.derived.name == "N") & (fit.derived.group == GROUPS[0])].estimate
    assert len(expected) == 5
    for source in (fit, mr.compare([fit], data)):
        ax = mr.plot.estimates(source, "N", group=GROUPS[0])
        np.testing.assert_allclose(points(ax, "o")[:, 1], expected)


def test_a_set_gives_its_model_average_and_labels_pick_rows(models):
    ax = mr.plot.estimates(models, "phi", group=GROUPS[1])
    np.testing.assert_allclose(points(ax, "o")[:, 1], models.average("phi", group=GROUPS[1]).estimate)
    assert ax.get_ylabel().startswith("Model-averaged phi")
    assert ax.get_legend() is None


def test_another_label_can_take_the_horizontal_axis(full):
    ax = mr.plot.estimates(full, "phi", against="group", time=2002)
    assert points(ax, "o")[:, 0].tolist() == [0, 1]
    assert GROUPS[0] in words(ax)


def test_an_estimate_shared_by_several_times_stands_apart(data):
    fit = mr.CJS(phi=mr.PIM([1, 2, 3, 3])).fit(data)
    ax = mr.plot.estimates(fit, "phi")
    assert ax.get_xticklabels()[-1].get_text() == "pooled"
    assert points(ax, "o")[:, 0].tolist() == [2001, 2002, ax.get_xticks()[-1]]


def test_the_response_to_a_covariate_of_time_is_the_prediction(models):
    fit = models["rain"]
    ax = mr.plot.response(fit, "phi", "rain")
    *curves, rug = ax.lines
    assert rug.get_xdata().tolist() == [0, 1, 2, 3]
    for curve, group in zip(curves, GROUPS, strict=True):
        x, y = curve.get_data()
        np.testing.assert_allclose(x[[0, -1]], [0, 3], atol=1e-6)
        np.testing.assert_allclose(y, fit.predict("phi", rain=x, group=group).estimate)


def test_the_response_to_an_individual_covariate_over_a_chosen_range(fates):
    models = mr.compare([mr.KnownFate(S="~ mass"), mr.KnownFate()], fates.data)
    x, y = mr.plot.response(models, "S", "mass", over=(8, 15)).lines[0].get_data()
    assert (x[0], x[-1]) == (8, 15)
    np.testing.assert_allclose(y, models.average("S", mass=x).estimate)


def test_weights_beyond_the_most_share_a_bar(models):
    ax = mr.plot.weights(models, most=1)
    best = models.table.weight.iloc[0]
    np.testing.assert_allclose([bar.get_width() for bar in ax.patches], [best, 1 - best])
    assert "2 other models" in words(ax)
    assert mr.plot.weights(models.with_chat(2)).get_xlabel() == "QAICc weight"


def test_the_pim_chart_covers_the_indices_of_each_pim(full):
    ax = mr.plot.pims(full.design)
    boxes = [path.get_extents() for own in ax.collections for path in own.get_paths()]
    for row, sheet in enumerate(full.design.pims.values()):
        covered = {i for i in range(30) if any(box.contains(i, row) for box in boxes)}
        assert covered == {index for line in sheet for index in line}


@pytest.mark.parametrize("which", [1, "p:Intercept"])
def test_the_profile_crosses_the_cutoff_at_the_interval(models, which):
    fit = models["constant"]
    ax = mr.plot.profile(fit, which, level=0.9)
    row = fit.profile(**{"beta" if isinstance(which, str) else "real": which}, level=0.9).iloc[0]
    np.testing.assert_allclose(np.interp([row.lcl, row.ucl], *ax.lines[0].get_data()), 2.706, atol=0.03)


def test_residuals_are_those_of_the_pearson_test(full):
    test = full.pearson()
    ax = mr.plot.residuals(test, against="expected")
    drawn = np.vstack([points(ax, "o"), points(ax, "D")])
    np.testing.assert_allclose(np.sort(drawn, axis=0), np.sort(test.table[["expected", "residual"]], axis=0))


def test_precision_has_a_curve_for_each_population_size():
    small, large = mr.plot.precision([200, 800], 0.7, 6, name="phi").lines
    p, cv = small.get_xydata()[20]
    assert cv == pytest.approx(mr.classic.expected_cv(200, 0.7, 6, p).query("name == 'phi'").cv.median())
    np.testing.assert_allclose(small.get_ydata(), 2 * large.get_ydata())


def test_names_are_drawn_as_written_on_the_given_axes(models, full):
    for draw, expected in (
        (lambda ax: mr.plot.estimates(full, "phi", ax=ax), f"group = {GROUPS[0]}"),
        (lambda ax: mr.plot.response(models["rain"], "phi", "rain", ax=ax), f"group = {GROUPS[0]}"),
        (lambda ax: mr.plot.residuals(full, ax=ax), "group = _b"),
        (lambda ax: mr.plot.pims(full, ax=ax), f"phi group={GROUPS[0]}"),
        (lambda ax: mr.plot.weights(models, ax=ax), full.name),
    ):
        ax = matplotlib.figure.Figure().subplots()
        assert draw(ax) is ax
        assert expected in words(ax)
    assert not plt.get_fignums()


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda fit: mr.plot.estimates(fit, "phy"), 'Did you mean "phi"'),
        (lambda fit: mr.plot.estimates(fit, "phi", against="tim"), 'Did you mean "time"'),
        (lambda fit: mr.plot.estimates(fit.real, "phi"), "not of a DataFrame"),
        (lambda fit: mr.plot.estimates(fit, "phi", ax=[]), "one matplotlib Axes"),
        (lambda fit: mr.plot.response(fit, "phi", "rian"), 'Did you mean "rain"'),
        (lambda fit: mr.plot.response(fit, "phi", "group"), "not a number"),
        (lambda fit: mr.plot.response(fit, "phi", "rain", over=(2, 1)), "over is a range"),
        (lambda fit: mr.plot.weights(fit), "of a ModelSet"),
        (lambda fit: mr.plot.profile(fit, 99), "no real parameter"),
        (lambda fit: mr.plot.residuals(fit, against="time"), "unknown axis"),
        (lambda fit: mr.plot.precision(100, 0.7, 5, name="p"), "unknown estimate"),
    ],
)
def test_a_mistake_is_named_and_opens_no_figure(full, draw, message):
    with pytest.raises(mr.MrlikError, match=message):
        draw(full)
    assert not plt.get_fignums()


def test_without_matplotlib_the_error_says_how_to_install_it(full, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(mr.MrlikError, match="pip install matplotlib"):
        mr.plot.pims(full)
