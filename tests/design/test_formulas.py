import contextlib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mrlik as mr


def names(data, **declared):
    return [
        name.partition(":")[2] for name in mr.CJS(**declared).design(data).matrix if name.startswith("phi")
    ]


@pytest.mark.parametrize(
    ("formula", "columns"),
    [
        ("~ 1", ["Intercept"]),
        ("~ sex", ["Intercept", "sex[M]"]),
        ("~ 0 + sex", ["sex[F]", "sex[M]"]),
        ("~ group", ["Intercept", "group[M]"]),
        ("~ sex * mass", ["Intercept", "sex[M]", "mass", "sex[M]:mass"]),
        ("~ sex:mass", ["Intercept", "sex[F]:mass", "sex[M]:mass"]),
        ("~ C(min(time, 3))", ["Intercept", "C(min(time, 3))[2]", "C(min(time, 3))[3]"]),
        ("~ Time + RAIN", ["Intercept", "Time", "RAIN"]),
    ],
)
def test_columns(birds, formula, columns):
    assert names(birds, phi=formula) == columns


@pytest.mark.parametrize(
    ("formula", "count"), [("~ new * time", 11), ("~ sex:time", 12), ("~ age + time + cohort", 15)]
)
def test_redundant_indicators_are_left_out(birds, formula, count):
    assert len(names(birds, phi=formula)) == count


def test_levels_sort_as_numbers_and_times_follow_the_intervals():
    data = mr.read(pd.DataFrame({"ch": ["1" * 12]}), intervals=[0.5] + [1] * 10)
    assert names(data, phi="~ time")[-2:] == ["time[9.5]", "time[10.5]"]


def test_groups_keep_their_declared_order():
    frame = pd.DataFrame({"ch": ["110", "101"], "sex": pd.Categorical(["m", "f"], ["m", "f"])})
    assert list(mr.CJS(phi="~ sex").design(mr.read(frame, groups=["sex"])).labels.sex[:2]) == ["m", "f"]


def test_a_caret_is_a_power(birds):
    design = mr.CJS(phi="~ I((Time + 1)^2) + I(mass^2) + I((Time & 0) < 1)").design(birds)
    assert list(design.matrix.iloc[3, :4]) == [1, 16, "power(mass,2)", 1]


def test_age_counts_from_the_age_at_marking():
    data = mr.read(pd.DataFrame({"ch": ["1101", "1010"], "years": [0, 2]}), age="years")
    design = mr.CJS(phi="~ I(Age < 1)", p="~ age").design(data)
    assert design.pims["phi age_at_marking=0"] == [[1, 2, 2], [1, 2], [1]]
    assert design.pims["phi age_at_marking=2"] == [[2, 2, 2], [2, 2], [2]]
    assert list(design.labels.age.dropna()) == [1, 2, 3, 4, 5]


def test_a_covariate_may_change_by_occasion_and_be_missing_before_marking():
    frame = pd.DataFrame(
        {
            "ch": ["111", "101", "110", "011", "010"],
            "freq": 9,
            "w1": [1, 2, 3, None, None],
            "w2": [2, 1, 4, 3, 1],
        }
    )
    model = mr.CJS(phi="~ w")
    assert list(model.design(mr.read(frame)).matrix["phi:w"][:2]) == ["w1", "w2"]
    assert model.fit(mr.read(frame)).converged
    with pytest.raises(mr.MrlikError, match=r'4.*"w2" is missing'):
        model.fit(mr.read(frame.assign(w2=[2, 1, 4, None, 1])))


def test_scaling_changes_the_betas_and_not_the_fit(birds):
    raw, scaled = (mr.CJS(phi=f"~ {term}").fit(birds) for term in ("mass", "scale(mass)"))
    sd = np.repeat(birds.columns.mass, birds.freq.astype(int)).std()
    assert scaled.neg2loglik == pytest.approx(raw.neg2loglik)
    assert scaled.beta.estimate[1] == pytest.approx(raw.beta.estimate[1] * sd)


@pytest.mark.parametrize(
    ("declared", "message"),
    [
        ({"phi": "~ sex + mas"}, r'phi = "~ sex \+ mas": unknown variable "mas". Did you mean "mass"'),
        ({"phi": "time"}, "starts with ~"),
        ({"phi": "~ time +"}, "cannot read the formula"),
        ({"phi": "~ mass^2"}, r"I\(mass\^2\)"),
        ({"phi": "~ I(sex * 2)"}, "category"),
        ({"phi": "~ I(sex == 'm')"}, 'Did you mean "M"'),
        ({"phi": "~ log(Time)"}, "not a finite number"),
        ({"phi": "~ session"}, "no meaning for this parameter"),
        ({"phi": "~ (a+b+c+d+e+f+g+h)**8"}, "limit"),
        ({"phi": "~ I(" + "(" * 30 + "1" + ")" * 31}, "nesting"),
        ({"p": {"formula": "~ 1", "fixed": {"time == 9": 0}}}, "no cell meets"),
        ({"p": {"formula": "~ 1", "fixed": {"time = 3": 0}}}, "=="),
        ({"p": {"fixed": 1.2}}, r"\[0, 1\]"),
        ({"p": {"formula": "~ 1", "lnk": "sin"}}, 'Did you mean "link"'),
        ({"p": {"link": "mlogit"}}, "add up to 1"),
        ({"Phi": "~ 1"}, 'Did you mean "phi"'),
        ({"fixed": {1: 0.5}}, "no parameter of this model has a PIM"),
    ],
)
def test_mistakes_are_named(birds, declared, message):
    with pytest.raises(mr.MrlikError, match=message):
        mr.CJS(**declared).design(birds)


@pytest.mark.parametrize(
    "code",
    [
        "open('{}', 'w')",
        "I(open('{}', 'w'))",
        "{{open('{}', 'w')}}",
        "__import__('pathlib').Path('{}').touch()",
        "I([open('{}', 'w') for _ in (1,)])",
    ],
)
def test_a_formula_cannot_run_code(birds, tmp_path, code):
    text = code.format(tmp_path / "made")
    for declared in (f"~ {text}", {"fixed": {text: 0}}):
        with pytest.raises(mr.MrlikError):
            mr.CJS(phi=declared).design(birds)
    with pytest.raises(mr.MrlikError):
        mr.CJS(phi=mr.PIM(1), design=[[text]]).design(birds)
    assert not list(tmp_path.iterdir())


WORDS = [
    "time",
    "sex",
    "mass",
    "Age",
    "td",
    "rain",
    "I(",
    "C(",
    "log(",
    "scale(",
    "min(",
    "1",
    "0",
    "2.5",
    "'M'",
    *"()+-*:/^,`{}~|.<",
    "==",
    " ",
]


@settings(max_examples=400)
@given(words=st.lists(st.sampled_from(WORDS), max_size=9))
def test_any_text_is_a_design_or_our_own_error(birds, words):
    for declared in ("~ " + "".join(words), {"fixed": {"".join(words): 0}}):
        with contextlib.suppress(mr.MrlikError):
            assert np.isfinite(mr.CJS(p=declared).design(birds).entries.coefficient).all()


@pytest.mark.parametrize("condition", ["state == 2", "state != 1", "state in [2]", "2 == state"])
def test_a_level_is_matched_by_the_number_that_it_spells(condition):
    data = mr.read(pd.DataFrame({"ch": ["1210", "0122"]}))
    design = mr.Multistate(p={"formula": "~ state", "fixed": {condition: 1}}).design(data)
    assert design.link_names[design.pims["p state=2"][0][0] - 1] == "fixed"
    assert design.link_names[design.pims["p state=1"][0][0] - 1] == "logit"
