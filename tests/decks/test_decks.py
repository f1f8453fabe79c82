import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mrlik as mr
from mrlik.decks.write import deck_text
from mrlik.specs.spec import spec_of
from tests.conftest import exhaustive, slow

DECK = """proc title café;
proc chmatrix occasions=3 groups=2 etype=Live icovar=1 hist=300;
glabel(1)=a; glabel(2)=b; time interval 1 2; icovariates Size;
111 5 3 1.5; 110 4 -2 2; 101 2 6 0.5; 100 9 7 1; /* late; ones */ 011 3 3 2.5; 010 6 8 3;
PROC ESTIMATE link=Logit varest=2ndPart;
model={ by hand };
fixed=1; parm(3)=0.7;
group=1 Phi rows=2 cols=2 Triang; 1 2; 2;
group=2 Phi rows=2 cols=2 Triang Time=1;
group=1 p rows=2 cols=2 Triang Constant=3;
group=2 p rows=2 cols=2 Triang Constant=3;
design matrix constraints=3 covariates=2;
1 Power(size, 2); 1 add(product(SIZE,size),0); 0 0;
proc stop;
"""


def refit(fit):
    return spec_of(deck_text(fit.design), "deck").run().best


def assert_same_when_exported(fit):
    again = refit(fit)
    assert (again.neg2loglik, again.npar, again.n_eff) == pytest.approx(
        (fit.neg2loglik, fit.npar, fit.n_eff), abs=1e-5
    )


def test_a_deck_with_functions_equals_its_formula(tmp_path):
    (tmp_path / "deck.txt").write_bytes(DECK.replace("\n", "\r\n").encode("latin1"))
    fit = mr.load_spec(tmp_path / "deck.txt").run().best
    assert fit.name == "by hand"
    assert fit.neg2loglik == pytest.approx(mr.CJS(phi="~ I(Size^2)", p=0.7).fit(fit.data).neg2loglik)


@pytest.mark.parametrize(
    "model",
    [
        mr.CJS(phi="~ sex * new + I(mass^2) + sqrt(mass) + rain", p={"formula": "~ td", "link": "cloglog"}),
        mr.CJS(phi="~ time", p={"formula": "~ time", "fixed": {"time == 7": 1}}, link="sin"),
    ],
    ids=lambda model: model.name,
)
def test_an_exported_model_fits_the_same(birds, model):
    assert_same_when_exported(model.fit(birds))


@pytest.mark.parametrize(
    "model",
    [
        slow(mr.POPAN(pent="~ Time")),
        exhaustive(mr.Pradel(gamma="~ sex")),
        exhaustive(mr.Closed(p="~ mixture + c", mixtures=2, likelihood="full")),
    ],
    ids=lambda model: model.name,
)
def test_an_exported_model_of_another_family_fits_the_same(five_years, model):
    assert_same_when_exported(model.fit(five_years))


