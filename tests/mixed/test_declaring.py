"""Random effects and smooths in formulas: the columns that they give, and what is refused."""

import re

import numpy as np
import pandas as pd
import pytest

import mrlik as mr
from mrlik.design.formulas import Smooth
from mrlik.design.splines import curves_for
from tests.mixed import studies


def design_of(formula, data=None, **more):
    return mr.CJS(phi=formula, **more).design(data or studies.data())


@pytest.mark.parametrize(
    ("formula", "fixed", "random"),
    [
        ("~ (1 | time)", ["Intercept"], {"time": 6}),
        ("~ (1|site) - 1 + sex", ["sex[F]", "sex[M]"], {"site": 6}),
        ("~ (1 | sex/site)", ["Intercept"], {"sex": 2, "sex:site": 12}),
        ("~ mass + (mass - 1 | site)", ["Intercept", "mass"], {"mass:site": 6}),
        ("~ I(sex == 'F' | site == 'a') + (1 | cohort)", ["Intercept", None], {"cohort": 6}),
        ("~ mass + s(mass, k=6)", ["Intercept", "mass"], {"s(mass)": 4}),
        ("~ s(Age, cyclic=4, k=4)", ["Intercept"], {"s(Age)": 3}),
        (
            "~ s(mass, by=sex)",
            ["Intercept", "sex[M]", "mass", "mass:sex[M]"],
            {"s(mass):sex[F]": 8, "s(mass):sex[M]": 8},
        ),
    ],
)
def test_the_columns(formula, fixed, random):
    design = design_of(formula, p=0.5)
    names = np.array(design.beta_names)[~design.is_effect]
    assert all(own is None or name == f"phi:{own}" for name, own in zip(names, fixed, strict=True))
    assert {term.name.removeprefix("phi:"): len(term.columns) for term in design.random_terms} == random


def test_a_fixed_cell_has_no_effect():
    design = design_of({"formula": "~ (1 | time)", "fixed": {"time == 2": 1}})
    assert [level["time"] for level in design.random_terms[0].levels] == [1, 2.5, 4.5, 5.5, 7]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("~ (1 | I(Time > 99))", "has only one level"),
        ("~ s(I(Time > 2))", "at least 4 distinct values"),
        ("~ s(Time, k=9)", "Time has 6 distinct values"),
        ("~ s(mass, k=2)", "k must be a whole number"),
        ("~ s(time)", "Write Time"),
        ("~ s(mass, by=mass)", "by=C(mass)"),
        ("~ s(mass, Time)", "of one covariate"),
        ("~ s(mass, bs='cc')", "cyclic=365"),
        ("~ s(mass, cyclic=-1)", "length of the cycle"),
        ("~ s(mass, knots=3)", "argument of s()"),
        ("~ sex:s(mass)", "by=sex"),
        ("~ s()", "takes one variable"),
        ("~ s(td)", "too few values"),
        ("~ time + (1 | time)", "Keep one or the other"),
        ("~ (1 | time) + (1|time)", "twice"),
        ("~ (mass | site)", "(0 + x | site)"),
        ("~ (0 + sex | site)", "needs a number"),
        ("~ 1 | time", "in brackets"),
        ("~ sex * (1 | time)", "term by itself"),
        ("~ sex - (1 | time)", "cannot be subtracted"),
        ("~ (1 || time)", "cannot read"),
        ("~ (1 | 1)", "no factor"),
        ("~ (1 | td)", "changes over time"),
        ("~ (1 | sight)", 'unknown variable "sight"'),
        ("~ (0 + mass | animal)", "has no slope"),
        ("~ (1 | __import__('os').getcwd())", "cannot read the formula (invalid syntax)."),
        ("~ s(open('x'))", "unknown function"),
        ("~ s(mass, cyclic=exit())", "unknown function"),
        ({"formula": "~ (1 | time)", "link": "sin"}, "sine link"),
        ({"formula": "~ (1 | animal)", "link": "identity"}, "constraint"),
    ],
)
def test_what_is_refused(formula, message):
    with pytest.raises(mr.MrlikError, match=re.escape(message)):
        design_of(formula)


def test_levels_that_are_too_many_or_are_single_animals():
    frame = pd.DataFrame({"ch": "110", "ring": np.arange(4100), "brood": np.arange(4100) // 2})
    with pytest.raises(mr.MrlikError, match="2,050 random effects is past mrlik's limit of 2,000"):
        design_of("~ (1 | brood)", mr.read(frame))
    with pytest.raises(mr.MrlikError, match=re.escape("Write (1 | animal)")):
        design_of("~ (1 | ring)", mr.read(frame))
    shared, own = (mr.read(frame[:8].rename(columns={name: "animal"})) for name in ("brood", "ring"))
    assert design_of("~ (1 | animal)", shared).random_terms
    assert design_of("~ (1 | animal)", own).animal_effects


def test_a_column_called_s_is_still_a_variable():
    data = mr.read(pd.DataFrame({"ch": ["110", "101"], "s": [1.5, 2.5]}))
    assert design_of("~ s + I(s^2)", data).beta_names[1:3] == ["phi:s", "phi:I(s ** 2)"]


@pytest.mark.parametrize("period", [False, 7.0])
def test_the_curves_have_the_penalty_of_a_p_spline(period):
    values = np.random.default_rng(0).uniform(2, 9, 300)
    curves = curves_for(Smooth(8, period), "x", values, np.ones(300))
    coefficients = np.array([curve.coefficients for curve in curves]).T
    bends = np.diff(np.vstack([coefficients, coefficients[:2]]) if period else coefficients, 2, axis=0)
    np.testing.assert_allclose(bends.T @ bends / (bends[:, 0] @ bends[:, 0]), np.eye(len(curves)), atol=1e-10)
    columns = np.array([curve(values) for curve in curves])
    np.testing.assert_allclose(columns @ np.vander(values, 1 if period else 2), 0, atol=1e-9)
    beyond = np.array([curve(np.array([10.0, 17, 24])) for curve in curves])
    np.testing.assert_allclose(np.diff(beyond, 1 if period else 2), 0, atol=1e-10)
    assert np.isnan(curves[0](np.nan))
