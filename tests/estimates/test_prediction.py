"""A prediction's labels must be those of the cells that it comes from."""

import pandas as pd
import pytest

import mrlik as mr


def only(table):
    assert len(table) == 1
    return table.estimate.iloc[0]


@pytest.mark.parametrize(
    ("phi", "asked", "index"),
    [
        ("~ I(time in [2, 3])", {"time": 2}, 2),
        ("~ new", {"age": 2}, 1),
        ("~ new", {"new": True}, 2),
        ("~ C(min(age, 2))", {"Age": 3}, 3),
        ("~ time", {"Time": 2}, 3),
        ("~ group", {"group": "M"}, 2),
        (mr.PIM([1, 2, 2, 1, 1, 1]), {"time": 3}, 2),
        (mr.PIM([[1, *range(cohort + 2, 7)] for cohort in range(6)]), {"time": 3, "age": 0}, 1),
        ({"formula": "~ sex", "fixed": {"time == 3 and sex == 'M'": 0.5}}, {"time": 3, "sex": "F"}, 1),
    ],
)
def test_labels_pick_cells_whatever_the_model_calls_them(birds, phi, asked, index):
    fit = mr.CJS(phi=phi).fit(birds)
    assert only(fit.predict("phi", **asked)) == fit.real.estimate[index - 1]


def test_a_trend_is_predicted_between_its_cells_and_a_factor_is_not(birds):
    trend = mr.CJS(phi="~ Time").fit(birds)
    assert (
        min(trend.real.estimate[1:3]) < only(trend.predict("phi", Time=1.5)) < max(trend.real.estimate[1:3])
    )
    for phi, asked in [
        ("~ time", {"Time": 1.5}),
        ("~ C(rain)", {"rain": 7}),
        ("~ 1", {"time": 1990}),
        ("~ 1", {"state": "A"}),
        ("~ td", {"td": 2}),
    ]:
        with pytest.raises(mr.MrlikError):
            mr.CJS(phi=phi).fit(birds).predict("phi", **asked)


def test_reals_that_no_value_tells_apart_say_what_they_cover(birds):
    labels = mr.CJS(phi=mr.PIM([1, 2, 2, 1, 1, 1])).design(birds).labels
    assert list(labels.cells[:2]) == ["time 1, 4, 5, 6", "time 2, 3"]


def test_a_number_that_one_model_takes_as_a_factor_is_averaged_at_its_levels(birds):
    frame = birds.to_frame()
    models = mr.compare(
        mr.CJS.grid(phi=["~ big", "~ C(big)"]), mr.read(frame.assign(big=1 * (frame.mass > 20)))
    )
    assert list(models.average("phi").estimate) == pytest.approx(list(models[1].real.estimate[:2]), abs=1e-6)
    assert "weight twice" in repr(models)


@pytest.mark.exhaustive
def test_states_are_matched_by_name():
    data = mr.read(
        pd.DataFrame({"ch": ["AA", "AB", "A0", "BB", "BA", "B0"], "freq": [30, 10, 10, 5, 15, 60]})
    )
    common = {"S": "~ state", "p": 1, "psi": "~ state"}
    models = mr.compare([mr.Multistate(**common), mr.Multistate(**common, states=["B", "A"])], data)
    assert only(models.average("S", state="A")) == pytest.approx(0.8)
    assert only(models.average("psi", state="B", to="A")) == pytest.approx(0.75)
    subtracted = mr.compare([models[0], mr.Multistate(**common, subtract={"A": "B"})], data)
    assert only(subtracted.average("psi", state="A", to="B")) == pytest.approx(0.25)
    with pytest.raises(mr.MrlikError, match="same cells"):
        mr.compare([models[0], mr.Multistate(**common, unobservable=["U"])], data).average("psi")


def test_all_parameters_read_a_changing_covariate_by_the_same_suffixes():
    frame = pd.DataFrame({"ch": ["11111"], **{f"w{number}": [number] for number in range(1, 6)}})
    matrix = mr.CJS(phi="~ w").design(mr.read(frame, intervals=[1, 1, 2, 1])).matrix
    assert list(matrix["phi:w"][:4]) == ["w1", "w2", "w3", "w4"]
    with pytest.raises(mr.MrlikError, match="times or occasion numbers"):
        mr.CJS(phi="~ w").design(mr.read(frame.assign(w6=6), start=2))


def test_a_column_may_have_the_name_of_a_variable_that_only_another_family_has():
    frame = pd.DataFrame({"ch": ["110", "100", "101", "111", "100"], "freq": [9, 12, 4, 6, 7]})
    sizes = [0.5, 1.0, 2.0, 3.0, 2.5]
    predicted = [
        mr.CJS(phi=f"~ {name}").fit(mr.read(frame.assign(**{name: sizes}))).predict("phi", **{name: [0, 1]})
        for name in ("size", "tsa")
    ]
    assert predicted[1].estimate.tolist() == pytest.approx(predicted[0].estimate.tolist())
