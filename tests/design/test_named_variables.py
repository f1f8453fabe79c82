"""Named variables, and the names of states, in formulas, conditions, tables, plots and files."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import mrlik as mr
from mrlik.decks.write import deck_text
from mrlik.specs.spec import spec_of

VARIABLES = {
    "flood": "time in [2, 5]",
    "stage": {"young": "Age < 1", "subadult": "Age < 2", "adult": True},
    "size": {"small": "mass < 20", "large": "mass >= 20"},
    "hens": {"settled hen": "stage != 'young' and sex == 'F'", "other": True},
    "wet": {"wet": "rain > 3.5", "dry": True},
    "log_mass": "log(mass)",
}


@pytest.fixture(scope="module")
def named(birds):
    return birds.with_variables(VARIABLES)


def wald(model, data):
    return model.fit(data).with_ci("wald")


@pytest.mark.parametrize(
    ("short", "long"),
    [
        ("flood", "I(time in [2, 5])"),
        ("Stage * sex", "C(min(Age, 2)) * sex"),
        ("size", "I(mass < 20)"),
        ("hens", "I(Age >= 1 and sex == 'F')"),
        ("wet", "I(rain > 3.5)"),
        ("log_mass:flood", "I(log(mass) * (time in [2, 5]))"),
        ("I(stage == 'adult'):mass", "I(Age >= 2):mass"),
    ],
)
def test_a_name_is_its_definition(named, short, long):
    one, other = (mr.CJS(phi=f"~ {formula}").fit(named) for formula in (short, long))
    assert (one.neg2loglik, one.npar) == (pytest.approx(other.neg2loglik, abs=1e-6), other.npar)


def test_levels_label_the_betas_and_the_tables_in_their_own_order(named):
    fit = wald(mr.CJS(phi="~ stage + flood", p="~ size"), named)
    assert fit.beta.name.tolist()[1:4] == ["phi:stage[subadult]", "phi:stage[adult]", "phi:flood"]
    phi = fit.predict("phi")
    assert list(phi.columns[:4]) == ["parameter", "stage", "flood", "estimate"]
    assert set(zip(phi.stage, phi.flood, strict=True)) == {(s, f) for s in VARIABLES["stage"] for f in (0, 1)}
    assert fit.predict("p")["size"].tolist() == ["small", "large"]


def test_they_pick_the_rows_of_any_model(named):
    models = mr.compare(mr.CJS.grid(phi=["~ stage", "~ time", "~ 1"]), named).with_ci("wald")
    by_stage, by_time = (models[number].predict("phi").estimate for number in (0, 1))
    assert models[0].predict("phi", stage="adult").estimate.tolist() == [by_stage[2]]
    assert models[1].predict("phi", flood=True).estimate.tolist() == [by_time[1], by_time[4]]
    average = models.average("phi", stage="adult", flood=1)
    values = [by_stage[2], by_time[4], models[2].real.estimate[0]]
    assert average.estimate.tolist() == pytest.approx([models.table.sort_index().weight @ values])


def test_a_label_never_outlives_the_values_that_gave_it(named):
    fit = wald(mr.CJS(phi="~ wet + Time"), named)
    at_rain = fit.predict("phi", rain=10)
    assert "wet" not in at_rain
    assert at_rain.estimate[2] == pytest.approx(fit.predict("phi", time=3).estimate[0])  # its rain is 4


def test_they_fix_cells(named):
    fixed = mr.CJS(phi={"fixed": {"flood and stage == 'young'": 0.5}}).design(named)
    assert fixed.pims == mr.CJS(phi={"fixed": {"time in [2, 5] and Age < 1": 0.5}}).design(named).pims


def test_lumped_groups_serve_a_model_with_an_abundance():
    frame = pd.DataFrame({"ch": ["110", "011", "101"], "site": list("abc")})
    data = mr.read(frame, groups=["site"], variables={"region": {"up": "site in ['a', 'b']", "down": True}})
    assert "p:region[down]" in mr.POPAN(p="~ region").design(data).beta_names


def test_legends_have_the_levels(named):
    fit = wald(mr.CJS(phi="~ stage + flood + Time"), named)
    legend = mr.plot.estimates(fit, "phi", ax=Figure().subplots()).get_legend()
    assert [text.get_text() for text in legend.get_texts()] == [
        f"stage = {own}" for own in VARIABLES["stage"]
    ]


def test_they_are_saved_and_follow_a_fit_to_new_data(named, tmp_path):
    fit = wald(mr.CJS(phi="~ stage + flood"), named)
    fit.save(tmp_path / "fit.json")
    again = mr.load(tmp_path / "fit.json")
    pd.testing.assert_frame_equal(again.predict("phi", hens="other"), fit.predict("phi", hens="other"))
    simulated = fit.simulate(mr.plan([50] * 7), seed=1)
    assert fit.model.design(simulated).beta_names == fit.design.beta_names


def test_a_changed_definition_is_fitted_again(birds, tmp_path):
    first, second = {"a": "Age < 1", "b": "Age < 3", "c": True}, {"b": "Age < 3", "a": "Age < 1", "c": True}
    counts = [
        mr.compare(mr.CJS(phi="~ x"), birds.with_variables(x=own), checkpoints=tmp_path).best.npar
        for own in (first, second)
    ]
    assert counts == [4, 3]


def test_a_spec_defines_them():
    spec = spec_of(
        'family = "cjs"\n[data]\ndataset = "gull"\n[data.variables]\n'
        'stage = { new = "Age < 1", old = true }\n[[model]]\nphi = "~ stage"',
        "gull.toml",
    )
    assert spec.designs[0].beta_names[1] == "phi:stage[old]"


@pytest.mark.parametrize(
    ("variables", "formula", "message"),
    [
        ({"x": {"a": "Age < 1", "b": "Age > 1"}}, "x", '"x" has no level for Age = 1'),
        ({"x": {"a": "Age < 1", "b": "Age > 1"}}, "I(x == 'a')", '"x" has no level for Age = 1'),
        ({"x": {"a": "mass < 19", "b": "mass > 21"}}, "x", '"x" has no level for mass = '),
        ({"x": {"a": "sex == 'f'", "b": True}}, "x", 'unknown value "f"'),
        ({"x": {"a": "sex == 'f' and mass > 1", "b": True}}, "x", 'unknown value "f"'),
        ({"x": {"a": "Age", "b": True}}, "x", 'the level "a" of x needs a condition'),
        ({"x": {"a": "td == 1", "b": True}}, "x", "cannot give the levels of x"),
        ({"x": {"a": "Age < 1"}}, "x", "two or more levels"),
        ({"x": {"a": "Age < 1", "b": 2}}, "x", "a condition in quotes"),
        ({"x": "Agee < 1"}, "x", 'unknown variable "Agee"'),
        ({"x": "3"}, "x", "depends on no variable"),
        ({"x": "x + 1"}, "x", '"x"'),
        ({"time": "Age"}, "time", "have that name already"),
        ({"Mass": "Age"}, "1", "have that name already"),
        ({"stage": VARIABLES["stage"]}, "I(stage == 'adlut')", 'Did you mean "adult"'),
        ({"v0": "Age", **{f"v{n + 1}": f"v{n} + v{n}" for n in range(40)}}, "1", "too long"),
    ],
)
def test_mistakes_are_named(birds, variables, formula, message):
    with pytest.raises(mr.MrlikError, match=message):
        mr.CJS(phi=f"~ {formula}").design(birds.with_variables(variables))


def test_a_function_of_a_covariate_is_predicted_through_that_covariate(named):
    fit = wald(mr.CJS(phi="~ log_mass"), named)
    beta = fit.beta.estimate
    assert fit.predict("phi", mass=25).estimate[0] == pytest.approx(
        1 / (1 + np.exp(-beta[0] - beta[1] * np.log(25)))
    )
    for parameter in ("phi", None):
        with pytest.raises(mr.MrlikError, match="Give mass instead"):
            fit.predict(parameter, log_mass=3)


def test_a_class_and_its_covariate_cannot_disagree(named, tmp_path):
    models = mr.compare(mr.CJS.grid(phi=["~ size", "~ mass", "~ wet"]), named).with_ci("wald")
    models.save(tmp_path / "models.json")
    average = mr.load(tmp_path / "models.json").average("phi", mass=[15, 30], time=1)
    assert average["size"].tolist() == ["small", "large"]
    values = [
        models[0].predict("phi", size="large"),
        *(own.predict("phi", mass=30, time=1) for own in models[1:]),
    ]
    assert average.estimate[1] == pytest.approx(
        models.table.sort_index().weight @ [one.estimate[0] for one in values]
    )
    for contradiction in ({"rain": 9, "wet": "dry"}, {"mass": 30, "size": "small"}):
        with pytest.raises(mr.MrlikError, match="follows from"):
            models.average("phi", **contradiction)
    with pytest.warns(mr.MrlikWarning, match="at the mean mass for every size"):
        models.average("phi")


def sized(data, limit):
    return data.with_variables(size={"small": f"mass < {limit}", "large": True})


@pytest.mark.parametrize("point", [{}, {"mass": 20}, {"size": "small"}])
def test_classes_with_one_name_and_two_meanings_are_not_averaged(birds, point):
    fits = [mr.CJS(phi="~ size", name=f"at {limit}").fit(sized(birds, limit)) for limit in (19, 22)]
    with pytest.raises(mr.MrlikError, match="define size differently"):
        mr.compare(fits, fits[0].data).average("phi", **point)


def test_new_releases_get_the_classes_of_the_fit_or_a_warning(birds):
    fit = mr.CJS(phi="~ size").fit(sized(birds, 19))
    own, lacking = (fit.simulate(releases, seed=1).to_frame() for releases in (fit.data, birds))
    pd.testing.assert_frame_equal(own, lacking)
    with pytest.warns(mr.MrlikWarning, match="define size differently"):
        fit.simulate(sized(birds, 22), seed=1)


def test_written_data_are_read_with_the_same_variables(birds, tmp_path):
    data = sized(birds, 19)
    data.write(tmp_path / "birds.csv")
    assert (
        sized(mr.read(tmp_path / "birds.csv"), 19).columns["size"].tolist() == data.columns["size"].tolist()
    )


def test_a_named_number_leaves_the_times_as_labels(birds):
    data = birds.with_variables(wetness="rain", log_rain="log(rain)")
    models = mr.compare(mr.CJS.grid(phi=["~ wetness", "~ log_rain", "~ time"]), data).with_ci("wald")
    for table in (models[0].predict("phi"), models[1].predict("phi"), models.average("phi")):
        assert table.columns[1] == "time"
    with pytest.raises(mr.MrlikError, match="For any other, give rain"):
        models[1].predict("phi", log_rain=0.123)


@pytest.mark.parametrize(("alias", "covariate"), [("wetness", "rain"), ("weight", "mass")])
def test_another_name_for_a_covariate_sets_it(birds, alias, covariate):
    fit = wald(mr.CJS(phi=f"~ {alias}"), birds.with_variables({alias: covariate}))
    plain = wald(mr.CJS(phi=f"~ {covariate}"), birds)
    pd.testing.assert_frame_equal(
        fit.predict("phi", **{alias: 7.5}), plain.predict("phi", **{covariate: 7.5})
    )
    curves = [
        mr.plot.response(own, "phi", name, ax=Figure().subplots())
        for own, name in ((fit, alias), (plain, covariate.upper()))
    ]
    assert curves[0].get_xlabel() == alias
    np.testing.assert_allclose(*(ax.lines[0].get_xydata() for ax in curves))


def test_a_level_hidden_by_an_earlier_one_is_noted(birds, named):
    data = birds.with_variables(stage={"subadult": "Age < 3", "young": "Age < 1", "adult": True})
    assert 'The level "young" of stage is never used' in mr.CJS(phi="~ stage").design(data).notes[0]
    assert not mr.CJS(phi="~ stage", p="~ stage").design(named).notes
    with pytest.warns(mr.MrlikWarning, match='"small" of size is never used'):
        birds.with_variables(size={"medium": "mass < 22", "small": "mass < 19", "large": True})


def test_session_serves_every_parameter_of_a_robust_design():
    variables = {"flood": "session == 2003", "slip": "time == 2003", "first": "time == 1"}
    data = mr.read(
        pd.DataFrame({"ch": ["101101"]}), periods=[2] * 3, intervals=[2, 2], start=2001, variables=variables
    )
    by_name = mr.Robust(S="~ flood", p="~ flood").design(data)
    assert by_name.pims == mr.Robust(S="~ I(time == 2003)", p="~ I(session == 2003)").design(data).pims
    assert mr.CJS(phi="~ flood").design(data.pool_periods()).beta_names[1] == "phi:flood"
    with pytest.raises(mr.MrlikError, match="write session"):
        mr.Robust(p="~ slip").design(data)
    assert "the sample within a period" in mr.Robust(p="~ first").design(data).notes[0]


@pytest.mark.parametrize("states", [["B", "Bay"], ["N", "NB", "B"]])
def test_a_name_that_is_another_states_letter_loses_no_state(states):
    data = mr.read(pd.DataFrame({"animal": 1, "occasion": range(len(states)), "state": states}))
    assert len(mr.Multistate(S="~ state").design(data).labels.query("parameter == 'S'")) == len(states)
    assert '"B" would mean two' in data.notes[1]


@pytest.fixture(scope="module")
def stages():
    histories = {"jja": 6, "jaa": 9, "j00": 20, "j0a": 5, "aa0": 11, "a0a": 7, "a00": 14, "0ja": 8, "0aa": 9}
    animals = [history for history, count in histories.items() for _ in range(count)]
    names = {"j": "juvenile", "a": "adult"}
    rows = [
        (n, t, names[code]) for n, own in enumerate(animals) for t, code in enumerate(own, 1) if code != "0"
    ]
    return mr.read(pd.DataFrame(rows, columns=["animal", "occasion", "state"]))


def test_states_keep_their_names_and_answer_to_their_codes(stages, tmp_path):
    by_name, by_code = (
        wald(mr.Multistate(S="~ state", psi={"fixed": {f"state == '{adult}'": 0}}), stages)
        for adult in ("adult", "a")
    )
    pd.testing.assert_frame_equal(by_name.real, by_code.real)
    assert set(by_name.real.state.dropna()) == set(by_name.derived.state) == {"adult", "juvenile"}
    pd.testing.assert_frame_equal(by_name.predict("S", state="j"), by_name.predict("S", state="juvenile"))
    by_name.save(tmp_path / "fit.json")
    pd.testing.assert_frame_equal(mr.load(tmp_path / "fit.json").real, by_name.real)
    assert by_name.simulate(mr.plan({"j": [5, 5, 0], "a": [5, 0, 0]}, by="state"), seed=1).n_animals == 15
    from_deck = spec_of(deck_text(by_name.design), "deck.inp").run().best
    assert from_deck.neg2loglik == pytest.approx(by_name.neg2loglik)


def test_options_and_pims_take_names_or_codes(stages):
    designs = [
        mr.Multistate(S=mr.PIM({j: 1, a: 2}), states=[j, a], subtract={j: a}).design(stages)
        for j, a in (("juvenile", "adult"), ("j", "a"))
    ]
    assert designs[0].pims == designs[1].pims
    assert list(designs[0].pims)[:2] == ["S state=juvenile", "S state=adult"]
    assert "psi state=juvenile to=juvenile" in designs[0].pims