@pytest.mark.parametrize(
    ("model", "releases", "values"),
    [
        exhaustive(
            mr.Robust(emigration="none", p="~ session"),
            mr.plan([50] * 4, periods=[2, 3, 2, 2]),
            {"S": 0.8, "p": 0.4},
        ),
        exhaustive(
            mr.Robust(emigration="random", mixtures=2, p="~ mixture"),
            mr.plan([50] * 4, periods=[2, 3, 2, 2]),
            {"S": 0.8, "gamma_pp": 0.2, "pi": 0.5, "p": [0.2, 0.8]},
        ),
        exhaustive(
            mr.Multistate(unobservable=["U"], subtract={"A": "U"}),
            mr.plan({"A": [90] * 4}, by="state"),
            {"S": 0.8, "p": 0.7, "psi": 0.4},
        ),
        slow(mr.Recovery(S="~ new"), mr.plan([200] * 5, layout="paired"), {"S": 0.6, "r": 0.3}),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_what_mark_must_be_told_in_full_is_written_out(model, releases, values):
    fit = model.fit(model.simulate(releases, values, seed=0))
    assert refit(fit).neg2loglik == pytest.approx(fit.neg2loglik, abs=1e-5)


@pytest.mark.exhaustive
@pytest.mark.parametrize(("etype", "likelihood"), [("HetClosed", "full"), ("HugHet", "huggins")])
def test_the_simple_mixture_types(etype, likelihood):
    unseen = likelihood == "full"
    text = f"""proc chmatrix occasions=4 groups=1 etype={etype} mixtures=2;
    1111 12; 1110 6; 0111 7; 1100 4; 0101 5; 1000 19; 0100 16; 0010 21; 0001 18;
    proc estimate link=Parm-Specific; group=1 pi rows=1 cols=1 Square; 1;
    group=1 p rows=2 cols=1 Square; 2; 3;
    {"group=1 f0 rows=1 cols=1 Square; 4;" * unseen}
    design matrix constraints={3 + unseen} covariates={3 + unseen} identity;
    links={3 + unseen}; Logit; Logit; Logit; {"Log;" * unseen} proc stop;"""
    fit = spec_of(text, "deck").run().best
    formula = mr.Closed(p="~ mixture", mixtures=2, likelihood=likelihood).fit(fit.data)
    assert fit.neg2loglik == pytest.approx(formula.neg2loglik, abs=1e-5)


@pytest.mark.exhaustive
def test_a_multinomial_set_may_reach_across_groups_as_in_mark():
    text = """proc chmatrix occasions=2 groups=2 etype=POPAN; 11 9 7; 10 8 6; 01 9 12;
    proc estimate link=Parm-Specific;
    fixed=2; parm(1)=1; parm(2)=0.5;""" + "".join(
        f"group={group} {name} rows=1 cols={1 + (name == 'p')} Square Constant={index};"
        for name, indices in {"Phi": (1, 1), "p": (2, 2), "pent": (3, 4), "N": (5, 5)}.items()
        for group, index in enumerate(indices, 1)
    )
    fits = [
        spec_of(
            f"{text} design matrix constraints=5 covariates=5 identity; links=5; Logit; Logit; {links} Log;",
            "deck",
        )
        .run()
        .best
        for links in ("mlogit(1); mlogit(1);", "Logit; Logit;")
    ]
    odds = np.exp(fits[0].beta.estimate[2:4])
    assert list(fits[0].real.estimate[2:4]) == pytest.approx(list(odds / (1 + odds.sum())))
    assert fits[0].neg2loglik == pytest.approx(fits[1].neg2loglik, abs=1e-6)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "etype=Live",
            "etype=PoissonMR",
            'line 2: mrlik has no model of the type "PoissonMR". It has: Live, .*POPAN',
        ),
        ("occasions=3", "occasions=4", "3 codes, but occasions=4"),
        ("parm(3)=0.7", "parm(3)=-10", r"\[0, 1\]"),
        ("1 2; 2;", "1 2; 2 2;", "needs rows of 2, 1"),
        ("0 0;\nproc", "0;\nproc", "line 13: this row of the design matrix has 1 cells"),
        ("fixed=1;", "fixxed=1;", 'line 7: unknown statement "fixxed=1"'),
        ("group=2 p rows=2 cols=2 Triang Constant=3;", "", 'no entry for group "b"'),
    ],
)
def test_mistakes_are_named(old, new, message):
    with pytest.raises(mr.MrlikError, match=message):
        spec_of(DECK.replace(old, new), "deck").run()


def test_a_family_that_mark_lacks_has_no_deck(birds):
    with pytest.raises(mr.MrlikError, match="MARK has no type"):
        deck_text(mr.Transient().design(birds))


@pytest.mark.slow
@settings(max_examples=500)
@given(
    st.lists(
        st.tuples(
            st.integers(0, len(DECK) - 1),
            st.integers(0, 6),
            st.sampled_from(["", ";", "0", "9", " ", "-", "(", "x", "99999999999", "/*"]),
        ),
        max_size=3,
    )
)
def test_any_damaged_deck_is_read_or_raises_our_own_error(edits):
    text = DECK
    for place, length, inserted in edits:
        text = text[:place] + inserted + text[place + length :]
    with contextlib.suppress(mr.MrlikError):
        assert all("PIM" in repr(design) for design in spec_of(text, "deck").designs)
