import pickle

import pandas as pd
import pytest

import mrlik as mr


def rows(first, later):
    return [[first] + [later] * (5 - cohort) for cohort in range(6)]


def test_hand_written_pims_equal_their_formula(birds):
    formula = mr.CJS(phi="~ new + sex + mass", p="~ time").fit(birds)
    by_hand = mr.CJS(
        phi=mr.PIM({"F": rows(1, 2), "M": rows(3, 4)}),
        p="~ time",
        design=[[1, 1, 0, "mass"], [1, 0, 0, "mass"], [1, 1, 1, "MASS"], [1, 0, 1, "product(mass, 1)"]],
    ).fit(birds)
    assert by_hand.neg2loglik == pytest.approx(formula.neg2loglik, abs=1e-7)
    assert list(by_hand.beta.se) == pytest.approx(list(formula.beta.se), rel=1e-4)
    assert by_hand.real.loc[2, ["index", "sex", "new"]].tolist() == [3, "M", 1]


def test_an_index_used_twice_is_one_parameter_as_is_a_shared_formula(birds):
    by_index, by_name = mr.CJS(phi=mr.PIM(1), p=mr.PIM(1)).fit(birds), mr.CJS(p="phi").fit(birds)
    assert (by_index.npar, by_name.npar) == (1, 1)
    assert by_index.neg2loglik == pytest.approx(by_name.neg2loglik)


def test_fixing_by_index_by_condition_and_by_value_agree(birds):
    models = [
        mr.CJS(phi=mr.PIM(1), p=mr.PIM(2), fixed={2: 0.6}),
        mr.CJS(p={"fixed": {"time > 0": 0.6}}),
        mr.CJS(p=0.6),
    ]
    fits = [model.fit(birds) for model in models]
    assert [fit.neg2loglik for fit in fits] == pytest.approx([fits[0].neg2loglik] * 3)
    assert [(fit.npar, fit.real.status[1]) for fit in fits] == [(1, "fixed")] * 3


@pytest.mark.slow
def test_an_index_repeated_in_a_multinomial_logit_counts_each_time():
    data = mr.read(pd.DataFrame({"ch": ["AA", "AB", "AC", "BB", "CC"], "freq": [2, 49, 49, 1, 1]}))
    fit = mr.Multistate(S=1, p=1, psi=mr.PIM({"A": 1, "B": 2, "C": 2})).fit(data)
    assert list(fit.real.query("parameter == 'psi' and state == 'A'").estimate) == pytest.approx([0.49, 0.49])


@pytest.mark.parametrize(
    ("declared", "message"),
    [
        (
            {"phi": mr.PIM([[1, 2], [1]])},
            "phi: the PIM needs rows of 6, 5, 4, 3, 2, 1 indices; its rows have 2, 1",
        ),
        ({"phi": mr.PIM({"F": 1})}, 'no entry for sex "M"'),
        ({"phi": mr.PIM({"F": 1, "M": 1, "X": 2})}, 'unknown sex "X"'),
        ({"phi": mr.PIM(3), "design": [[1], [1]]}, "up to index 3, but the design matrix has 2 rows"),
        ({"phi": mr.PIM(1), "design": [[1, "mas"]]}, 'row 1, column 2.*Did you mean "mass"'),
        ({"phi": mr.PIM(1), "design": [[1, "sex"]]}, "category"),
        ({"phi": mr.PIM(2), "design": [[1, 0], [1]]}, "row 2: 1 cells"),
        ({"phi": mr.PIM(1), "fixed": {4: 0.5}}, "no PIM index 4"),
        ({"phi": mr.PIM(1), "fixed": {1: -0.1}}, r"\[0, 1\]"),
        ({"phi": {"pim": 1, "fixed": {"time == 2": 1}}}, "only some cells of index 1"),
        ({"phi": {"pim": 1, "link": "log"}, "p": mr.PIM(1)}, "links log and logit"),
    ],
)
def test_mistakes_are_named(birds, declared, message):
    with pytest.raises(mr.MrlikError, match=message):
        mr.CJS(**declared).design(birds)


def test_indices_count_from_one():
    with pytest.raises(mr.MrlikError, match="whole numbers from 1"):
        mr.PIM([[0, 1], [1]])


def test_models_are_immutable_values():
    model = mr.CJS(phi="~ time", p=mr.PIM(1), link="sin")
    assert pickle.loads(pickle.dumps(model)) == model != mr.CJS(phi="~ time")
    assert eval(repr(model), {"CJS": mr.CJS}) == model
    with pytest.raises(AttributeError):
        model.name = "other"


def test_the_last_parameter_of_a_grid_varies_fastest():
    grid = mr.CJS.grid(phi=["~ 1", "~ time"], p=["~ 1", "~ sex"])
    assert [model.name for model in grid] == [
        "phi(1) p(1)",
        "phi(1) p(sex)",
        "phi(time) p(1)",
        "phi(time) p(sex)",
    ]
    with pytest.raises(mr.MrlikError, match="limit"):
        mr.CJS.grid(phi=["~ 1"] * 200, p=["~ 1"] * 200)
